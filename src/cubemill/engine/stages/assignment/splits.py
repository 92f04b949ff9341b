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

_STATE_FILES_BY_BATCH = 16


def split_input(plan: Plan, source: Input, outputs: Outputs, tasks: int | None = None) -> list[Assignment]:
    return split_files(plan, source, files_of(source_of(plan, source, outputs)), tasks)


def split_by_batch(plan: Plan, source: Input) -> list[Assignment]:
    """A task has a part of one batch, or a few whole ones, so that a removal drops few state files."""
    files = files_of(plan.tables[str(source.table)])
    splits = all_splits(source, files)
    rows = {split: sum(files[split.file].row_groups[index] for index in split.row_groups) for split in splits}
    total = sum(rows.values())
    per_task = total / task_count(plan, total)
    most = min(per_task, max(total / _STATE_FILES_BY_BATCH, plan.resources.chunk_rows / 2))
    together: list[list[Split]] = []
    for split in splits:
        if not together or sum(map(rows.__getitem__, together[-1])) + rows[split] > most:
            together.append([])
        together[-1].append(split)
    return [
        share
        for some in together
        for share in _assign_splits(
            plan, some, files, max(1, round(sum(map(rows.__getitem__, some)) / per_task))
        )
    ]


def split_files(
    plan: Plan, source: Input, files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    return _assign_splits(plan, all_splits(source, files), files, tasks)


def _assign_splits(
    plan: Plan, splits: Sequence[Split], files: Sequence[SourceFile], tasks: int | None
) -> list[Assignment]:
    """Consecutive row groups for each task, with about equal rows, so a selection's rows stay in order."""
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
