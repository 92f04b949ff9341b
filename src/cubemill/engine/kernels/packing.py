"""Bit packing: move fields' codes into and out of uint64 key words.

Code 0 is NULL, and arithmetic wraps at 64 bits. A field is ORed into its word, so its bits must be zero
before.
"""

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, IDS, KEYS, VALID, WORD, Array, kernel, reads, writes

_WORDS_IN = reads(np.uint64)
_WORDS_OUT = writes(np.uint64)
_BLOCK = 2048


@kernel(*[(_WORDS_OUT, reads(dtype), VALID, WORD, WORD) for dtype in (np.int32, np.int64)])
def pack_offsets(word: Array, ordinals: Array, valid: Array, origin: int, shift: int) -> None:
    """Pack int32 or int64 `ordinals` as frame-of-reference codes, `ordinal - origin`."""
    if len(valid):
        for i in range(len(word)):
            word[i] |= ((np.uint64(np.int64(ordinals[i])) - origin) * np.uint64(valid[i])) << shift
    else:
        for i in range(len(word)):
            word[i] |= (np.uint64(np.int64(ordinals[i])) - origin) << shift


@kernel((_WORDS_OUT, IDS, VALID, _WORDS_IN, WORD))
def pack_lookups(word: Array, indices: Array, valid: Array, codes: Array, shift: int) -> None:
    """Pack int32 dictionary `indices` as `codes[index]`. The index under a NULL may be anything."""
    if len(valid):
        for i in range(len(word)):
            if valid[i]:
                word[i] |= codes[np.uint32(indices[i])] << shift
    else:
        for i in range(len(word)):
            word[i] |= codes[np.uint32(indices[i])] << shift


@kernel((_WORDS_OUT, WORD, _WORDS_IN, WORD, WORD, WORD))
def move_field(target: Array, target_shift: int, source: Array, shift: int, mask: int, step: int) -> None:
    """Copy a field to another word or position, adding `step` to each code but NULL's."""
    for i in range(len(target)):
        code = (source[i] >> shift) & mask
        target[i] |= ((code + step) * np.uint64(code != 0)) << target_shift


@kernel((_WORDS_OUT, WORD, _WORDS_IN, WORD, WORD, _WORDS_IN))
def translate_field(
    target: Array, target_shift: int, source: Array, shift: int, mask: int, to: Array
) -> None:
    """Copy a field to another word or position, replacing each code by `to[code]`."""
    for i in range(len(target)):
        target[i] |= to[(source[i] >> shift) & mask] << target_shift


@kernel(*[(writes(dtype), _WORDS_IN, WORD, WORD, WORD) for dtype in (np.int32, np.int64)])
def unpack_field(out: Array, word: Array, shift: int, mask: int, origin: int) -> Array:
    """Write `code + origin` to the int32 or int64 `out`, and return a bool for each code that is not NULL."""
    valid = np.empty(len(word), np.bool_)
    for i in range(len(word)):
        code = (word[i] >> shift) & mask
        out[i] = code + origin
        valid[i] = code != 0
    return valid


@kernel((_WORDS_IN, WORD, WORD))
def flag_codes(word: Array, shift: int, mask: int) -> Array:
    """A bool for each code up to `mask`, which says whether any key has it."""
    is_used = np.zeros(np.int64(mask) + 1, np.bool_)
    for i in range(len(word)):
        is_used[(word[i] >> shift) & mask] = True
    return is_used


@kernel((KEYS, reads(np.uint64, 2), WORD, FLAG))
def weigh_fields(keys: Array, fields: Array, start: int, add_position: bool) -> Array:
    """For each key, return a uint64: `start`, plus each field's code × weight, plus perhaps its position.

    Each row of `fields` is (word, shift, mask, weight). The weights decide whether the result is a slot
    number or a sort key.
    """
    out = np.empty(keys.shape[1], np.uint64)
    # Field by field inside a block that stays in cache, so that each inner loop is vectorised.
    for begin in range(0, len(out), _BLOCK):
        block = out[begin : begin + _BLOCK]
        for i in range(len(block)):
            block[i] = start + np.uint64((begin + i) * add_position)
        for field in range(len(fields)):
            word = keys[fields[field, 0], begin : begin + _BLOCK]
            shift, mask, weight = fields[field, 1], fields[field, 2], fields[field, 3]
            for i in range(len(block)):
                block[i] += ((word[i] >> shift) & mask) * weight
    return out


@kernel((reads(np.int64),))
def to_two_limbs(values: Array) -> Array:
    """Sign-extend int64 values to 128 bits, as a flat int64 array of twice the length."""
    limbs = np.empty(2 * len(values), np.int64)
    for i in range(len(values)):
        limbs[2 * i], limbs[2 * i + 1] = values[i], values[i] >> 63
    return limbs


@kernel((reads(np.int64, 2),))
def fits_one_word(limbs: Array) -> bool:
    """Whether every integer, each a row of int64 limbs, fits in 64 bits, including any under a NULL."""
    spill = 0
    for i in range(len(limbs)):
        for limb in range(1, limbs.shape[1]):
            spill |= limbs[i, limb] ^ (limbs[i, 0] >> 63)
    return spill == 0
