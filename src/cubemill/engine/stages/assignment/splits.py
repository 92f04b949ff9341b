"""Share an input's row groups among map tasks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.pruning import units_that_may_pass
from cubemill.engine.plan.task import Assignment, Outputs, Split
from cubemill.engine.plan.work import EncodeText
from cubemill.engine.query.model import Input
from cubemill.engine.stages.assignment.bin_packing import in_order, task_count
from cubemill.engine.stages.attempt import source_of
from cubemill.engine.stages.scan.inputs import all_splits
from cubemill.engine.storage.parquet import SourceFile, files_of
from cubemill.engine.storage.unit_ranges import unit_groups


def split_input(plan: Plan, source: Input, outputs: Outputs, tasks: int | None = None) -> list[Assignment]:
    return split_files(plan, source, files_of(source_of(plan, source, outputs)), tasks)


def split_files(
    plan: Plan, source: Input, files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    """Consecutive row groups for each task, with about equal rows, so a selection's rows stay in order."""
    splits = all_splits(source, files)
    rows = {
        (each.file, index): files[each.file].row_groups[index] for each in splits for index in each.row_groups
    }
    return [
        _assignment(share, rows) for share in in_order(rows, tasks or task_count(plan, sum(rows.values())))
    ]


def split_unencoded(plan: Plan, work: EncodeText) -> list[Assignment]:
    table = plan.tables[str(work.source.table)]
    files = [
        replace(file, row_groups=()) if all(map(batch.has_codes, work.columns)) else file
        for file, batch in zip(files_of(table), table.batches.values(), strict=True)
    ]
    return split_files(plan, work.source, files, None)


def split_units(plan: Plan, source: Input, layout: Layout) -> list[Assignment]:
    """Consecutive groups of units for each task, less the units that the input's filter rules out."""
    kept, places = units_that_may_pass(layout, source), layout.places
    rows = {place: unit.rows for place, unit in zip(places, layout.units, strict=True)}
    groups = (
        tuple(places[position] for position in group if kept[position]) for group in unit_groups(layout)
    )
    sizes = {group: sum(rows[place] for place in group) for group in groups if group}
    return [
        _assignment(sorted(place for group in share for place in group), rows)
        for share in in_order(sizes, task_count(plan, sum(sizes.values())))
    ]


def _assignment(share: Sequence[tuple[int, int]], rows: Mapping[tuple[int, int], int]) -> Assignment:
    return Assignment(
        splits=tuple(
            Split(file=file, row_groups=tuple(index for _, index in places))
            for file, places in groupby(share, lambda place: place[0])
        ),
        rows=sum(rows[place] for place in share),
    )
