"""Group rows by entity without sorting. An entity is what a distinct count counts, such as a user."""

import numpy as np

from cubemill.engine.kernels.compiler import KEYS, WORD, Array, inlined, kernel, reads

_FIRST_BITS = 12
_SLOTS_PER_ENTITY = 4


@inlined
def _slot(table: Array, codes: Array, code: int, bits: int) -> np.uint64:
    """Where the code's id is, or else the empty slot for it. Mixing twice scatters evenly spaced codes."""
    mixed = code * np.uint64(0x9E3779B97F4A7C15)
    slot = ((mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(64 - bits)
    while table[slot] and codes[table[slot]] != code:
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot


@kernel((reads(np.uint64), WORD, WORD))
def number_entities(word: Array, shift: int, mask: int) -> tuple[Array, int]:
    """Give a field's codes dense int32 ids in order of appearance, using an open-addressing hash table.

    NULL is 0 and the others count from 1, so codes [9, 0, 4, 9] get [1, 0, 2, 1]. Also returns one more than
    the last id.
    """
    ids, codes = np.empty(len(word), np.int32), np.empty(len(word) + 1, np.uint64)
    row, count, bits = 0, 1, _FIRST_BITS
    while row < len(word):
        table = np.zeros(1 << bits, np.uint32)
        for known in range(1, count):
            table[_slot(table, codes, codes[known], bits)] = known
        while row < len(word) and count * _SLOTS_PER_ENTITY < len(table):
            code = (word[np.uint64(row)] >> shift) & mask
            slot = _slot(table, codes, code, bits)
            if not table[slot] and code:
                table[slot], codes[count] = count, code
                count += 1
            ids[np.uint64(row)] = table[slot]
            row += 1
        bits += 2
    return ids, count


@kernel((KEYS, reads(np.int64)))
def varying_bits(keys: Array, starts: Array) -> Array:
    """For each key word and entity, a uint64 with the bits set in which the entity's rows differ.

    An entity's rows are adjacent. `starts` has each entity's first row, and ends with the number of rows.
    """
    varying = np.empty((len(keys), len(starts) - 1), np.uint64)
    for word in range(len(keys)):
        own = keys[word]
        for entity in range(len(starts) - 1):
            first, bits = own[np.uint64(starts[entity])], np.uint64(0)
            for row in range(starts[entity] + 1, starts[entity + 1]):
                bits |= own[np.uint64(row)] ^ first
            varying[word, entity] = bits
    return varying
