"""Read and write a layout's removals: the ids of rows that have left its table, as ranges.

A file holds the int64 starts of the ranges, and then their stops.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.layouts import Removal
from cubemill.engine.storage.store import Store

_RANGE_BYTES = 16
_FILTER_BITS = 18
_ROWS_PER_SLICE = 1 << 14


@dataclass(frozen=True)
class IdRanges:
    """Sorted, disjoint, half-open ranges of row ids."""

    starts: Array
    stops: Array

    @cached_property
    def rows(self) -> int:
        return int((self.stops - self.starts).sum())

    def positions_in(self, ids: Array) -> Array:
        """The positions of the ids that lie in any range."""
        if not self.rows:
            return np.empty(0, np.int64)
        shift, touched = self._filter
        near = np.flatnonzero(touched.take(ids >> shift, mode="clip"))
        ends = self.stops[np.searchsorted(self.starts, ids[near], "right") - 1]
        return np.asarray(near[(ids[near] >= self.starts[0]) & (ids[near] < ends)])

    @cached_property
    def _filter(self) -> tuple[int, Array]:
        """A bool for each block of ids that a range touches, which spares most ids a binary search."""
        shift = max(0, int(self.stops[-1]).bit_length() - _FILTER_BITS)
        firsts, lasts = self.starts >> shift, (self.stops - 1) >> shift
        blocks = int(lasts[-1]) + 2
        opened = np.bincount(firsts, minlength=blocks) - np.bincount(lasts + 1, minlength=blocks)
        return shift, np.cumsum(opened) > 0


def without(rows: pa.RecordBatch, positions: Array) -> list[pa.RecordBatch]:
    """The rows that are not at some ascending positions. Around a few, slices save a copy."""
    if len(positions) * _ROWS_PER_SLICE > len(rows):
        kept = np.ones(len(rows), np.bool_)
        kept[positions] = False
        return [rows.filter(kept)] if kept.any() else []
    bounds = pairwise([-1, *positions.tolist(), len(rows)])
    return [rows.slice(before + 1, after - before - 1) for before, after in bounds if after > before + 1]


def united(parts: Iterable[IdRanges]) -> IdRanges:
    none = np.empty(0, np.int64)
    pairs = [(none, none), *((part.starts, part.stops) for part in parts)]
    starts, stops = (np.sort(np.concatenate(ends)) for ends in zip(*pairs, strict=True))
    apart = np.flatnonzero(starts[1:] > stops[:-1])
    return IdRanges(np.append(starts[:1], starts[apart + 1]), np.append(stops[apart], stops[-1:]))


def read_removal(store: Store, removal: Removal) -> IdRanges:
    [data] = store.read_ranges(removal.key, [(0, removal.ranges * _RANGE_BYTES)])
    return IdRanges(*np.frombuffer(data, "<i8").reshape(2, removal.ranges))


def write_removal(store: Store, key: str, ids: IdRanges, delta: int) -> Removal:
    with store.create(key, durable=True) as file:
        file.write(np.concatenate([ids.starts, ids.stops]).astype("<i8").tobytes())
    return Removal(key=key, ranges=len(ids.starts), delta=delta)
