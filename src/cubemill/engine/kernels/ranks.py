"""Find values by their rank."""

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
def locate(finest: Array, groups: Array, weights: Array, wanted: Array) -> tuple[Array, Array]:
    """Walk rows that are in value order within each group, and note where each wanted rank falls.

    Row i belongs to `groups[finest[i]]` and stands for `weights[i]` values. `wanted` has a row of ranks for
    each group, with -1 for none. Returns in that shape the row found, or -1, and the rank within that row.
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
    return rows, within


@kernel(*[(reads(dtype), reads(np.int64)) for dtype in (np.int32, np.int64)])
def count_bounds_below(values: Array, bounds: Array) -> Array:
    """For each value, how many of the sorted bounds are at or below it."""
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
