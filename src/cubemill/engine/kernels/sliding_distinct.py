"""Count the distinct codes in many ranges of groups, in one pass, however much the ranges overlap."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, Array, kernel, reads, writes

_INT64S = reads(np.int64)


@kernel((IDS, _INT64S, INT, writes(np.uint32), writes(np.int64), _INT64S, _INT64S, writes(np.int64)))
def count_in_ranges(
    codes: Array,
    bounds: Array,
    first: int,
    last_seen: Array,
    latest: Array,
    starts: Array,
    stops: Array,
    counts: Array,
) -> None:
    """Walk the groups from `first` on, whose int32 codes lie between `bounds`.

    `last_seen` has the last group of each code, and `latest` how many codes each group is the last of. Both
    count groups from 1, start as zeros, and carry over to the next call. Once a range's last group has been
    walked, its distinct codes are those last seen within it. Each range adds that to its count. Ranges are
    half-open, not empty, and sorted by `stops`, which all lie among the groups of this call.
    """
    asked = 0
    for position in range(len(bounds) - 1):
        group = first + position + 1
        latest[group] = bounds[position + 1] - bounds[position]
        for at in range(np.uint64(bounds[position]), np.uint64(bounds[position + 1])):
            code = np.uint32(codes[at])
            latest[last_seen[code]] -= 1
            last_seen[code] = group
        while asked < len(stops) and stops[asked] == group:
            counts[asked] += latest[starts[asked] + 1 : group + 1].sum()
            asked += 1
