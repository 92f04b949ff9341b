"""Sum events over windows of time, without making the pairs of a join."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, Array, kernel, reads

_TIMES = reads(np.int64)


@kernel((_TIMES, _TIMES, reads(np.float64), IDS, _TIMES, _TIMES))
def window_sums(
    starts: Array, times: Array, amounts: Array, runs: Array, firsts: Array, lasts: Array
) -> tuple[Array, Array, Array]:
    """For each window: the sum of its events' amounts, the sum of their sizes, and whether it has any.

    Window `i` takes the events from `starts[runs[i]]` up to the next start, whose times are from `firsts[i]`
    to `lasts[i]`, both included. No value is NULL.
    """
    sums, sizes, found = np.empty(len(runs)), np.empty(len(runs)), np.empty(len(runs), np.bool_)
    for window in range(len(runs)):
        first, last, total, size, count = firsts[window], lasts[window], 0.0, 0.0, 0
        # A member's experiments share a window if they began together, or before its range did.
        before = window - 1
        if window and runs[window] == runs[before] and first == firsts[before] and last == lasts[before]:
            sums[window], sizes[window], found[window] = sums[before], sizes[before], found[before]
            continue
        for event in range(np.uint64(starts[runs[window]]), np.uint64(starts[runs[window] + 1])):
            is_inside = (times[event] >= first) & (times[event] <= last)
            value = amounts[event]
            amount = value if is_inside else 0.0
            total += amount
            size += abs(amount)
            count += is_inside
        sums[window], sizes[window], found[window] = total, size, count > 0
    return sums, sizes, found
