"""Group a segment's cells, and read their lists group by group.

A segment keeps a list for each cell that has values. List `i` belongs to the cell `cells[i]`, and its entries
lie from `offsets[i]` to `offsets[i + 1]`. `groups[cell - first]` is a cell's group, or -1 if it is not
selected. All of these are int32, and no list holds a NULL.
"""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, Array, called, inlined, kernel, reads, writes
from cubemill.engine.kernels.words import signed

RANGES = 256
"""A quantile's values are divided into this many ranges, so that a range's number fits in a byte."""

_LISTS = (IDS, IDS, IDS, INT)
_INT64S = reads(np.int64)
_ONE = np.uint64(1)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_COPIES = ((np.int32, np.int32), (np.int32, np.int64), (np.int64, np.int64))
_LONG_LIST = 16 * RANGES


@kernel(*[(writes(np.int64), reads(dtype), _INT64S) for dtype in (np.uint8, np.uint16, np.uint32)])
def add_lookups(keys: Array, codes: Array, table: Array) -> None:
    """Add `table[code]` to each key. A negative key stays -1, and a negative table entry makes it so."""
    for i in range(len(keys)):
        step = table[codes[i]]
        keys[i] = (keys[i] + step) | ((keys[i] | step) >> 63)


@kernel((_INT64S, INT))
def number_keys(keys: Array, space: int) -> tuple[Array, Array]:
    """Give equal keys equal int32 ids, as they first appear, and -1 to negative ones. All are below `space`.

    Also returns the first position of each id.
    """
    ids, firsts, count = np.empty(len(keys), np.int32), np.empty(min(len(keys), space), np.int32), 0
    bits = 1
    while 1 << bits < 2 * len(keys):
        bits += 1
    direct = space <= 4 << bits
    table = np.full(space if direct else 1 << bits, -1, np.int32)
    for i in range(len(keys)):
        if keys[i] < 0:
            ids[i] = -1
            continue
        slot = np.uint64(keys[i])
        if not direct:
            slot = (slot * _GOLDEN) >> np.uint64(64 - bits)
            while table[slot] >= 0 and keys[firsts[table[slot]]] != keys[i]:
                slot = (slot + _ONE) & np.uint64(len(table) - 1)
        if table[slot] < 0:
            table[slot], firsts[count] = count, i
            count += 1
        ids[i] = table[slot]
    return ids, firsts[:count]


@kernel((writes(np.int32), IDS))
def renumber(ids: Array, new_ids: Array) -> None:
    """Replace each id but -1 by `new_ids[id]`."""
    for i in range(len(ids)):
        if ids[i] >= 0:
            ids[i] = new_ids[np.uint32(ids[i])]


@kernel((*_LISTS, writes(np.int64)))
def count_entries(cells: Array, offsets: Array, groups: Array, first: int, sizes: Array) -> None:
    for i in range(len(cells)):
        group = groups[np.uint32(cells[i] - first)]
        if group >= 0:
            sizes[np.uint32(group)] += offsets[i + 1] - offsets[i]


@kernel((*_LISTS, IDS, IDS, writes(np.uint64, 2)))
def mark_codes(
    cells: Array, offsets: Array, groups: Array, first: int, codes: Array, bitmap_of: Array, bitmaps: Array
) -> None:
    """Set the bit of each code in its group's bitmap. A group whose `bitmap_of` is -1 is left out."""
    for i in range(len(cells)):
        group = groups[np.uint32(cells[i] - first)]
        if group >= 0 and bitmap_of[np.uint32(group)] >= 0:
            row = np.uint32(bitmap_of[np.uint32(group)])
            for at in range(np.uint32(offsets[i]), np.uint32(offsets[i + 1])):
                code = np.uint64(np.uint32(codes[at]))
                bitmaps[row, code >> np.uint64(6)] |= _ONE << (code & np.uint64(63))


@kernel(*[(*_LISTS, reads(source), writes(np.int64), writes(target)) for source, target in _COPIES])
def gather_lists(
    cells: Array, offsets: Array, groups: Array, first: int, entries: Array, cursors: Array, out: Array
) -> None:
    """Copy each list to its group's cursor in `out`. A group whose cursor is -1 is left out."""
    for i in range(len(cells)):
        group = groups[np.uint32(cells[i] - first)]
        if group >= 0 and cursors[np.uint32(group)] >= 0:
            to = np.uint64(cursors[np.uint32(group)])
            for at in range(np.uint32(offsets[i]), np.uint32(offsets[i + 1])):
                out[to] = entries[at]
                to += _ONE
            cursors[np.uint32(group)] = to


@kernel((IDS, _INT64S, INT))
def count_distinct_codes(codes: Array, bounds: Array, space: int) -> Array:
    """The number of distinct codes between each two bounds. All codes are below `space`."""
    counts, seen = np.zeros(len(bounds) - 1, np.int64), np.zeros((space + 63) >> 6, np.uint64)
    for group in range(len(counts)):
        start, stop, count = np.uint64(bounds[group]), np.uint64(bounds[group + 1]), np.uint64(0)
        for at in range(start, stop):
            code = np.uint64(np.uint32(codes[at]))
            word, bit = code >> np.uint64(6), code & np.uint64(63)
            count += (~seen[word] >> bit) & _ONE
            seen[word] |= _ONE << bit
        for at in range(start, stop):
            seen[np.uint32(codes[at]) >> np.uint32(6)] = 0
        counts[group] = count
    return counts


@inlined
def _first_at_least(ranges: Array, start: int, stop: int, wanted: int) -> int:
    """A binary search with no branch to mispredict, in a list that is not empty."""
    left = stop - start
    while left > 1:
        half = left >> 1
        start += half * (ranges[np.uint64(start + half - 1)] < wanted)
        left -= half
    return start + int(ranges[np.uint64(start)] < wanted)


@kernel((*_LISTS, reads(np.uint8), IDS, writes(np.int64, 2)))
def count_ranges(
    cells: Array, offsets: Array, groups: Array, first: int, ranges: Array, row_of: Array, counts: Array
) -> None:
    """Count each group's values by range. A group whose `row_of` is -1 is left out."""
    for i in range(len(cells)):
        group = groups[np.uint32(cells[i] - first)]
        if group < 0 or row_of[np.uint32(group)] < 0:
            continue
        row, start, stop = np.uint32(row_of[np.uint32(group)]), signed(offsets[i]), signed(offsets[i + 1])
        if stop - start < _LONG_LIST:
            for at in range(np.uint64(start), np.uint64(stop)):
                counts[row, ranges[at]] += 1
            continue
        while start < stop:
            end = _first_at_least(ranges, start, stop, signed(ranges[start]) + 1)
            counts[row, ranges[start]] += end - start
            start = end


@kernel(
    *[
        (*_LISTS, reads(np.uint8), reads(dtype), IDS, IDS, writes(np.int64), writes(np.int64))
        for dtype in (np.int32, np.int64)
    ]
)
def gather_ranges(
    cells: Array,
    offsets: Array,
    groups: Array,
    first: int,
    ranges: Array,
    values: Array,
    first_wanted: Array,
    wanted: Array,
    cursors: Array,
    out: Array,
) -> None:
    """Copy the values in the ranges that each group wants, to each such range's cursor in `out`.

    A group's ranges lie in `wanted` from its `first_wanted` to the next group's.
    """
    for i in range(len(cells)):
        group = groups[np.uint32(cells[i] - first)]
        if group < 0:
            continue
        start, stop = signed(offsets[i]), signed(offsets[i + 1])
        for each in range(np.uint32(first_wanted[group]), np.uint32(first_wanted[group + 1])):
            at = _first_at_least(ranges, start, stop, signed(wanted[each]))
            while at < stop and ranges[np.uint64(at)] == wanted[each]:
                out[np.uint64(cursors[each])] = values[np.uint64(at)]
                cursors[each] += 1
                at += 1


@called
def _select(values: Array, low: int, high: int, target: int) -> None:
    """Quickselect between two positions, both included. Random pivots keep any order from slowing it."""
    chance = np.uint64(high)
    while low < high:
        chance = chance * _GOLDEN + _ONE
        pivot = values[low + signed(((chance >> np.uint64(32)) * np.uint64(high - low + 1)) >> np.uint64(32))]
        smaller = low
        for at in range(low, high + 1):
            value = values[np.uint64(at)]
            values[np.uint64(at)] = values[np.uint64(smaller)]
            values[np.uint64(smaller)] = value
            smaller += value < pivot
        if target < smaller:
            high = smaller - 1
            continue
        if 4 * (smaller - low) <= high - low:
            # Many values may equal the pivot, and would otherwise be gone over again and again.
            for at in range(smaller, high + 1):
                value = values[np.uint64(at)]
                values[np.uint64(at)] = values[np.uint64(smaller)]
                values[np.uint64(smaller)] = value
                smaller += value == pivot
            if target < smaller:
                return
        low = smaller


@kernel((writes(np.int64), _INT64S, _INT64S, _INT64S))
def select_ranks(values: Array, starts: Array, stops: Array, targets: Array) -> Array:
    """The value that would lie at each target if those from its start to its stop were sorted.

    Targets ascend, so each search can leave out what the one before has put in place.
    """
    picked = np.empty(len(targets), np.int64)
    for i in range(len(targets)):
        low = max(starts[i], targets[i - 1] + 1 if i else 0)
        if low == targets[i]:
            least = low
            for at in range(low, stops[i]):
                least = at if values[at] < values[least] else least
            values[low], values[least] = values[least], values[low]
        elif low < targets[i]:
            _select(values, low, stops[i] - 1, targets[i])
        picked[i] = values[targets[i]]
    return picked
