"""The tune task: sample a block's inputs, and profile their filters, join keys and grouping keys."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.tables import text_behind
from cubemill.engine.plan.profile import HotCells, InputProfile, KeyProfile, Profile, key_name
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import Tune
from cubemill.engine.query.analysis.join_keys import join_keys, sole_input
from cubemill.engine.query.model import Block, Cuboid, Expression, Grouping, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.joins.evaluation import Columns, Evaluator, values_over
from cubemill.engine.stages.joins.partitioning import key_columns
from cubemill.engine.stages.sampling.samples import SAMPLE_ROWS, Scale, profile_key, sample
from cubemill.engine.stages.sampling.timing import profile_pivots
from cubemill.engine.stages.scan.inputs import input_files, keep_where

_MOST_WIDE_CUBOIDS = 4
_HOT_SHARE = 1 / 32


def run_tuning(attempt: Attempt, work: Tune) -> TaskOutput:
    # The query's own block: the plan's may have had some of its joins moved out.
    block = attempt.plan.as_written(work.block)
    profile = Profile()
    for name in attempt.task.assignment.sampled:
        source = block.input(name) if name == work.joined else _profiled_part(block, block.input(name))
        rows, scale = sample(attempt, source, 16 if len(block.inputs) == 1 else 8)
        if len(block.inputs) > 1:
            profile |= _profile_input(attempt, block, source, rows, scale)
        if source.name == work.joined and isinstance(block, Grouping):
            # On a sample of an input that may not be split, the SQL can fail where the job will not.
            with suppress(DataError):
                profile |= _profile_joined(attempt, block, source, rows, scale)
    return TaskOutput(profile=profile)


def _profiled_part(block: Block, source: Input) -> Input:
    """The input with only the columns that its filter, its join keys and the block's keys may name."""
    keys = _keys(block) if isinstance(block, Grouping) else []
    sql = " ".join([source.filter or "", *(each.sql for each in keys)])
    named = {name for key in join_keys(block) for name in key.columns.get(source.name, ())}
    named |= {each.origin.column for each in keys if each.origin}
    columns = tuple(each for each in source.columns if each.name in named or each.may_be_named_in(sql))
    return source.model_copy(update={"columns": columns})


def _profile_input(
    attempt: Attempt, block: Block, source: Input, drawn: pa.RecordBatch, scale: Scale
) -> Profile:
    memory = attempt.resources.sql_memory
    rows = keep_where(source.filter, source, drawn, memory)
    keys = {
        key_name(key.columns[source.name]): profile_key(key_columns(key, source, rows, memory), scale)
        for key in join_keys(block)
        if source.name in key.columns and len(rows)
    }
    # Half a row stands for whatever a selective filter left out of the sample.
    profile = Profile(
        inputs={source.name: InputProfile(rows=round(max(len(rows), 0.5) * scale.weight), keys=keys)}
    )
    if not isinstance(block, Grouping) or len(rows) == 0:
        return profile
    own = [each for each in _keys(block) if sole_input(each, block) == source.name]
    try:
        return profile | _profile_keys(block, values_over(own, source, rows, memory), scale)
    except DataError:
        # The join might have dropped the rows that an expression fails on.
        return profile


def _profile_joined(
    attempt: Attempt, block: Grouping, source: Input, drawn: pa.RecordBatch, scale: Scale
) -> Profile:
    """A join may multiply the sample many times over; a thin share of each part of that is enough."""
    parts: list[Columns] = []
    produced = kept = 0
    others = (file for each in block.inputs if each is not source for file in input_files(attempt, each))
    streams = sum(sum(file.row_groups) for file in others) > attempt.resources.chunk_rows
    with Evaluator(attempt, block, once=streams) as evaluator:
        for columns, rows in evaluator.values(_keys(block), {source.name: drawn}):
            produced += rows
            thin = np.arange(0, rows, produced // (2 * SAMPLE_ROWS) + 1)
            parts.append({expression: column.take(thin) for expression, column in columns.items()})
            kept += len(thin)
    profile = Profile(rows=round(max(produced, 0.5) * scale.weight))
    if kept == 0:
        return profile
    merged = {expression: arrays.concat([part[expression] for part in parts]) for expression in parts[0]}
    return profile | _profile_keys(block, merged, replace(scale, weight=scale.weight * produced / kept))


def _profile_keys(block: Grouping, columns: Mapping[Expression, pa.Array], scale: Scale) -> Profile:
    sampled = {index: columns[each] for index, each in enumerate(block.dimensions) if each in columns}
    profiles = {index: profile_key([column], scale) for index, column in sampled.items()}
    dimensions = {index: each.cardinality for index, each in profiles.items()}
    values = {
        index: profile_key(
            [columns[aggregate_class.value]], scale, boundaries=aggregate_class.kind == "quantiles"
        )
        for index, aggregate_class in enumerate(plan_aggregation(block).classes)
        if aggregate_class.value and aggregate_class.value in columns
    }
    for index, aggregate_class in enumerate(plan_aggregation(block).classes):
        if index in values and aggregate_class.column and text_behind(aggregate_class.column.column):
            values[index] = _without_texts(values[index])
    pivots = None
    merges = any(aggregate_class.kind == "mergeable" for aggregate_class in plan_aggregation(block).classes)
    if merges and dimensions and len(dimensions) == len(block.dimensions):
        pivots = profile_pivots(block, sampled, dimensions, scale)
    holistic = any(each.kind in ("quantiles", "general") for each in plan_aggregation(block).classes)
    hot_cells = tuple(_hot_cells(block, sampled, profiles, scale)) if holistic else ()
    return Profile(dimensions=dimensions, pivots=pivots, values=values, hot_cells=hot_cells)


def _hot_cells(
    block: Grouping, columns: Mapping[int, pa.Array], profiles: Mapping[int, KeyProfile], scale: Scale
) -> Iterator[HotCells]:
    """Of the coarsest cuboids, which prefix chains partition by. Only hot values can make a hot cell."""
    skewed = {index for index, each in profiles.items() if each.cardinality.top_share > _HOT_SHARE}
    cuboids = sorted({each for each in block.cuboids if each and skewed.issuperset(each)})
    wide = sorted((each for each in cuboids if len(each) > 1), key=len)[:_MOST_WIDE_CUBOIDS]
    found: dict[Cuboid, KeyProfile] = {each: profiles[each[0]] for each in cuboids if len(each) == 1}
    found |= {each: profile_key([columns[index] for index in each], scale) for each in wide}
    for cuboid, profile in found.items():
        if common := tuple(each for each in profile.common if each.text and each.share > _HOT_SHARE):
            yield HotCells(cuboid=cuboid, common=common)


def _without_texts(codes: KeyProfile) -> KeyProfile:
    """A code means nothing to a user, who would take it for a value."""
    common = (
        each if each.text in ("", "NULL") else each.model_copy(update={"text": "an id"})
        for each in codes.common
    )
    return codes.model_copy(update={"common": tuple(common)})


def _keys(block: Grouping) -> list[Expression]:
    return [
        *block.dimensions,
        *(
            aggregate_class.value
            for aggregate_class in plan_aggregation(block).classes
            if aggregate_class.value
        ),
    ]
