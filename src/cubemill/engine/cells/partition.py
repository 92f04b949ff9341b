"""Hash-partition cells into buckets by their values, so that every task sends a key to the same bucket."""

from collections.abc import Iterator, Sequence

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import WORD_MASK
from cubemill.engine.cells.packing import RANGE
from cubemill.engine.kernels import hashing
from cubemill.engine.kernels.compiler import Array

_HOT_SLOTS = 1 << 14


def hashes(cells: Cells, names: Sequence[int]) -> Array:
    """A uint64 for each cell that depends on its values in these fields alone, and not on their codes."""
    total = np.zeros(len(cells), np.uint64)
    for position, name in enumerate(names):
        if field := cells.packing.fields.get(name):
            weight = pow(0xD1342543DE82EF95, position, WORD_MASK + 1)
            field.encoding.add_hashes(total, cells.keys[field.word], field.shift, field.mask, weight)
    return total


def are_among(hashed: Array, hot: Sequence[int]) -> Array:
    """A bool for each hash, true if it is one of the `hot`. Those that share a slot take another pass."""
    last, left = np.uint64(_HOT_SLOTS - 1), np.array(hot, np.uint64)
    slots, found = (hashed & last).view(np.int64), np.zeros(len(hashed), np.bool_)
    while len(left):
        # An empty slot holds a hash that belongs in another, and so matches nothing.
        table = np.arange(_HOT_SLOTS, dtype=np.uint64) ^ np.uint64(1)
        table[left & last] = left
        found |= table.take(slots) == hashed
        left = left[table[left & last] != left]
    return found


def partition(cells: Cells, names: Sequence[int], buckets: int) -> Iterator[tuple[int, Cells]]:
    """Yield each bucket that has cells. If the only field is RANGE, each range is a bucket."""
    if buckets == 1:
        yield 0, cells
        return
    if tuple(names) == (RANGE,):
        bucket_of = cells.codes(RANGE) - np.int32(1)
    else:
        bucket_of = hashing.buckets_of(hashes(cells, names), buckets)
    yield from split_by_bucket(cells, bucket_of, buckets)


def split_by_bucket(cells: Cells, bucket_of: Array, buckets: int) -> Iterator[tuple[int, Cells]]:
    """Yield each bucket that has cells, given every cell's bucket as an int32."""
    if _is_one_word(cells):
        ordered, starts = in_bucket_order(cells, bucket_of, buckets)
        for bucket in np.flatnonzero(np.diff(starts)):
            yield int(bucket), ordered.slice(starts[bucket], starts[bucket + 1])
        return
    order, starts = hashing.order_by_bucket(bucket_of, buckets)
    for bucket in np.flatnonzero(np.diff(starts)):
        yield int(bucket), cells.take(order[starts[bucket] : starts[bucket + 1]])


def in_bucket_order(cells: Cells, bucket_of: Array, buckets: int) -> tuple[Cells, Array]:
    """Return the cells sorted by bucket, and each bucket's start followed by the number of cells."""
    if _is_one_word(cells):
        words, starts = hashing.words_by_bucket(cells.keys[0], bucket_of, buckets)
        return Cells(cells.packing, words[None, :], ()), starts
    order, starts = hashing.order_by_bucket(bucket_of, buckets)
    return cells.take(order), starts


def _is_one_word(cells: Cells) -> bool:
    return len(cells.keys) == 1 and not cells.states
