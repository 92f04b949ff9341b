"""Profile each possible pivot of a lattice, and time the shuffle and the merge, whose work depends on it."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.sums import Count
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import merge
from cubemill.engine.cells.partition import partition
from cubemill.engine.plan.estimates import Estimates, partition_order
from cubemill.engine.plan.profile import Cardinality, CostLine, Pivots
from cubemill.engine.query.model import Grouping
from cubemill.engine.stages.sampling.samples import Scale, profile_key

_MOST_PIVOTS = 8
_BUCKETS = 4


def profile_pivots(
    grouping: Grouping,
    columns: Mapping[int, pa.Array],
    cardinalities: Mapping[int, Cardinality],
    scale: Scale,
) -> Pivots | None:
    """`columns` holds the sample of every dimension."""
    size = len(columns[0])
    order = tuple(
        partition_order(Estimates(size * scale.weight, cardinalities), list(dict.fromkeys(grouping.cuboids)))
    )
    if not order:
        return None
    cells, count = Cells.of(columns, [Count().start([], size)], size), [Count()]
    return Pivots(
        order=order,
        keys=tuple(
            profile_key([columns[name] for name in order[:pivot]], scale)
            for pivot in range(1, min(len(order), _MOST_PIVOTS) + 1)
        ),
        shuffle=_fit(cells, lambda chunk: list(partition(chunk, order, _BUCKETS))),
        merge=_fit(cells, lambda chunk: merge(chunk, columns, count)),
    )


def _fit(cells: Cells, step: Callable[[Cells], object]) -> CostLine:
    """A least-squares line through the step's times on chunks of four sizes, the better of two runs each."""

    def seconds(chunk: Cells) -> float:
        started = time.perf_counter()
        step(chunk)
        return time.perf_counter() - started

    chunks = [cells.slice(0, max(1, len(cells) >> halvings)) for halvings in range(4)]
    times = [min(seconds(chunk), seconds(chunk)) for chunk in chunks]
    (start, slope), *_ = np.linalg.lstsq([[1, len(chunk)] for chunk in chunks], times)
    return CostLine(start=max(start, 0), slope=max(slope, 1e-9))
