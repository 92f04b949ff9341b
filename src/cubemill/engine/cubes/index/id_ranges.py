"""Cover row ids with a few ranges, and test many ids against many ranges at once."""

from collections.abc import Iterable

import numpy as np

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import RowRanges
from cubemill.engine.metadata.row_ranges import union

_MOST_RANGES = 32


def covering(ids: Array) -> RowRanges:
    """A few ranges that hold all of some ids, and perhaps others between them."""
    if not len(ids):
        return ()
    if not (ids[1:] >= ids[:-1]).all():
        ids = np.sort(ids)
    ends = np.flatnonzero(np.diff(ids) > 1)
    return _fewest(
        ids[np.append(0, ends + 1)].astype(np.int64), ids[np.append(ends, -1)].astype(np.int64) + 1
    )


def covering_all(sets: Iterable[RowRanges]) -> RowRanges:
    return _fewest(*as_arrays(union(each for ranges in sets for each in ranges)))


def as_arrays(ranges: RowRanges) -> tuple[Array, Array]:
    starts, stops = np.array(ranges, np.int64).reshape(-1, 2).T
    return starts, stops


def overlap(ranges: RowRanges, starts: Array, stops: Array) -> bool:
    """`starts` and `stops` bound ranges that are in order too."""
    own_starts, own_stops = as_arrays(ranges)
    return bool((stops.searchsorted(own_starts, "right") < starts.searchsorted(own_stops, "left")).any())


def contain(starts: Array, stops: Array, ids: Array) -> Array:
    return np.asarray(starts.searchsorted(ids, "right") > stops.searchsorted(ids, "right"))


def expand(starts: Array, stops: Array) -> Array:
    """Every number in the ranges."""
    lengths = stops - starts
    return np.asarray(np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths))


def _fewest(starts: Array, stops: Array) -> RowRanges:
    """Close all but the widest gaps."""
    if len(starts) > _MOST_RANGES:
        kept = np.sort(np.argpartition(stops[:-1] - starts[1:], _MOST_RANGES - 2)[: _MOST_RANGES - 1])
        starts, stops = starts[np.append(0, kept + 1)], stops[np.append(kept, -1)]
    return tuple(zip(starts.tolist(), stops.tolist(), strict=True))
