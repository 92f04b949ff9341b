"""The tune task: sample a grouping's rows from across its input, and profile their keys."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.recipe import recipe_for
from cubemill.engine.cells import arrays, ranges
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group, sorted_by_value
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.profile import Profile, Spread, ValueProfile
from cubemill.engine.query.model import Grouping, Input
from cubemill.engine.stages.attempt import Attempt, source_of
from cubemill.engine.stages.scan import driver_of, evaluate, joined
from cubemill.engine.storage.parquet import SourceFile, files_of, read_file
from cubemill.engine.task import TaskOutput
from cubemill.engine.work import Tune

_SAMPLE_ROWS = 1 << 15
_MOST_PLACES = 64
_FEWEST_PLACES = 8
_MARKS = 1024
_OFTEN = 8


def run_tuning(attempt: Attempt, work: Tune) -> TaskOutput:
    grouping = attempt.plan.block(work.block)
    driver = driver_of(attempt, grouping)
    assert isinstance(grouping, Grouping) and driver is not None
    files = files_of(source_of(attempt.plan, driver, attempt.task.inputs))
    pieces = list(_sample(attempt, driver, files))
    taken = attempt.rows_in = sum(map(len, pieces))
    values = {
        index: family.value for index, family in enumerate(recipe_for(grouping).families) if family.value
    }
    expressions = [*grouping.dimensions, *values.values()]

    # A join may multiply the sample many times over; a thin share of each part of that is enough.
    parts, produced = [], 0
    for columns, rows in evaluate(attempt, grouping, expressions, [joined(pieces)] if pieces else []):
        produced += rows
        kept = np.arange(0, rows, -(-produced // (2 * _SAMPLE_ROWS)) or 1)
        parts.append({expression: column.take(kept) for expression, column in columns.items()})
    total = round(produced * sum(sum(file.row_groups) for file in files) / max(taken, 1))
    if not parts:
        return TaskOutput(profile=Profile(rows=0, dimensions=()))

    def sampled(index: int) -> Cells:
        column = pa.concat_arrays([part[expressions[index]] for part in parts])
        return Cells.of({VALUE: column}, (), len(column))

    count = len(grouping.dimensions)
    spreads = [_spread(np.bincount(group(sampled(index), [VALUE]).ids), total) for index in range(count)]
    profiles = {family: _value_profile(sampled(count + index), total) for index, family in enumerate(values)}
    return TaskOutput(profile=Profile(rows=total, dimensions=tuple(spreads), values=profiles))


def _sample(attempt: Attempt, driver: Input, files: Sequence[SourceFile]) -> Iterator[pa.RecordBatch]:
    """Rows from row groups at even steps through the input, in proportion to the rows that each stands for.

    Only the start of a row group is cheap to read. Where there are few, each is read whole and thinned.
    """
    groups = [(file, index, rows) for file in files for index, rows in enumerate(file.row_groups) if rows]
    if not groups:
        return
    ends = np.cumsum([rows for _, _, rows in groups])
    places = np.searchsorted(ends, (np.arange(_MOST_PLACES) + 0.5) * ends[-1] / _MOST_PLACES)
    generator = np.random.default_rng(0)
    for place, hits in zip(*np.unique(places, return_counts=True), strict=True):
        attempt.checkpoint()
        file, index, rows = groups[place]
        wanted = int(hits) * _SAMPLE_ROWS // _MOST_PLACES
        if len(groups) >= _FEWEST_PLACES:
            yield next(read_file(attempt.store, file, driver.columns, [index], wanted))
            continue
        for batch in read_file(attempt.store, file, driver.columns, [index], attempt.resources.chunk_rows):
            size = min(len(batch), -(-wanted * len(batch) // rows))
            chosen = generator.choice(len(batch), size, replace=False)
            yield batch.take(chosen) if batch.num_columns else batch.slice(0, size)


def _spread(counts: Array, total: int) -> Spread:
    """Values seen once hint at those not seen; the estimator is Haas and Stokes's first-order jackknife."""
    size, once = int(counts.sum()), int(np.count_nonzero(counts == 1))
    distinct = size * len(counts) / (size - once + once * size / max(total, size))
    return Spread(distinct=round(distinct), top_share=counts.max() / size)


def _value_profile(sample: Cells, total: int) -> ValueProfile:
    values = group(sample, [VALUE])
    counts = np.bincount(values.ids)
    often = np.flatnonzero(counts >= max(_OFTEN, len(sample) // 4096))
    common = zip(
        hashes(values.cells, [VALUE])[often].tolist(), (counts[often] / len(sample)).tolist(), strict=True
    )
    ordered = arrays.plain(sorted_by_value(sample, VALUE).column(VALUE)).drop_null()
    marks = ordered.take(
        np.linspace(0, len(ordered), min(_MARKS, len(ordered)), endpoint=False).astype(np.int32)
    )
    return ValueProfile(spread=_spread(counts, total), common=tuple(common), marks=ranges.to_text(marks))
