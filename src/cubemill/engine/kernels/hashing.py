"""The partition hash, and the counting sort that puts rows in bucket order.

The hash is part of the shuffle format: a change here needs a new format version. Hashes are uint64. An
integer hashes alike at every width. NULL hashes to 0, which the caller sees to where a kernel is given values
rather than codes.
"""

import numpy as np

from cubemill.engine.kernels.compiler import INT, WORD, Array, allocating, inlined, kernel, reads, writes

_WORDS_IN = reads(np.uint64)
_WORDS_OUT = writes(np.uint64)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(x: np.uint64) -> np.uint64:
    """SplitMix64's finaliser, which leaves 0 as it is."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel((reads(np.int64, 2),))
def hash_integers(limbs: Array) -> Array:
    """Hash integers, each a row of int64 limbs. Limbs that only extend the sign do not change the hash."""
    out = np.empty(len(limbs), np.uint64)
    for i in range(len(limbs)):
        high = np.uint64(0)
        for limb in range(1, limbs.shape[1]):
            high = _mix(high ^ np.uint64(limbs[i, limb] ^ (limbs[i, 0] >> 63)))
        out[i] = _mix((np.uint64(limbs[i, 0]) ^ high) + _GOLDEN)
    return out


@kernel((reads(np.uint8), reads(np.int64)))
def hash_bytes(data: Array, offsets: Array) -> Array:
    """Hash the strings of an Arrow binary array, given as its uint8 data and int64 offsets."""
    out = np.empty(len(offsets) - 1, np.uint64)
    for i in range(len(out)):
        state = _GOLDEN
        for position in range(offsets[i], offsets[i + 1]):
            state = (state ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        out[i] = _mix(state)
    return out


@kernel((_WORDS_OUT, _WORDS_IN, WORD, WORD, WORD, WORD))
def add_offset_hashes(total: Array, word: Array, shift: int, mask: int, origin: int, weight: int) -> None:
    """Add to `total` the hash of a frame-of-reference field's value, `code + origin`, times `weight`."""
    for i in range(len(total)):
        code = (word[i] >> shift) & mask
        total[i] += _mix(code + origin + _GOLDEN) * weight * np.uint64(code != 0)


@kernel((_WORDS_OUT, _WORDS_IN, WORD, WORD, _WORDS_IN))
def add_listed_hashes(total: Array, word: Array, shift: int, mask: int, hashes: Array) -> None:
    """Add to `total` the hash of a dictionary field's value, which is `hashes[code]`."""
    for i in range(len(total)):
        total[i] += hashes[(word[i] >> shift) & mask]


@kernel((_WORDS_IN, WORD))
def buckets_of(hashes: Array, buckets: int) -> Array:
    """Map hashes evenly to int32 buckets, from 0 to `buckets - 1`."""
    out = np.empty(len(hashes), np.int32)
    for i in range(len(out)):
        out[i] = ((_mix(hashes[i]) >> np.uint64(32)) * buckets) >> np.uint64(32)
    return out


@allocating
def _starts(bucket_of: Array, buckets: int) -> Array:
    sizes = np.zeros(buckets + 1, np.int64)
    for i in range(len(bucket_of)):
        sizes[np.uint32(bucket_of[i] + 1)] += 1
    return np.cumsum(sizes)


@kernel((reads(np.int32), INT))
def order_by_bucket(bucket_of: Array, buckets: int) -> tuple[Array, Array]:
    """A stable counting sort. Return the int32 rows in bucket order, and each bucket's int64 start.

    The number of rows comes after the last start: buckets [1, 0, 1] give rows [1, 0, 2] and starts [0, 1, 3].
    """
    starts = _starts(bucket_of, buckets)
    cursors, order = starts.astype(np.uint32), np.empty(len(bucket_of), np.int32)
    for i in range(len(bucket_of)):
        bucket = np.uint32(bucket_of[i])
        order[cursors[bucket]] = i
        cursors[bucket] += np.uint32(1)
    return order, starts


@kernel((_WORDS_IN, reads(np.int32), INT))
def words_by_bucket(words: Array, bucket_of: Array, buckets: int) -> tuple[Array, Array]:
    """Like `order_by_bucket`, but return the uint64 words themselves, in half the time of gathering them."""
    starts = _starts(bucket_of, buckets)
    cursors, moved = starts.astype(np.uint32), np.empty(len(words), np.uint64)
    for i in range(len(words)):
        bucket = np.uint32(bucket_of[i])
        moved[cursors[bucket]] = words[i]
        cursors[bucket] += np.uint32(1)
    return moved, starts
