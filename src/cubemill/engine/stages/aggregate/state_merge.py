"""Merge some of a cube's state files, so that later refreshes read fewer files and no cancelled rows."""

from contextlib import ExitStack

from cubemill.engine.cells import groups
from cubemill.engine.metadata.saved_state import StateFile
from cubemill.engine.plan.task import TaskOutput
from cubemill.engine.plan.work import MergeState
from cubemill.engine.stages.aggregate.buckets import Buckets
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import state_writer, write_buckets
from cubemill.engine.stages.attempt import Attempt


def run_state_merge(attempt: Attempt, work: MergeState) -> TaskOutput:
    assert attempt.plan.refresh is not None
    context, merging = PipelineContext(attempt, work.block), attempt.plan.refresh.files_to_merge
    # Retractions can be applied only among all the files: any of them may hold the row that one removes.
    has_all = len(merging) == sum(each.kind != "totals" for each in attempt.plan.refresh.saved.runs)
    with ExitStack() as files:
        writer = state_writer(context, files)
        for position, buckets in attempt.task.assignment.buckets.items():
            source = Buckets(context, position, [each.file for each in merging])
            fields = context.pipeline.operators[position].input.fields
            mergers, retractable = context.mergers(position), context.retractable(position)
            for cells in (part for chunk in source.chunks(buckets) for part in source.parts_as_saved(chunk)):
                merged = cells if mergers is None else groups.merge(cells, fields, mergers)
                if retractable and has_all:
                    merged = retractable.without_retracted(merged)
                write_buckets(writer, context, position, merged)
    negative = not has_all and any(each.negative for each in merging)
    batches = tuple(sorted({key for each in merging for key in each.batches}))
    return TaskOutput(
        rows_out=writer.rows,
        bytes_out=writer.bytes,
        state_files=tuple(
            StateFile(file=file, kind=work.makes, negative=negative, batches=batches)
            for file in writer.index()
        ),
    )
