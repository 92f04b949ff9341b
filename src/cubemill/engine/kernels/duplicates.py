"""Find the keys that repeat a recent one, with a hash table that is small enough to stay in cache."""

import numpy as np

from cubemill.engine.kernels.compiler import KEYS, Array, kernel

_SLOT_BITS = 15
_BLOCK = 1024
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel((KEYS,))
def rows_to_keep(keys: Array) -> Array:
    """The int32 rows, in order, less most of those whose key a recent row has too.

    Each slot remembers only the last row that hashed to it. So some duplicates stay, but a key's first row
    always does. Keys [7, 3, 7, 7] give rows [0, 1].
    """
    latest = np.zeros(1 << _SLOT_BITS, np.uint32)
    rows, kept = np.empty(keys.shape[1], np.int32), np.uint32(0)
    mixed, differences = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    earlier = np.empty(_BLOCK, np.uint32)
    # A step at a time over a block, so that each loop is simple however many words a key has.
    for begin in range(0, len(rows), _BLOCK):
        size = min(_BLOCK, len(rows) - begin)
        mixed[:], differences[:] = 0, 0
        differences[0] = begin == 0
        for word in range(len(keys)):
            own = keys[word, begin:]
            for i in range(size):
                product = (mixed[i] ^ own[i]) * _GOLDEN
                mixed[i] = (product ^ (product >> np.uint64(32))) * _GOLDEN
        for i in range(size):
            slot = mixed[i] >> np.uint64(64 - _SLOT_BITS)
            # An unused slot names the first row, which is as good an earlier row as any.
            earlier[i], latest[slot] = latest[slot], begin + i
        for word in range(len(keys)):
            every, own = keys[word], keys[word, begin:]
            for i in range(size):
                differences[i] |= every[earlier[i]] ^ own[i]
        for i in range(size):
            rows[kept] = begin + i
            kept += np.uint32(differences[i] != 0)
    return rows[:kept]
