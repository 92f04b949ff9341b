"""Divide a layout's sorted rows into data units."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, Array, kernel, reads


@kernel((reads(np.bool_), reads(np.int64), IDS, INT, INT, INT))
def unit_boundaries(
    starts_key: Array, sizes: Array, group_ids: Array, most_rows: int, most_bytes: int, most_groups: int
) -> Array:
    """Return the int64 row at which each unit starts, and then the number of rows.

    For each row, `starts_key` says whether its partition key is new, `sizes` gives its bytes, and `group_ids`
    numbers its `sort_by` values. A unit ends between two keys, before it would pass a limit. Only a key that
    passes a limit by itself is split, into units of its own.
    """
    stamps = np.full(group_ids.max() + 1, -1, np.int64)
    bounds = [0]
    while bounds[-1] < len(sizes):
        first = row = boundary = bounds[-1]
        size = groups = 0
        while row < len(sizes):
            if row > first and starts_key[row]:
                boundary = row
                if not starts_key[first]:
                    break
            size += sizes[row]
            groups += stamps[group_ids[row]] != first
            stamps[group_ids[row]] = first
            if row > first and (row - first >= most_rows or size > most_bytes or groups > most_groups):
                break
            row += 1
        bounds.append(row if row == len(sizes) or boundary == first else boundary)
    return np.array(bounds)
