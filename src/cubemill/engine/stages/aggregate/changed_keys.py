"""Refresh a distinct or two-level aggregate by aggregating only the distinct keys that changed.

Each such key is aggregated twice: what its old rows gave is subtracted from the saved totals, and what its
old and new rows give together is added.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.cells.union import union
from cubemill.engine.stages.aggregate.buckets import Buckets, fresh_files, saved_files
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.aggregate.operators.base import Findings
from cubemill.engine.stages.aggregate.operators.distinct import AggregateDistinctExec

_SPARE_BITS = 6
_MOST_BITS = 26
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def apply_changes(
    context: PipelineContext, exchanges: Exchanges, position: int, buckets: Sequence[int]
) -> Findings:
    attempt, fields = context.attempt, context.pipeline.operators[position].input.fields
    changes = Buckets(context, position, fresh_files(attempt.task.inputs))
    saved = Buckets(
        context, position, [each.file for each in saved_files(attempt.plan, context.grouping.name)]
    )
    before = AggregateDistinctExec(context, exchanges, position, negative=True)
    after = AggregateDistinctExec(context, exchanges, position)
    with attempt.meter.timing(after.counters):
        for chunk in Buckets(context, position).chunks(
            [bucket for bucket in buckets if bucket in changes.rows]
        ):
            changed = changes.read_as_saved(chunk)
            known = [bucket for bucket in chunk if bucket in saved.rows]
            old = [saved.read_as_saved(known, _keys_filter(changed))] if known else []
            for operator, parts in ((before, old), (after, [*old, changed])):
                if parts and len(rows := saved.apply_retractions(union(parts, fields))):
                    operator.push(rows)
    return before.finish() + after.finish()


def _keys_filter(changed: Cells) -> Callable[[Cells], Cells]:
    """A hash filter for the keys in `changed`. It lets a few others through, whose two aggregates cancel."""
    bits = min(len(changed).bit_length() + _SPARE_BITS, _MOST_BITS)

    def places(cells: Cells) -> np.ndarray:
        # The keys of one bucket have some bits of their hashes in common, so the hashes are mixed again.
        return (hashes(cells, [VALUE]) * _MIXER >> np.uint64(64 - bits)).view(np.int64)

    wanted = np.zeros(1 << bits, np.bool_)
    wanted[places(changed)] = True
    return lambda cells: cells.where(wanted[places(cells)])
