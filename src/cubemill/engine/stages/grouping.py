"""A task of a grouping: scan rows or read buckets, run each stream's step, and pass on or write the cells."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack

import pyarrow as pa

from cubemill.engine.cells.union import union
from cubemill.engine.query.model import Grouping
from cubemill.engine.reading import Fused
from cubemill.engine.stages.attempt import Attempt, stored_name
from cubemill.engine.stages.buckets import Buckets
from cubemill.engine.stages.exchange import Exchange
from cubemill.engine.stages.feeding import feed
from cubemill.engine.stages.finishing import Finishing, Sink
from cubemill.engine.stages.rounds import Round, rounds
from cubemill.engine.stages.steps import STEPS
from cubemill.engine.storage.parquet import batch_of
from cubemill.engine.storage.shuffle import ShuffleWriter
from cubemill.engine.task import TaskOutput
from cubemill.engine.work import Group


def run_grouping(attempt: Attempt, work: Group) -> TaskOutput:
    with ExitStack() as files:
        writer = files.enter_context(attempt.writer(attempt.plan.block(work.block)))
        shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        exchange = _exchange(attempt, work, shuffle, writer.write)
        if work.scans:
            for _ in _scan(exchange, work):
                pass
        else:
            _reduce(exchange, work)
    return TaskOutput(
        rows_out=shuffle.rows + sum(file.rows for file in writer.files),
        bytes_out=shuffle.bytes + sum(file.bytes for file in writer.files),
        shuffles=shuffle.index(),
        files=tuple(writer.files),
        cuboid_cells=exchange.finishing.cuboid_cells,
        phase=exchange.phase,
        fixed={family: tuple(sorted(fixed)) for family, fixed in exchange.fixed.items()},
    )


def _exchange(attempt: Attempt, work: Group, shuffle: ShuffleWriter, sink: Sink) -> Exchange:
    planned = attempt.plan.blocks[work.block]
    assert isinstance(planned.block, Grouping) and planned.flow is not None
    cube = attempt.plan.cube_block == work.block
    finishing = Finishing(
        planned.block, sink, cube=cube, memory=attempt.resources.sql_memory, top=planned.top
    )
    return Exchange(attempt, work, planned.block, planned.flow, shuffle, finishing)


def _scan(exchange: Exchange, work: Group) -> Iterator[None]:
    """Yields whenever more cells may have been finished."""
    attempt, flow = exchange.attempt, exchange.flow
    planned = attempt.plan.blocks[work.block]
    assert isinstance(planned.block, Grouping)
    steps = {index: STEPS[flow.streams[index].step](exchange, flow.streams[index]) for index in work.streams}

    def take_in(index: int) -> bool:
        if parts := exchange.take(index):
            steps[index].add(union(parts, flow.streams[index].fields) if len(parts) > 1 else parts[0])
        return bool(parts)

    source = (
        _fused_rounds(attempt, work.block) if isinstance(planned.reading, Fused) else rounds(attempt, planned)
    )
    for _ in feed(exchange, planned.block, source):
        for index in () if work.alone else work.streams:
            take_in(index)
        yield
    for index, step in steps.items():
        if not take_in(index) and index == flow.total:
            exchange.finishing.add_empty_total()
        step.close()
    exchange.close()
    yield


def _fused_rounds(attempt: Attempt, name: str) -> Iterator[Round]:
    """Run the grouping that this one reads, and hand over its cells as they are finished."""
    (source,) = attempt.plan.block(name).inputs
    planned = attempt.plan.blocks[str(source.block)]
    assert isinstance(planned.block, Grouping) and planned.flow is not None
    stored = {output.name: stored_name(output) for output in planned.block.outputs}
    names = [column.name for column in source.columns]
    finished: list[pa.RecordBatch] = []

    def keep(columns: Mapping[str, pa.Array], _: Collection[int]) -> None:
        rows = len(next(iter(columns.values())))
        finished.append(batch_of(names, [columns[stored[name]] for name in names], rows))

    work = Group(block=planned.block.name, scans=True, streams=tuple(range(len(planned.flow.streams))))
    unused = ShuffleWriter(attempt.store, "", ExitStack())
    for _ in _scan(_exchange(attempt, work, unused, keep), work):
        while finished:
            yield {source.name: finished.pop()}


def _reduce(exchange: Exchange, work: Group) -> None:
    for index in work.streams:
        stream, mine = exchange.flow.streams[index], exchange.attempt.task.assignment.buckets.get(index, ())
        sources = [Buckets(exchange, each) for each in (index, stream.paired) if each is not None]
        if index == exchange.flow.total and 0 in mine and not sources[0].rows:
            exchange.finishing.add_empty_total()
        step = STEPS[stream.step](exchange, stream)
        for chunk in sources[0].chunks([bucket for bucket in mine if bucket in sources[-1].rows]):
            paired = [source.read(chunk) for source in sources[1:]]
            for cells in sources[0].read_by_value(chunk) if paired else sources[0].read_in_parts(chunk):
                step.add(cells, *paired)
        step.close()
    exchange.close()
