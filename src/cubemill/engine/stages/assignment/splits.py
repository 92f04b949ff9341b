"""Share an input's row groups among map tasks."""

from collections.abc import Sequence
from itertools import groupby

from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Assignment, Outputs, Split
from cubemill.engine.query.model import Input
from cubemill.engine.stages.assignment.bin_packing import in_order, task_count
from cubemill.engine.stages.attempt import source_of
from cubemill.engine.stages.scan.inputs import all_splits
from cubemill.engine.storage.parquet import SourceFile, files_of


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
        Assignment(
            splits=tuple(
                Split(file=file, row_groups=tuple(index for _, index in places))
                for file, places in groupby(share, lambda place: place[0])
            ),
            rows=sum(rows[place] for place in share),
        )
        for share in in_order(rows, tasks or task_count(plan, sum(rows.values())))
    ]
