"""A checkpoint: merge some of a cube's runs, so that later refreshes read few files and no cancelled rows."""

from contextlib import ExitStack

from cubemill.engine.cells import groups
from cubemill.engine.metadata.saved_state import StateFile
from cubemill.engine.plan.operators import Compact, Group
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.stages.aggregate.buckets import Buckets
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.attempt import Attempt


def run_compaction(attempt: Attempt, work: Compact) -> TaskOutput:
    assert attempt.plan.refresh is not None
    runs = attempt.plan.refresh.compacted_runs
    # What one run takes away may have been added by a run that is not among these.
    whole = len(runs) == sum(run.kind != "totals" for run in attempt.plan.refresh.saved.runs)
    with ExitStack() as files:
        exchange = Exchange(attempt, Group(block=work.block, scans=False, streams=()), files, lambda *_: None)
        for index, mine in attempt.task.assignment.buckets.items():
            stream, source = (
                exchange.flow.streams[index],
                Buckets(exchange, index, [run.file for run in runs]),
            )
            mergers, retractable = exchange.mergers(stream), exchange.retractable(stream)
            for cells in (part for chunk in source.chunks(mine) for part in source.parts_as_saved(chunk)):
                merged = cells if mergers is None else groups.merge(cells, stream.fields, mergers)
                exchange.save(
                    index, retractable.without_retracted(merged) if retractable and whole else merged
                )
    negative = not whole and any(run.negative for run in runs)
    batches = tuple(sorted({key for run in runs for key in run.batches}))
    return TaskOutput(
        rows_out=exchange.runs.rows,
        bytes_out=exchange.runs.bytes,
        runs=tuple(
            StateFile(file=file, kind=work.makes, negative=negative, batches=batches)
            for file in exchange.runs.index()
        ),
    )
