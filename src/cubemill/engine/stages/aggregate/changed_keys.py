"""Refresh a distinct or two-level measure by aggregating only the members that a change touches.

Each is aggregated twice: what it gave before is taken from the totals, and what it gives now is added.
"""

from collections.abc import Callable, Sequence

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.cells.union import union
from cubemill.engine.stages.aggregate.buckets import Buckets, earlier_runs, fresh_files
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.aggregate.operators.distinct import MemberCube

_SPARE_BITS = 6
_MOST_BITS = 26
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def apply_changes(exchange: Exchange, index: int, buckets: Sequence[int]) -> None:
    stream, attempt = exchange.flow.streams[index], exchange.attempt
    changes = Buckets(exchange, index, fresh_files(attempt.task.inputs))
    history = Buckets(exchange, index, [run.file for run in earlier_runs(attempt.plan, exchange.block)])
    before, after = MemberCube(exchange, stream, negative=True), MemberCube(exchange, stream)
    for chunk in Buckets(exchange, index).chunks([bucket for bucket in buckets if bucket in changes.rows]):
        changed = changes.read_as_saved(chunk)
        known = [bucket for bucket in chunk if bucket in history.rows]
        old = [history.read_as_saved(known, _of_members_in(changed))] if known else []
        for cube, parts in ((before, old), (after, [*old, changed])):
            if parts and len(rows := history.settle(union(parts, stream.fields))):
                cube.add(rows)
    before.close()
    after.close()


def _of_members_in(changed: Cells) -> Callable[[Cells], Cells]:
    """The filter lets a few other members through, whose two aggregates then cancel."""
    bits = min(len(changed).bit_length() + _SPARE_BITS, _MOST_BITS)

    def places(cells: Cells) -> np.ndarray:
        # The members of one bucket have some bits of their hashes in common.
        return (hashes(cells, [VALUE]) * _MIXER >> np.uint64(64 - bits)).view(np.int64)

    wanted = np.zeros(1 << bits, np.bool_)
    wanted[places(changed)] = True
    return lambda cells: cells.where(wanted[places(cells)])
