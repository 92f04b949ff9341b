"""The partition-and-prune step of an iceberg cube, as in the BUC algorithm."""

import numba
import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, Array, kernel, reads


@kernel((IDS, IDS, INT, IDS, INT, reads(np.float64), numba.float64))
def refine(
    rows: Array, ids: Array, groups: int, codes: Array, radix: int, weights: Array, least: float
) -> tuple[Array, Array, Array]:
    """Split groups by one more dimension, and drop the new groups whose total weight is below `least`.

    `rows` are positions in `codes` and `weights`, and `ids` are those rows' present groups. The dimension's
    int32 `codes` are below `radix`, and NULL is a code like any other. The float64 `weights` are never
    negative. Returns, as int32, the rows that are left, their new groups, and one row of each new group.
    """
    slots = np.empty(len(rows), np.uint32)
    totals = np.zeros(groups * radix, np.float64)
    for i in range(len(rows)):
        row = np.uint32(rows[i])
        slots[i] = ids[i] * radix + codes[row]
        totals[slots[i]] += weights[row]
    numbers = np.empty(len(totals), np.int32)
    found = 0
    for slot in range(len(totals)):
        numbers[slot] = found if totals[slot] >= least else -1
        found += totals[slot] >= least
    kept, kept_ids = np.empty(len(rows) + 1, np.int32), np.empty(len(rows) + 1, np.int32)
    # The first place takes the rows of dropped parts, which saves a branch.
    examples = np.empty(found + 1, np.int32)
    count = 0
    for i in range(len(rows)):
        number = numbers[slots[i]]
        kept[np.uint32(count)], kept_ids[np.uint32(count)] = rows[i], number
        examples[np.uint32(number + 1)] = rows[i]
        count += number >= 0
    return kept[:count], kept_ids[:count], examples[1:]
