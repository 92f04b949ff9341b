"""Divide a task's input into morsels: batches of rows that are small enough to process at once.

A morsel has one batch for each partitioned input. Broadcast inputs are not in it: `Evaluator` holds those.
"""

from collections.abc import Iterator, Mapping

import pyarrow as pa

from cubemill.engine.plan.distribution import Grid, Splits, Units
from cubemill.engine.plan.work import BlockPlan
from cubemill.engine.query.analysis.join_keys import can_hash_join
from cubemill.engine.query.model import Block, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import filtered, input_files, no_rows, read_splits
from cubemill.engine.stages.scan.units import unit_morsels
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.rows import read_rows

Morsel = Mapping[str, pa.RecordBatch]


def morsels(attempt: Attempt, planned: BlockPlan) -> Iterator[Morsel]:
    match planned.distribution:
        case Splits() as distribution:
            return _split_morsels(attempt, planned.block, distribution)
        case Units() as distribution:
            return unit_morsels(attempt, planned.block, distribution)
        case Grid() as distribution:
            return _grid_morsels(attempt, planned.block, distribution)
    return iter([{}])


def _split_morsels(attempt: Attempt, block: Block, distribution: Splits) -> Iterator[Morsel]:
    driver, rows = block.input(distribution.driver), attempt.resources.chunk_rows
    batches = read_splits(attempt, driver, input_files(attempt, driver), attempt.task.assignment.splits)
    if len(block.inputs) == 1:
        return ({driver.name: batch} for batch in coalesce_batches(batches, rows // 4))
    if can_hash_join(block):
        # A lookup costs less than a filter, and that join checks every condition on the rows that are left.
        return ({driver.name: batch} for batch in coalesce_batches(batches, rows // 8))
    rows = attempt.resources.morsel_rows(len(driver.columns))
    return ({driver.name: batch} for batch in coalesce_batches(filtered(attempt, driver, batches), rows))


def _grid_morsels(attempt: Attempt, block: Block, grid: Grid) -> Iterator[Morsel]:
    def read(source: Input, point: int) -> pa.RecordBatch:
        files = [file for output in attempt.task.inputs[grid.stages[source.name]] for file in output.shuffles]
        names = [column.name for column in source.columns]
        rows = concat_batches(
            list(read_rows(attempt.store, files, grid.bucket(source.name, point), names)) or [no_rows(source)]
        )
        attempt.rows_in += len(rows)
        attempt.bytes_in += rows.nbytes
        return rows

    for point in attempt.task.assignment.points:
        attempt.checkpoint()
        yield {name: read(block.input(name), point) for name in grid.stages}
