"""Pick one entry for each pair of a group and a code, without sorting the entries."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, VALID, Array, kernel, reads

_INT64S = reads(np.int64)


@kernel((_INT64S, _INT64S, IDS, IDS, VALID, INT))
def first_entries(
    starts: Array, stops: Array, groups: Array, codes: Array, valid: Array, space: int
) -> Array:
    """For each entry, its group if it is the first valid one there with its code, and otherwise -1.

    Each list is a range of `codes`, which are all below `space`. One group's lists must be adjacent.
    """
    owners, stamps = np.full(len(codes), -1, np.int32), np.full(space, -1, np.int32)
    for i in range(len(groups)):
        group = groups[i]
        for at in range(np.uint64(starts[i]), np.uint64(stops[i])):
            code = np.uint32(codes[at])
            if stamps[code] != group and (len(valid) == 0 or valid[at]):
                stamps[code] = owners[at] = group
    return owners
