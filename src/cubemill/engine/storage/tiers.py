"""Size-tiered merging: choose which neighbours to merge, so that each row is rewritten only a few times."""

from collections.abc import Callable, Sequence

FAN_IN = 8
MOST_INPUTS = 256
_GROWTH = 4


def next_merge(sizes: Sequence[float], fits: Callable[[int, int], bool] = lambda *_: True) -> range | None:
    """The positions of some neighbours that are worth merging. A size of 1 or more is full, and stays.

    They are worth it if together they are full, or if they are `FAN_IN` or more and each grows fourfold.
    `fits(start, index)` says whether one more may join those from `start`. It is asked in order.
    """
    for start in range(len(sizes) - 1):
        total, largest, best = 0.0, 0.0, None
        for index in range(start, min(start + MOST_INPUTS, len(sizes))):
            if sizes[index] >= 1 or not fits(start, index):
                break
            total, largest = total + sizes[index], max(largest, sizes[index])
            if total >= 1:
                return range(start, index + 1)
            if index + 1 - start >= FAN_IN and largest * _GROWTH <= total:
                best = range(start, index + 1)
        if best:
            return best
    return None
