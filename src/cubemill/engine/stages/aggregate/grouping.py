"""A task of a grouping: scan rows or read buckets, run each stream's step, and pass on or write the cells."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Literal

import pyarrow as pa

from cubemill.engine.cells.union import union
from cubemill.engine.metadata.saved_state import StateFile
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.plan.distribution import Fused
from cubemill.engine.plan.operators import Group
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.aggregate.buckets import Buckets
from cubemill.engine.stages.aggregate.changed_keys import apply_changes
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.aggregate.operators import STEPS
from cubemill.engine.stages.aggregate.partial import feed
from cubemill.engine.stages.attempt import Attempt, stored_name
from cubemill.engine.stages.scan.morsels import Round, rounds
from cubemill.engine.storage.parquet import batch_of


def run_grouping(attempt: Attempt, work: Group) -> TaskOutput:
    with ExitStack() as files:
        writer = files.enter_context(attempt.writer(attempt.plan.block(work.block)))
        exchange = Exchange(attempt, work, files, writer.write)
        if work.scans:
            for _ in _scan(exchange, work):
                pass
        else:
            _reduce(exchange, work)
    return TaskOutput(
        rows_out=exchange.shuffle.rows + exchange.runs.rows + sum(file.rows for file in writer.files),
        bytes_out=exchange.shuffle.bytes + exchange.runs.bytes + sum(file.bytes for file in writer.files),
        shuffles=exchange.shuffle.index(),
        runs=tuple(_as_run(attempt, work, file) for file in exchange.runs.index()),
        files=tuple(writer.files),
        cuboid_cells=exchange.finishing.cuboid_cells,
        phase=exchange.phase,
        fixed={aggregate_class: tuple(sorted(fixed)) for aggregate_class, fixed in exchange.fixed.items()},
    )


def _as_run(attempt: Attempt, work: Group, file: ShuffleFile) -> StateFile:
    if not work.scans:
        return StateFile(file=file, kind="totals")
    planned = attempt.plan.blocks[work.block]
    batches = (
        [each.key for each in attempt.plan.tables[planned.tracked].batches.values()]
        if planned.tracked
        else []
    )
    if planned.splits_tracked_table:
        batches = [batches[split.file] for split in attempt.task.assignment.splits]
    kind: Literal["base", "delta"] = "delta" if attempt.plan.refresh else "base"
    return StateFile(file=file, kind=kind, negative=planned.negative, batches=tuple(batches))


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
    for _ in _scan(Exchange(attempt, work, ExitStack(), keep), work):
        while finished:
            yield {source.name: finished.pop()}


def _reduce(exchange: Exchange, work: Group) -> None:
    refresh = exchange.attempt.plan.refresh
    for index in work.streams:
        mine = exchange.attempt.task.assignment.buckets.get(index, ())
        if refresh and refresh.has_totals and exchange.totals_of(exchange.flow.streams[index]):
            apply_changes(exchange, index, mine)
        else:
            _take_in(exchange, index, mine)
    exchange.close()


def _take_in(exchange: Exchange, index: int, mine: Sequence[int]) -> None:
    stream = exchange.flow.streams[index]
    sources = [Buckets(exchange, each) for each in (index, stream.paired) if each is not None]
    step, taken = STEPS[stream.step](exchange, stream), 0
    for chunk in sources[0].chunks([bucket for bucket in mine if bucket in sources[-1].rows]):
        paired = [source.read(chunk) for source in sources[1:]]
        for cells in sources[0].read_by_value(chunk) if paired else sources[0].read_in_parts(chunk):
            step.add(cells, *paired)
            taken += len(cells)
    # A saved stream that makes the grand total has one bucket, in which all rows may have cancelled.
    if index == exchange.flow.total and not taken and set(mine) >= (sources[0].rows.keys() or {0}):
        exchange.finishing.add_empty_total()
    step.close()
