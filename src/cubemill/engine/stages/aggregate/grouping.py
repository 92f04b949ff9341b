"""A task of a grouping: it scans rows or reads buckets, and pushes the cells through its operators."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack

import pyarrow as pa

from cubemill.engine.cells.union import union
from cubemill.engine.plan.distribution import Fused
from cubemill.engine.plan.operators import PickValues
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.aggregate.buckets import Buckets
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.aggregate.operators import open_operator
from cubemill.engine.stages.aggregate.operators.base import Findings
from cubemill.engine.stages.aggregate.partial import PartialAggregation
from cubemill.engine.stages.attempt import Attempt, stored_name
from cubemill.engine.stages.metrics import Counters
from cubemill.engine.stages.scan.morsels import Morsel, morsels
from cubemill.engine.storage.parquet import batch_of


def run_grouping(attempt: Attempt, work: RunPipeline) -> TaskOutput:
    context = PipelineContext(attempt, work.block)
    with ExitStack() as files:
        writer = files.enter_context(attempt.writer(context.grouping))
        exchanges = Exchanges(context, work, files, writer.write)
        found = sum((_scan if work.scans else _reduce)(context, exchanges, work), Findings())
        with attempt.meter.timing(exchanges.counters):
            exchanges.close()
            files.close()
    shuffle = exchanges.shuffle
    exchanges.counters.rows_out = shuffle.rows + sum(file.rows for file in writer.files)
    return TaskOutput(
        rows_out=exchanges.counters.rows_out,
        bytes_out=shuffle.bytes + sum(file.bytes for file in writer.files),
        shuffles=shuffle.index(),
        files=tuple(writer.files),
        cuboid_cells=exchanges.final.cuboid_cells,
        cells=exchanges.final.cells,
        phase=found.phase,
        determined={index: tuple(sorted(dimensions)) for index, dimensions in found.determined.items()},
    )


def _scan(context: PipelineContext, exchanges: Exchanges, work: RunPipeline) -> Iterator[Findings]:
    """Run the scan and the operators in its stage, and yield what each operator found.

    It also yields whenever more cells may be complete, so that a fused reader can take them.
    """
    attempt, pipeline = context.attempt, context.pipeline
    counters = attempt.meter.counters(work.block, "scan")
    operators = {position: open_operator(context, exchanges, position) for position in work.operators}

    def run(position: int) -> bool:
        if parts := exchanges.take(position):
            fields = pipeline.operators[position].input.fields
            with attempt.meter.timing(operators[position].counters):
                operators[position].push(union(parts, fields) if len(parts) > 1 else parts[0])
        return bool(parts)

    is_fused = isinstance(context.planned.distribution, Fused)
    source = (
        _fused_morsels(attempt, context.grouping, counters) if is_fused else morsels(attempt, context.planned)
    )
    for _ in attempt.meter.timed(counters, PartialAggregation(context, exchanges, counters).run(source)):
        if not work.alone:
            for position in work.operators:
                run(position)
        yield Findings()
    if not is_fused:
        counters.rows_in = attempt.rows_in
    for position, operator in operators.items():
        if not run(position) and position == pipeline.total:
            exchanges.write_empty_total()
        yield operator.finish()


def _fused_morsels(attempt: Attempt, outer: Grouping, counters: Counters) -> Iterator[Morsel]:
    """Run the grouping that `outer` reads, and yield its rows as they are completed."""
    (source,) = outer.inputs
    inner = PipelineContext(attempt, str(source.block))
    stored = {output.name: stored_name(output) for output in inner.grouping.outputs}
    names = [column.name for column in source.columns]
    completed: list[pa.RecordBatch] = []

    def keep(columns: Mapping[str, pa.Array], _: Collection[int]) -> None:
        rows = len(next(iter(columns.values())))
        completed.append(batch_of(names, [columns[stored[name]] for name in names], rows))
        exchanges.counters.rows_out += rows
        counters.rows_in += rows

    def take() -> Iterator[Morsel]:
        while completed:
            yield {source.name: completed.pop()}

    everything = tuple(range(len(inner.pipeline.operators)))
    work = RunPipeline(block=inner.grouping.name, scans=True, operators=everything)
    exchanges = Exchanges(inner, work, ExitStack(), keep)
    for _ in _scan(inner, exchanges, work):
        yield from take()
    exchanges.close()
    yield from take()


def _reduce(context: PipelineContext, exchanges: Exchanges, work: RunPipeline) -> Iterator[Findings]:
    """Run each operator on its buckets, and yield what it found."""
    assigned = context.attempt.task.assignment.buckets
    for position in work.operators:
        yield _run_on_buckets(context, exchanges, position, assigned.get(position, ()))


def _run_on_buckets(
    context: PipelineContext, exchanges: Exchanges, position: int, buckets: Sequence[int]
) -> Findings:
    operator, own = open_operator(context, exchanges, position), Buckets(context, position)
    with context.attempt.meter.timing(operator.counters):
        if isinstance(operator.planned, PickValues):
            requests = Buckets(context, operator.planned.requests)
            for chunk in own.chunks([bucket for bucket in buckets if bucket in requests.rows]):
                requested = requests.read(chunk)
                for cells in own.read_by_value(chunk):
                    operator.push(cells, requested)
        else:
            for chunk in own.chunks(buckets):
                for cells in own.read_in_parts(chunk):
                    operator.push(cells)
    if position == context.pipeline.total and not own.rows and 0 in buckets:
        exchanges.write_empty_total()
    return operator.finish()
