"""A task of a grouping: scan rows or read buckets, run each stream's step, and pass on or write the cells."""

from collections.abc import Iterator
from contextlib import ExitStack

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.union import union
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.buckets import Buckets
from cubemill.engine.stages.exchange import Exchange
from cubemill.engine.stages.feeding import feed
from cubemill.engine.stages.finishing import Finishing
from cubemill.engine.stages.scan import driver_chunks
from cubemill.engine.stages.steps import STEPS
from cubemill.engine.storage.shuffle import ShuffleWriter
from cubemill.engine.task import TaskOutput
from cubemill.engine.work import Group


def run_grouping(attempt: Attempt, work: Group) -> TaskOutput:
    plan = attempt.plan
    grouping, flow = plan.block(work.block), plan.blocks[work.block].flow
    assert isinstance(grouping, Grouping) and flow is not None
    with ExitStack() as files:
        writer = files.enter_context(attempt.writer(grouping))
        shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        cube = plan.cube_block == grouping.name
        finishing = Finishing(grouping, writer, cube=cube, memory=attempt.resources.sql_memory)
        exchange = Exchange(attempt, work, grouping, flow, shuffle, finishing)
        if work.scans:
            feed(exchange, grouping, driver_chunks(attempt, grouping))
        for index in work.streams:
            stream = flow.streams[index]
            chunks = _own_chunks(exchange, index) if work.scans else _shuffled_chunks(exchange, index)
            STEPS[stream.step](exchange, stream, chunks)
        exchange.close()
    return TaskOutput(
        rows_out=shuffle.rows + sum(file.rows for file in writer.files),
        bytes_out=shuffle.bytes + sum(file.bytes for file in writer.files),
        shuffles=shuffle.index(),
        files=tuple(writer.files),
        cuboid_cells=finishing.cuboid_cells,
    )


def _own_chunks(exchange: Exchange, index: int) -> Iterator[tuple[Cells, ...]]:
    if parts := exchange.take(index):
        yield (union(parts, exchange.flow.streams[index].fields),)
    elif index == exchange.flow.total:
        exchange.finishing.add_empty_total()


def _shuffled_chunks(exchange: Exchange, index: int) -> Iterator[tuple[Cells, ...]]:
    """Yield each chunk, with the same buckets of the paired stream if there is one."""
    mine = exchange.attempt.task.assignment.buckets.get(index, ())
    buckets, paired = Buckets(exchange, index), exchange.flow.streams[index].paired
    if index == exchange.flow.total and 0 in mine and not buckets.rows:
        exchange.finishing.add_empty_total()
    if paired is None:
        yield from ((buckets.read(chunk),) for chunk in buckets.chunks(mine))
        return
    partner = Buckets(exchange, paired)
    for chunk in buckets.chunks([bucket for bucket in mine if bucket in partner.rows]):
        yield buckets.read(chunk), partner.read(chunk)
