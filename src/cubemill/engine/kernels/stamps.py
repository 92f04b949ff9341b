"""Count distinct members without sets."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, KEYS, Array, kernel, reads, writes

_TABLE = reads(np.uint32, 2)
_OFFSETS = reads(np.uint32)


@kernel(
    (writes(np.uint32), KEYS, reads(np.uint64), IDS, reads(np.uint64, 2), _TABLE, _TABLE, _OFFSETS, _OFFSETS)
)
def count_members(
    counts: Array,
    keys: Array,
    context_masks: Array,
    member_starts: Array,
    fields: Array,
    fixed_strides: Array,
    context_strides: Array,
    count_offsets: Array,
    stamp_offsets: Array,
) -> None:
    """Add one to each cell that a member reaches. A stamp on the cell names the last member to reach it.

    A member's rows are adjacent, and `member_starts` ends with the number of rows. `fields` has a row of
    (word, shift, mask, lowest code) for each field that is fixed per member, then for each context field.
    The stride tables have a row for each such field and a column for each cuboid. Stamps are indexed by the
    context fields alone, so they stay in cache; `stamp_offsets` ends with their total.
    """
    cuboids = context_strides.shape[1]
    stamps = np.full(stamp_offsets[-1], -1, np.int32)
    bases = np.empty(cuboids, np.uint32)
    slots = np.empty(cuboids, np.uint32)
    for member in range(len(member_starts) - 1):
        first = member_starts[member]
        for cuboid in range(cuboids):
            bases[cuboid] = count_offsets[cuboid] - stamp_offsets[cuboid]
        for field in range(len(fixed_strides)):
            code = ((keys[fields[field, 0], first] >> fields[field, 1]) & fields[field, 2]) - fields[field, 3]
            for cuboid in range(cuboids):
                bases[cuboid] += np.uint32(code) * fixed_strides[field, cuboid]

        for row in range(first, member_starts[member + 1]):
            repeated = row > first
            for word in range(len(context_masks)):
                repeated &= (keys[word, row] ^ keys[word, row - 1]) & context_masks[word] == 0
            if repeated:
                continue
            for cuboid in range(cuboids):
                slots[cuboid] = stamp_offsets[cuboid]
            for index in range(len(context_strides)):
                field = len(fixed_strides) + index
                code = ((keys[fields[field, 0], row] >> fields[field, 1]) & fields[field, 2]) - fields[
                    field, 3
                ]
                for cuboid in range(cuboids):
                    slots[cuboid] += np.uint32(code) * context_strides[index, cuboid]
            for cuboid in range(cuboids):
                slot = slots[cuboid]
                counts[np.uint32(bases[cuboid] + slot)] += np.uint32(stamps[slot] != member)
                stamps[slot] = member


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
