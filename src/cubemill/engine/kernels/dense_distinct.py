"""Count distinct entities in dense arrays, with no set for each cell.

Rows come grouped by entity, such as by user. Each cell has a count and a stamp, which is the last entity that
was counted in it. A row adds one to its cell only if the stamp is another entity's.
"""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, KEYS, Array, inlined, kernel, reads, writes

_OFFSETS = reads(np.uint32)
_BLOCK = 1024


@kernel((writes(np.uint32), KEYS, IDS, reads(np.uint64, 2), INT, reads(np.uint32, 2), _OFFSETS, _OFFSETS))
def count_entities(
    counts: Array,
    keys: Array,
    entity_starts: Array,
    fields: Array,
    fixed: int,
    strides: Array,
    count_offsets: Array,
    stamp_offsets: Array,
) -> None:
    """Add one to the uint32 count of each cell that an entity has a row in, for several cuboids at once.

    - `entity_starts` has each entity's first row, and then the end of the last entity. Rows with a NULL
      entity must be left out. A NULL dimension is a code like any other.
    - `fields` has a row of (word, shift, mask, lowest code) for each dimension. The first `fixed` of them
      have one value for each entity, as a user's country might.
    - `strides` has a row for each dimension and a column for each cuboid, with 0 where it is rolled up.
    - `count_offsets` and `stamp_offsets` give where each cuboid's part starts, and end with the total. Stamps
      are indexed only by the dimensions that are not fixed, so they stay in cache.
    """
    first, rows = entity_starts[0], entity_starts[-1] - entity_starts[0]
    starts_entity = np.zeros(rows + 1, np.uint8)
    for start in entity_starts:
        starts_entity[np.uint32(start - first)] = 1
    stamps = np.zeros(stamp_offsets[-1], np.int32)
    codes, entities = np.empty((len(fields), _BLOCK), np.uint32), np.empty(_BLOCK, np.int32)
    slots, cells = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    entity = 0
    # Cuboid by cuboid inside a block that stays in cache, so that all but the last loop are vectorised.
    for begin in range(0, rows, _BLOCK):
        size = min(_BLOCK, rows - begin)
        for i in range(size):
            entity += starts_entity[np.uint32(begin + i)]
            entities[i] = entity
        for field in range(len(fields)):
            word, own = keys[fields[field, 0], first + begin :], codes[field]
            shift, mask, lowest = fields[field, 1], fields[field, 2], fields[field, 3]
            for i in range(size):
                own[i] = ((word[i] >> shift) & mask) - lowest
        for cuboid in range(strides.shape[1]):
            _weigh(slots, stamp_offsets[cuboid], codes, strides, cuboid, fixed, len(fields))
            _weigh(cells, count_offsets[cuboid] - stamp_offsets[cuboid], codes, strides, cuboid, 0, fixed)
            for i in range(size):
                slot, own_entity = slots[i], entities[i]
                counts[np.uint32(cells[i] + slot)] += np.uint32(stamps[slot] != own_entity)
                stamps[slot] = own_entity


@inlined
def _weigh(out: Array, start: int, codes: Array, strides: Array, cuboid: int, low: int, high: int) -> None:
    """Write each row's slot in a cuboid: `start` plus code × stride for the fields from `low` to `high`."""
    for i in range(_BLOCK):
        out[i] = start
    for field in range(low, high):
        own, stride = codes[field], strides[field, cuboid]
        if stride:
            for i in range(_BLOCK):
                out[i] += own[i] * stride


@kernel((_OFFSETS, reads(np.uint64, 2), INT))
def list_counted(counts: Array, fields: Array, words: int) -> tuple[Array, Array]:
    """Return the packed keys and the int64 counts of the slots whose count is not zero.

    A slot's number is a mixed-radix number. `fields` has a row of (word, shift, radix, lowest code) for each
    of its digits, most significant first.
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
