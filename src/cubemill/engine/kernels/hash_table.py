"""A chained hash table from int64 keys to int32 rows: the build and probe of a hash join.

A NULL key matches nothing. With `shift` 0 the table is addressed directly: a key's slot is `key - low`, and
different keys never collide. Otherwise the slot is the top bits of a multiplicative hash.
"""

import numpy as np

from cubemill.engine.kernels.compiler import (
    IDS,
    INT,
    VALID,
    WORD,
    Array,
    allocating,
    inlined,
    kernel,
    reads,
    writes,
)

_KEYS = reads(np.int64)


@inlined
def _slot(key: int, low: int, shift: int) -> np.uint64:
    distance = np.uint64(key) - np.uint64(low)
    return (distance * np.uint64(0x9E3779B97F4A7C15)) >> shift if shift else distance


@kernel((_KEYS, VALID, INT, WORD, INT))
def build_chains(keys: Array, valid: Array, low: int, shift: int, slots: int) -> tuple[Array, Array]:
    """Build the table: `heads` has each slot's first row, and `following` each row's next in its chain.

    Both hold a row's position plus one, so that 0 can end a chain.
    """
    heads = np.zeros(slots, np.int32)
    following = np.empty(len(keys), np.int32)
    for row in range(len(keys)):
        if len(valid) == 0 or valid[row]:
            slot = _slot(keys[row], low, shift)
            following[row] = heads[slot]
            heads[slot] = row + 1
    return heads, following


@kernel((_KEYS, VALID, _KEYS, IDS, IDS, INT, WORD, INT, INT, writes(np.int32, 2)))
def probe(
    probes: Array,
    valid: Array,
    keys: Array,
    heads: Array,
    following: Array,
    low: int,
    shift: int,
    start: int,
    link: int,
    pairs: Array,
) -> tuple[int, int, int]:
    """Fill the two rows of `pairs` with the positions of probes and of the keys that they match.

    It stops when `pairs` is full, and returns the number of pairs with the `start` and `link` to resume from:
    the next probe, and the place in its chain. The first call passes 0 for both.
    """
    found = 0
    for i in range(start, len(probes)):
        if link == 0:
            slot = _slot(probes[i], low, shift)
            if slot < np.uint64(len(heads)) and (len(valid) == 0 or valid[i]):
                link = heads[slot]
        while link:
            if found == pairs.shape[1]:
                return found, i, link
            row = np.uint32(link - 1)
            pairs[0, found], pairs[1, found] = i, row
            found += shift == 0 or keys[row] == probes[i]
            link = following[row]
    return found, len(probes), 0


@kernel((_KEYS, IDS, IDS))
def has_repeats(keys: Array, heads: Array, following: Array) -> bool:
    """Whether any key is in the table twice."""
    for head in heads:
        link = head
        while link:
            later = following[link - 1]
            while later:
                if keys[later - 1] == keys[link - 1]:
                    return True
                later = following[later - 1]
            link = following[link - 1]
    return False


@allocating
def _follow_chains(probes: Array, keys: Array, following: Array, rows: Array) -> None:
    """Move each probe from the head of its chain to the row with its key, or to -1, all a step at a time."""
    pending, count = np.empty(len(probes), np.uint32), len(probes)
    for at in range(count):
        pending[at] = at
    differs = np.empty(len(probes), np.bool_)
    while count:
        for at in range(count):
            row = rows[pending[at]]
            differs[at] = (keys[np.uint32(max(row, 0))] != probes[pending[at]]) & (row >= 0)
        left = 0
        for at in range(count):
            pending[np.uint64(left)] = pending[at]
            left += differs[at]
        count = left
        for at in range(count):
            rows[pending[at]] = following[np.uint32(rows[pending[at]])] - 1


@kernel((_KEYS, VALID, _KEYS, IDS, IDS, INT, WORD))
def probe_unique(
    probes: Array, valid: Array, keys: Array, heads: Array, following: Array, low: int, shift: int
) -> tuple[Array, Array]:
    """Probe a table with no repeated key. Return the positions of the probes that match, and of their keys.

    No branch depends on a loaded value, so the processor can overlap the cache misses.
    """
    kept, rows = np.empty(len(probes), np.int32), np.empty(len(probes), np.int32)
    for i in range(len(probes)):
        slot = _slot(probes[i], low, shift)
        inside = slot < np.uint64(len(heads))
        rows[i] = heads[slot * np.uint64(inside)] * inside - 1
    if shift and len(keys):
        _follow_chains(probes, keys, following, rows)
    if len(valid) == 0 and np.count_nonzero(rows < 0) == 0:
        for i in range(len(probes)):
            kept[i] = i
        return kept, rows
    found = np.uint64(0)
    for i in range(len(probes)):
        row = rows[i]
        kept[found], rows[found] = i, row
        found += np.uint64((row >= 0) & (len(valid) == 0 or valid[i]))
    return kept[:found], rows[:found]
