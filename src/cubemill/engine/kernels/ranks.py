"""Order statistics: select values by rank, and binary-search values among boundaries. Neither knows NULL."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, Array, inlined, kernel, reads

_NEVER = np.iinfo(np.int64).max


@inlined
def _next_rank(wanted: Array, group: int | np.uint32, seen: int) -> int:
    soonest = _NEVER
    for position in range(wanted.shape[1]):
        if seen <= wanted[group, position] < soonest:
            soonest = wanted[group, position]
    return soonest


@kernel((IDS, IDS, reads(np.int64), reads(np.int64, 2)))
def locate(finest: Array, groups: Array, weights: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """Select by rank within groups of weighted rows, which are sorted by value within each group.

    Row i belongs to group `groups[finest[i]]`, and stands for `weights[i]` equal values. `wanted` has a row
    of int64 ranks for each group, counted from 0, with -1 for none. Returns in that shape the int32 row that
    holds each rank, or -1, and the int64 rank within that row. With weights [2, 3], rank 3 is rank 1 of row
    1. Last comes each group's total weight.
    """
    rows = np.full(wanted.shape, -1, np.int32)
    within = np.zeros(wanted.shape, np.int64)
    target = np.empty(len(wanted), np.int64)
    for each in range(len(wanted)):
        target[each] = _next_rank(wanted, each, 0)
    # Counting down leaves the common step one subtraction and one branch that is rarely taken.
    left = target.copy()
    for i in range(len(finest)):
        group = np.uint32(groups[np.uint32(finest[i])])
        left[group] -= weights[i]
        if left[group] < 0:
            seen = target[group] - left[group]
            for position in range(wanted.shape[1]):
                if seen - weights[i] <= wanted[group, position] < seen:
                    rows[group, position] = i
                    within[group, position] = wanted[group, position] - (seen - weights[i])
            target[group] = _next_rank(wanted, group, seen)
            left[group] = target[group] - seen
    return rows, within, target - left


@kernel(*[(reads(dtype), reads(np.int64)) for dtype in (np.int32, np.int64)])
def count_bounds_below(values: Array, bounds: Array) -> Array:
    """For each int32 or int64 value, count as int32 the sorted int64 `bounds` that are at or below it."""
    size = 1
    while size <= len(bounds):
        size *= 2
    padded = np.full(size, _NEVER, np.int64)
    padded[: len(bounds)] = bounds
    out = np.zeros(len(values), np.int32)
    # A binary search one level at a time over a block: no branches, and no step waits for the last.
    for begin in range(0, len(values), 1024):
        block, places = values[begin : begin + 1024], out[begin : begin + 1024]
        step = size // 2
        while step:
            for i in range(len(block)):
                places[i] += step * (padded[np.uint32(places[i] + step - 1)] <= block[i])
            step //= 2
        for i in range(len(block)):
            places[i] = min(places[i], len(bounds))
    return out
