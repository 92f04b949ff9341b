"""A task that totals an experiment's members, a partition of them at a time."""

from collections.abc import Iterator

import pyarrow as pa

from cubemill.engine.experiments.totals import Columns, Totalling
from cubemill.engine.plan.distribution import Grid
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import TotalMembers
from cubemill.engine.query.model import Input, MemberTotals
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.joins.partitioning import key_columns
from cubemill.engine.stages.scan.inputs import all_splits, input_files, no_rows, read_splits
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.rows import read_rows


def run_member_totals(attempt: Attempt, work: TotalMembers) -> TaskOutput:
    planned, resources = attempt.plan.blocks[work.block], attempt.resources
    block, grid = planned.block, planned.distribution
    assert isinstance(block, MemberTotals) and isinstance(grid, Grid)

    def by_role(source: Input, rows: pa.RecordBatch) -> Columns:
        columns = {role: rows[name] for role, name in block.roles[source.name].items()}
        if source.name in grid.stages:
            (columns["member"],) = key_columns(grid.axes[0].key, source, rows, resources.sql_memory)
        return columns

    def whole(source: Input) -> Columns:
        files = input_files(attempt, source)
        batches = list(read_splits(attempt, source, files, all_splits(source, files)))
        return by_role(source, concat_batches(batches or [no_rows(source)]))

    def partition(source: Input, point: int) -> Iterator[Columns]:
        files = [file for output in attempt.task.inputs[grid.stages[source.name]] for file in output.shuffles]
        batches = read_rows(attempt.store, files, point, [column.name for column in source.columns])
        for rows in coalesce_batches(batches, 2 * resources.chunk_rows):
            attempt.checkpoint()
            attempt.rows_in += len(rows)
            attempt.bytes_in += rows.nbytes
            yield by_role(source, rows)

    small = {each.name: whole(each) for each in block.inputs if each.name not in grid.stages}
    most_rows = max(1024, min(resources.chunk_rows, resources.buffer_bytes // (16 * len(block.columns))))
    totalling = Totalling(block, small, most_rows)
    with attempt.writer(block) as writer:
        for point in attempt.task.assignment.points:
            for columns in totalling.rows(
                {name: partition(block.input(name), point) for name in grid.stages}
            ):
                attempt.checkpoint()
                writer.write(columns)
    return TaskOutput(
        rows_out=sum(file.rows for file in writer.files),
        bytes_out=sum(file.bytes for file in writer.files),
        files=tuple(writer.files),
    )
