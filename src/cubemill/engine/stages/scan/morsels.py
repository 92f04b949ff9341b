"""Divide a task's input into morsels: batches of rows that are small enough to process at once.

A morsel has one batch for each partitioned input. Broadcast inputs are not in it: `Evaluator` holds those.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import pyarrow as pa

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.plan.distribution import Grid, Splits, Units
from cubemill.engine.plan.task import Split
from cubemill.engine.plan.work import BlockPlan
from cubemill.engine.query.analysis.join_keys import can_hash_join
from cubemill.engine.query.model import Block, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import filtered, input_files, no_rows, read_splits
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.rows import read_rows
from cubemill.engine.storage.units import unit_files

Morsel = Mapping[str, pa.RecordBatch]

_WHOLE_UNIT = 2**31


def morsels(attempt: Attempt, planned: BlockPlan) -> Iterator[Morsel]:
    match planned.distribution:
        case Splits() as distribution:
            return _split_morsels(attempt, planned.block, distribution)
        case Units() as distribution:
            return _unit_morsels(attempt, planned.block, distribution)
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


def _unit_morsels(attempt: Attempt, block: Block, distribution: Units) -> Iterator[Morsel]:
    layouts = attempt.plan.layouts_of(block.name)
    driver = layouts[distribution.driver]
    partners = {
        name: _by_partition(layout) for name, layout in layouts.items() if name != distribution.driver
    }

    def read(name: str, places: list[tuple[int, int]]) -> pa.RecordBatch:
        source, splits = block.input(name), [Split(file=file, row_groups=(unit,)) for file, unit in places]
        batches = read_splits(attempt, source, unit_files(layouts[name]), splits, _WHOLE_UNIT)
        return concat_batches(
            list(filtered(attempt, source, batches) if partners else batches) or [no_rows(source)]
        )

    def morsel_of(places: list[tuple[int, int]]) -> Morsel:
        numbers = dict.fromkeys(driver.files[file].units[unit].cut for file, unit in places)
        others = {
            name: read(name, [at for number in numbers for at in found[number]])
            for name, found in partners.items()
        }
        return {distribution.driver: read(distribution.driver, places), **others}

    places, rows = [], 0
    for split in attempt.task.assignment.splits:
        for unit in split.row_groups:
            places.append((split.file, unit))
            rows += driver.files[split.file].units[unit].rows
            if rows >= attempt.resources.chunk_rows // 4:
                yield morsel_of(places)
                places, rows = [], 0
    if places:
        yield morsel_of(places)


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


def _by_partition(layout: Layout) -> Mapping[int, list[tuple[int, int]]]:
    places = defaultdict(list)
    for position, file in enumerate(layout.files):
        for index, unit in enumerate(file.units):
            places[unit.cut].append((position, index))
    return places
