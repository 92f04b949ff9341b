"""The mesh join: pair up two sides' cells, which are sorted by their join keys and share one packing."""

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
    """For each left cell: its first partner, how many it has, and whether it starts a join key."""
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
    """The left and right position of each pair."""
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
    """Each side has zeros in the other's fields, so a pair's key is the two keys ORed."""
    keys = np.empty((len(masks), len(lefts)), np.uint64)
    for word in range(len(masks)):
        out, a, b, mask = keys[word], left[word], right[word], masks[word]
        for i in range(len(lefts)):
            out[i] = (a[np.uint32(lefts[i])] | b[np.uint32(rights[i])]) & mask
    return keys
