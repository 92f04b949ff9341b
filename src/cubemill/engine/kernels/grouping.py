"""Assign dense group ids to packed keys, in three ways: by runs, by direct addressing and by sorting.

Each `group_` kernel returns two int32 arrays: every row's id, and one row of each group. Ids ascend with the
key, so keys [7, 3, 7] get ids [1, 0, 1]. Only the bits under `masks` are compared. NULL is a code like any
other, so NULLs form a group.
"""

import numpy as np

from cubemill.engine.kernels.compiler import (
    FLAG,
    IDS,
    INT,
    KEYS,
    WORD,
    Array,
    allocating,
    inlined,
    kernel,
    reads,
    writes,
)

_MASKS = reads(np.uint64)
_INSERTION_RUN = 16


@inlined
def _compare(keys: Array, masks: Array, left: int, right: int) -> int:
    for word in range(len(masks)):
        a, b = keys[word, left] & masks[word], keys[word, right] & masks[word]
        if a != b:
            return -1 if a < b else 1
    return 0


@kernel((KEYS, _MASKS))
def group_runs(keys: Array, masks: Array) -> tuple[Array, Array]:
    """Group keys that are already sorted. Return empty arrays as soon as one is found out of order."""
    count = keys.shape[1]
    for i in range(1, min(count, 256)):
        if _compare(keys, masks, i - 1, i) > 0:
            return np.empty(0, np.int32), np.empty(0, np.int32)
    ids = np.empty(count, np.int32)
    rows = np.empty(count, np.int32)
    group = ids[0] = rows[0] = 0
    word, mask = keys[0], masks[0]
    for i in range(1, count):
        if len(masks) == 1:
            descends, differs = word[i - 1] & mask > word[i] & mask, word[i - 1] & mask != word[i] & mask
        else:
            order = _compare(keys, masks, i - 1, i)
            descends, differs = order > 0, order != 0
        if descends:
            return ids[:0], rows[:0]
        group += differs
        ids[i] = group
        rows[np.uint32(group)] = i
    return ids, rows[: group + 1]


@kernel((reads(np.uint64), INT))
def group_slots(slots: Array, space: int) -> tuple[Array, Array]:
    """Group by direct addressing. Each key is given as a uint64 slot number below `space`."""
    table = np.zeros(space, np.int32)
    for i in range(len(slots)):
        table[slots[i]] = i + 1
    rows = np.empty(min(space, len(slots)) + 1, np.int32)
    groups = 0
    for slot in range(space):
        row = table[slot]
        rows[np.uint32(groups)] = row - 1
        table[slot] = groups
        groups += row != 0
    ids = np.empty(len(slots), np.int32)
    for i in range(len(slots)):
        ids[i] = table[slots[i]]
    return ids, rows[:groups]


@allocating
def _sort_rows(rows: Array, keys: Array, masks: Array) -> None:
    """A merge sort that starts from short runs sorted by insertion."""
    for begin in range(0, len(rows), _INSERTION_RUN):
        for i in range(begin + 1, min(begin + _INSERTION_RUN, len(rows))):
            row, place = rows[i], i
            while place > begin and _compare(keys, masks, rows[place - 1], row) > 0:
                rows[place] = rows[place - 1]
                place -= 1
            rows[place] = row
    width = _INSERTION_RUN
    while width < len(rows):
        for begin in range(0, len(rows) - width, 2 * width):
            right, end = begin + width, min(begin + 2 * width, len(rows))
            if _compare(keys, masks, rows[right - 1], rows[right]) <= 0:
                continue
            place = begin
            for row in rows[begin:right].copy():
                while right < end and _compare(keys, masks, rows[right], row) < 0:
                    rows[place] = rows[right]
                    place, right = place + 1, right + 1
                rows[place] = row
                place += 1
        width *= 2


@kernel((reads(np.uint64), WORD, FLAG, KEYS, _MASKS))
def finish_sort(tagged: Array, row_bits: int, whole: bool, keys: Array, masks: Array) -> tuple[Array, Array]:
    """Complete a sort by key prefix.

    Return the int32 rows in key order, and a bool for each that starts a key.

    `tagged` is sorted, and each of its uint64 words has a key's leading bits above a row position of
    `row_bits` bits. Unless those leading bits are the `whole` key, ties are sorted here by the rest of it.
    """
    row_mask = (np.uint64(1) << row_bits) - np.uint64(1)
    order = np.empty(len(tagged), np.int32)
    starts = np.ones(len(tagged), np.bool_)
    for i in range(len(tagged)):
        order[i] = tagged[i] & row_mask
    before, after, changed = tagged[:-1], tagged[1:], starts[1:]
    for i in range(len(changed)):
        changed[i] = (before[i] ^ after[i]) > row_mask
    if not whole:
        begin = 0
        for end in range(1, len(tagged) + 1):
            if end == len(tagged) or starts[end]:
                # Most ties are equal all the way, and need no sorting.
                equal = begin + 1
                while equal < end and _compare(keys, masks, order[begin], order[equal]) == 0:
                    equal += 1
                if equal < end:
                    _sort_rows(order[begin:end], keys, masks)
                    for i in range(begin + 1, end):
                        starts[i] = _compare(keys, masks, order[i - 1], order[i]) != 0
                begin = end
    return order, starts


@kernel((IDS, reads(np.bool_)))
def group_sorted(order: Array, starts: Array) -> tuple[Array, Array]:
    """Turn the result of `finish_sort` into group ids."""
    ids = np.empty(len(order), np.int32)
    rows = np.empty(len(order), np.int32)
    group = -1
    for i in range(len(order)):
        group += starts[i]
        ids[np.uint32(order[i])] = group
        rows[np.uint32(group)] = order[i]
    return ids, rows[: group + 1]


@kernel((writes(np.uint64, 2), KEYS, IDS, _MASKS))
def gather_keys(out: Array, keys: Array, rows: Array, masks: Array) -> None:
    """Copy the keys at `rows` into `out`, keeping only the bits under `masks`."""
    for word in range(len(masks)):
        source, target, mask = keys[word], out[word], masks[word]
        for i in range(len(rows)):
            target[i] = source[np.uint32(rows[i])] & mask


@kernel((reads(np.uint8), INT, IDS))
def gather_bits(bitmap: Array, offset: int, rows: Array) -> Array:
    """Read an Arrow validity bitmap, which starts at bit `offset`, as a bool for each of `rows`."""
    out = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        bit = np.uint64(offset + rows[i])
        out[i] = bitmap[bit >> np.uint64(3)] >> (bit & np.uint64(7)) & np.uint64(1)
    return out
