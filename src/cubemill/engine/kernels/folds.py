"""Grouped reductions: fold each row's value into the accumulator of its group.

With `ids` [0, 1, 0] and values [5, 7, 1], the sums are [6, 7]. NULLs are skipped, so a group that has only
NULLs keeps its starting value. `seen` tells such groups from the others.
"""

import numpy as np

from cubemill.engine.kernels.compiler import FLAG, IDS, INT, VALID, Array, kernel, reads

AND, OR, XOR = range(3)


@kernel(*[(reads(dtype), VALID, IDS, INT) for dtype in (np.int8, np.int32, np.int64)])
def sum_integers(values: Array, valid: Array, ids: Array, groups: int) -> tuple[Array, bool]:
    """Sum int8, int32 or int64 values as int64. Also return whether a sum overflowed, and so is wrong."""
    sums = np.zeros(groups, np.int64)
    wrapped = 0
    nullable = len(valid) > 0
    for i in range(len(ids)):
        group = np.uint32(ids[i])
        value = np.int64(values[i]) * valid[i] if nullable else np.int64(values[i])
        before = sums[group]
        # Added as unsigned, because the compiler may assume that signed sums never wrap.
        after = np.int64(np.uint64(before) + np.uint64(value))
        wrapped |= (before ^ after) & (value ^ after)
        sums[group] = after
    return sums, wrapped < 0


@kernel((reads(np.uint64, 2), VALID, IDS, INT))
def sum_limbs(values: Array, valid: Array, ids: Array, groups: int) -> Array:
    """Sum wide integers, each a row of uint64 limbs, into rows of the same width."""
    sums = np.zeros((groups, values.shape[1]), np.uint64)
    for i in range(len(ids)):
        if len(valid) == 0 or valid[i]:
            carry = np.uint64(0)
            for limb in range(values.shape[1]):
                partial = sums[ids[i], limb] + values[i, limb]
                total = partial + carry
                carry = np.uint64(partial < values[i, limb] or total < partial)
                sums[ids[i], limb] = total
    return sums


@kernel((reads(np.float64), VALID, IDS, INT))
def sum_floats(values: Array, valid: Array, ids: Array, groups: int) -> Array:
    """Sum float64 values as float64, in row order."""
    sums = np.zeros(groups, np.float64)
    for i in range(len(ids)):
        if len(valid) == 0 or valid[i]:
            sums[np.uint32(ids[i])] += values[i]
    return sums


@kernel((VALID, IDS, INT))
def seen(valid: Array, ids: Array, groups: int) -> Array:
    """Return the validity of a fold's result: a bool for each group, true if it has a value that is not NULL.

    An empty `valid` gives an empty result. Both mean "no NULLs", since every group has a row.
    """
    met = np.zeros(groups if len(valid) else 0, np.bool_)
    for i in range(len(valid)):
        met[np.uint32(ids[i])] |= valid[i]
    return met


@kernel((reads(np.int64), VALID, IDS, INT, FLAG))
def extreme_rows(ranks: Array, valid: Array, ids: Array, groups: int, largest: bool) -> Array:
    """Arg-min or arg-max: each group's int32 row with the least or greatest int64 rank. All NULL gives -1."""
    flip = -np.int64(largest)
    best = np.empty(groups, np.int64)
    rows = np.full(groups, -1, np.int32)
    for i in range(len(ids)):
        group, rank = np.uint32(ids[i]), ranks[i] ^ flip
        if (len(valid) == 0 or valid[i]) and (rows[group] < 0 or rank < best[group]):
            best[group] = rank
            rows[group] = i
    return rows


@kernel((reads(np.int64, 2), VALID, IDS, INT, INT))
def fold_bits(values: Array, valid: Array, ids: Array, groups: int, operation: int) -> Array:
    """Combine integers, each a row of int64 limbs, with the bitwise AND, OR or XOR that `operation` names."""
    bits = np.full((groups, values.shape[1]), -1 if operation == AND else 0, np.int64)
    for i in range(len(ids)):
        if len(valid) == 0 or valid[i]:
            for limb in range(values.shape[1]):
                if operation == AND:
                    bits[ids[i], limb] &= values[i, limb]
                elif operation == OR:
                    bits[ids[i], limb] |= values[i, limb]
                else:
                    bits[ids[i], limb] ^= values[i, limb]
    return bits


@kernel((reads(np.float64, 2), IDS, INT))
def merge_moments(states: Array, ids: Array, groups: int) -> Array:
    """Merge float64 rows of (count, mean, sum of squared deviations) by Chan's parallel variance formula.

    With two variables, the second's mean and squared deviations follow, and then the co-moment. A row with a
    count of 0 stands for NULL, and is skipped.
    """
    paired = states.shape[1] > 3
    merged = np.zeros((groups, states.shape[1]), np.float64)
    for i in range(len(ids)):
        group, count = np.uint32(ids[i]), states[i, 0]
        if count == 0:
            continue
        before = merged[group, 0]
        share = count / (before + count)
        weight = before * share
        first = states[i, 1] - merged[group, 1]
        merged[group, 0] = before + count
        merged[group, 1] += first * share
        merged[group, 2] += states[i, 2] + first * weight * first
        if paired:
            second = states[i, 3] - merged[group, 3]
            merged[group, 3] += second * share
            merged[group, 4] += states[i, 4] + second * weight * second
            merged[group, 5] += states[i, 5] + first * weight * second
    return merged
