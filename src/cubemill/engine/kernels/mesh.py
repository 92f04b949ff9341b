"""The merge join inside a mesh join. Both sides' cells are sorted by join key, and have the same packing.

Join keys are the bits under `masks`. Equal NULL codes would match, so the caller drops NULL keys first.
"""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, KEYS, Array, inlined, kernel, reads


@inlined
def _compare(left: Array, i: int, right: Array, j: int, masks: Array) -> int:
    for word in range(len(masks)):
        a, b = left[word, i] & masks[word], right[word, j] & masks[word]
        if a != b:
            return -1 if a < b else 1
    return 0


@kernel((KEYS, KEYS, reads(np.uint64)))
def match_keys(left: Array, right: Array, masks: Array) -> tuple[Array, Array, Array]:
    """For each left cell: its first match on the right, its number of matches, and whether its key is new.

    The first two are int32, and the last is bool.
    """
    firsts = np.empty(left.shape[1], np.int32)
    counts = np.empty(left.shape[1], np.int32)
    starts = np.empty(left.shape[1], np.bool_)
    first = end = 0
    for i in range(left.shape[1]):
        starts[i] = i == 0 or _compare(left, i, left, i - 1, masks) != 0
        if starts[i]:
            first = end
            while first < right.shape[1] and _compare(left, i, right, first, masks) > 0:
                first += 1
            end = first
            while end < right.shape[1] and _compare(left, i, right, end, masks) == 0:
                end += 1
        firsts[i], counts[i] = first, end - first
    return firsts, counts, starts


@kernel((IDS, IDS))
def list_pairs(firsts: Array, counts: Array) -> tuple[Array, Array]:
    """Expand the result of `match_keys` into the int32 left and right positions of every matching pair."""
    total = counts.astype(np.int64).sum()
    lefts, rights = np.empty(total + 8, np.int32), np.empty(total + 8, np.int32)
    pair = 0
    for i in range(len(firsts)):
        # Eight at a time, overshooting: most cells have fewer partners, so the branch is predictable.
        for done in range(0, counts[i], 8):
            for step in range(8):
                lefts[np.uint64(pair + done + step)] = i
                rights[np.uint64(pair + done + step)] = firsts[i] + done + step
        pair += counts[i]
    return lefts[:total], rights[:total]


@kernel((KEYS, IDS, KEYS, IDS, reads(np.uint64)))
def pair_keys(left: Array, lefts: Array, right: Array, rights: Array, masks: Array) -> Array:
    """Return the packed key of each pair. Each side has zeros in the other's fields, so the two are ORed."""
    keys = np.empty((len(masks), len(lefts)), np.uint64)
    for word in range(len(masks)):
        out, a, b, mask = keys[word], left[word], right[word], masks[word]
        for i in range(len(lefts)):
            out[i] = (a[np.uint32(lefts[i])] | b[np.uint32(rights[i])]) & mask
    return keys
