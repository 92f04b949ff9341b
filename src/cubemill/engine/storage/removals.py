"""Read and write a layout's removals: the ids of rows that have left its table, as ranges.

A file holds the int64 starts of the ranges, and then their stops.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.layouts import Removal
from cubemill.engine.storage.store import Store

_RANGE_BYTES = 16


class IdRanges(NamedTuple):
    """Sorted, disjoint, half-open ranges of row ids."""

    starts: Array
    stops: Array

    @property
    def rows(self) -> int:
        return int((self.stops - self.starts).sum())

    def contain(self, ids: Array) -> Array:
        """A bool for each id."""
        return np.asarray(ids < np.append(0, self.stops)[np.searchsorted(self.starts, ids, "right")])


def united(parts: Iterable[IdRanges]) -> IdRanges:
    none = np.empty(0, np.int64)
    starts, stops = (np.sort(np.concatenate(ends)) for ends in zip((none, none), *parts, strict=True))
    apart = np.flatnonzero(starts[1:] > stops[:-1])
    return IdRanges(np.append(starts[:1], starts[apart + 1]), np.append(stops[apart], stops[-1:]))


def read_removal(store: Store, removal: Removal) -> IdRanges:
    [data] = store.read_ranges(removal.key, [(0, removal.ranges * _RANGE_BYTES)])
    return IdRanges(*np.frombuffer(data, "<i8").reshape(2, removal.ranges))


def write_removal(store: Store, key: str, ids: IdRanges, delta: int) -> Removal:
    with store.create(key, durable=True) as file:
        file.write(np.concatenate(ids).astype("<i8").tobytes())
    return Removal(key=key, ranges=len(ids.starts), delta=delta)
