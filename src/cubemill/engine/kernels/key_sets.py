"""A set of integer keys as an array of flags, for semi-join reduction."""

import numpy as np

from cubemill.engine.kernels.compiler import INT, Array, kernel, reads

_FLAGS = reads(np.bool_)


@kernel((reads(np.int32), INT, _FLAGS), (reads(np.int64), INT, _FLAGS))
def flagged_positions(values: Array, low: int, flags: Array) -> Array:
    """The int32 positions of the values for which `flags[value - low]` is set. The last flag must not be.

    It knows nothing of NULL, so a NULL's position may be among them.
    """
    positions = np.empty(len(values) + 1, np.int32)
    found, last = 0, np.uint64(len(flags) - 1)
    for position in range(len(values)):
        positions[found] = position
        # A value below `low` wraps around, and so meets the last flag too.
        found += flags[min(np.uint64(values[position]) - np.uint64(low), last)]
    return positions[:found]
