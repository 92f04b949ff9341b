"""A task's rounds: in each, the pieces of those inputs of a block that are cut."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import pyarrow as pa

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.plan.distribution import Grid, Splits, Units
from cubemill.engine.plan.operators import BlockPlan
from cubemill.engine.plan.task import Split
from cubemill.engine.query.analysis.join_keys import can_hash_join
from cubemill.engine.query.model import Block, Input
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import filtered, input_files, no_rows, read_splits
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.rows import read_rows
from cubemill.engine.storage.units import unit_files

Round = Mapping[str, pa.RecordBatch]

_WHOLE_UNIT = 2**31


def rounds(attempt: Attempt, planned: BlockPlan) -> Iterator[Round]:
    match planned.reading:
        case Splits() as reading:
            return _split_rounds(attempt, planned.block, reading)
        case Units() as reading:
            return _unit_rounds(attempt, planned.block, reading)
        case Grid() as reading:
            return _grid_rounds(attempt, planned.block, reading)
    return iter([{}])


def _split_rounds(attempt: Attempt, block: Block, reading: Splits) -> Iterator[Round]:
    driver, rows = block.input(reading.driver), attempt.resources.chunk_rows
    batches = read_splits(attempt, driver, input_files(attempt, driver), attempt.task.assignment.splits)
    if len(block.inputs) == 1:
        return ({driver.name: batch} for batch in coalesce_batches(batches, rows // 4))
    if can_hash_join(block):
        # A lookup costs less than a filter, and that join checks every condition on the rows that are left.
        return ({driver.name: batch} for batch in coalesce_batches(batches, rows // 8))
    rows = attempt.resources.round_rows(len(driver.columns))
    return ({driver.name: batch} for batch in coalesce_batches(filtered(attempt, driver, batches), rows))


def _unit_rounds(attempt: Attempt, block: Block, reading: Units) -> Iterator[Round]:
    layouts = attempt.plan.layouts_of(block.name)
    driver = layouts[reading.driver]
    partners = {name: _by_cut(layout) for name, layout in layouts.items() if name != reading.driver}

    def read(name: str, places: list[tuple[int, int]]) -> pa.RecordBatch:
        source, splits = block.input(name), [Split(file=file, row_groups=(unit,)) for file, unit in places]
        batches = read_splits(attempt, source, unit_files(layouts[name]), splits, _WHOLE_UNIT)
        return concat_batches(
            list(filtered(attempt, source, batches) if partners else batches) or [no_rows(source)]
        )

    def round_of(places: list[tuple[int, int]]) -> Round:
        cuts = dict.fromkeys(driver.files[file].units[unit].cut for file, unit in places)
        others = {
            name: read(name, [at for cut in cuts for at in found[cut]]) for name, found in partners.items()
        }
        return {reading.driver: read(reading.driver, places), **others}

    places, rows = [], 0
    for split in attempt.task.assignment.splits:
        for unit in split.row_groups:
            places.append((split.file, unit))
            rows += driver.files[split.file].units[unit].rows
            if rows >= attempt.resources.chunk_rows // 4:
                yield round_of(places)
                places, rows = [], 0
    if places:
        yield round_of(places)


def _grid_rounds(attempt: Attempt, block: Block, grid: Grid) -> Iterator[Round]:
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


def _by_cut(layout: Layout) -> Mapping[int, list[tuple[int, int]]]:
    places = defaultdict(list)
    for position, file in enumerate(layout.files):
        for index, unit in enumerate(file.units):
            places[unit.cut].append((position, index))
    return places
