"""Count distinct members without sets."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, KEYS, Array, inlined, kernel, reads, writes

_OFFSETS = reads(np.uint32)
_BLOCK = 1024


@kernel((writes(np.uint32), KEYS, IDS, reads(np.uint64, 2), INT, reads(np.uint32, 2), _OFFSETS, _OFFSETS))
def count_entities(
    counts: Array,
    keys: Array,
    member_starts: Array,
    fields: Array,
    fixed: int,
    strides: Array,
    count_offsets: Array,
    stamp_offsets: Array,
) -> None:
    """Add one to each cell that a member reaches. A stamp on the cell names the last member to reach it.

    A member's rows are adjacent, and `member_starts` ends with the end of the last one's. `fields` has a row
    of (word, shift, mask, lowest code) for each field, of which the first `fixed` are fixed per member.
    `strides` has a row for each field and a column for each cuboid. Stamps are indexed by the other fields
    alone, so they stay in cache; `stamp_offsets` ends with their total.
    """
    first, rows = member_starts[0], member_starts[-1] - member_starts[0]
    starts_member = np.zeros(rows + 1, np.uint8)
    for start in member_starts:
        starts_member[np.uint32(start - first)] = 1
    stamps = np.zeros(stamp_offsets[-1], np.int32)
    codes, members = np.empty((len(fields), _BLOCK), np.uint32), np.empty(_BLOCK, np.int32)
    slots, cells = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    member = 0
    # Cuboid by cuboid inside a block that stays in cache, so that all but the last loop are vectorised.
    for begin in range(0, rows, _BLOCK):
        size = min(_BLOCK, rows - begin)
        for i in range(size):
            member += starts_member[np.uint32(begin + i)]
            members[i] = member
        for field in range(len(fields)):
            word, own = keys[fields[field, 0], first + begin :], codes[field]
            shift, mask, lowest = fields[field, 1], fields[field, 2], fields[field, 3]
            for i in range(size):
                own[i] = ((word[i] >> shift) & mask) - lowest
        for cuboid in range(strides.shape[1]):
            _weigh(slots, stamp_offsets[cuboid], codes, strides, cuboid, fixed, len(fields))
            _weigh(cells, count_offsets[cuboid] - stamp_offsets[cuboid], codes, strides, cuboid, 0, fixed)
            for i in range(size):
                slot, own_member = slots[i], members[i]
                counts[np.uint32(cells[i] + slot)] += np.uint32(stamps[slot] != own_member)
                stamps[slot] = own_member


@inlined
def _weigh(out: Array, start: int, codes: Array, strides: Array, cuboid: int, low: int, high: int) -> None:
    for i in range(_BLOCK):
        out[i] = start
    for field in range(low, high):
        own, stride = codes[field], strides[field, cuboid]
        if stride:
            for i in range(_BLOCK):
                out[i] += own[i] * stride


@kernel((_OFFSETS, reads(np.uint64, 2), INT))
def list_counted(counts: Array, fields: Array, words: int) -> tuple[Array, Array]:
    """The keys and counts of the slots that are not zero.

    `fields` has a row of (word, shift, radix, lowest code) for each digit of a slot, most significant first.
    """
    keys = np.empty((words, np.count_nonzero(counts)), np.uint64)
    found = np.empty(keys.shape[1], np.int64)
    key = np.zeros(words, np.uint64)
    digits = np.zeros(len(fields), np.uint64)
    for field in range(len(fields)):
        key[fields[field, 0]] += fields[field, 3] << fields[field, 1]
    listed = 0
    for slot in range(len(counts)):
        if counts[slot]:
            for word in range(words):
                keys[word, listed] = key[word]
            found[listed] = counts[slot]
            listed += 1
        # An odometer, which needs no division.
        for field in range(len(fields) - 1, -1, -1):
            digits[field] += np.uint64(1)
            if digits[field] < fields[field, 2]:
                key[fields[field, 0]] += np.uint64(1) << fields[field, 1]
                break
            key[fields[field, 0]] -= (digits[field] - np.uint64(1)) << fields[field, 1]
            digits[field] = 0
    return keys, found
