"""Encode dictionary indices in Parquet's hybrid of run-length encoding and bit packing."""

import numpy as np

from cubemill.engine.kernels.compiler import IDS, INT, Array, kernel

_GROUP = 8
_MOST_PACKED_GROUPS = 63
"""As many as a header of one byte can count."""


@kernel((IDS, INT))
def encode_runs(indices: Array, bits: int) -> Array:
    """The bytes for int32 `indices` of `bits` bits each, from 1 to 31.

    They are taken in groups of 8. A group of one value starts a run, and any other is bit-packed.
    """
    count = len(indices)
    out = np.empty((count // _GROUP + 1) * (bits + 2), np.uint8)
    start = at = header = packed = 0
    while start < count:
        first, end = indices[start], start
        while end + _GROUP <= count:
            differs = 0
            for step in range(_GROUP):
                differs |= indices[np.uint64(end + step)] ^ first
            if differs:
                break
            end += _GROUP
        if end > start:
            length = (end - start) << 1
            while length > 127:
                out[at], at, length = length & 127 | 128, at + 1, length >> 7
            out[at], at = length, at + 1
            for shift in range(0, bits, 8):
                out[at], at = first >> shift & 255, at + 1
            start, packed = end, 0
            continue
        if packed in (0, _MOST_PACKED_GROUPS):
            header, at, packed = at, at + 1, 0
        packed += 1
        out[header] = packed << 1 | 1
        held, filled = np.int64(0), 0
        for step in range(_GROUP):
            # The last group is padded with its last index.
            held |= np.int64(indices[np.uint64(min(start + step, count - 1))]) << filled
            filled += bits
            while filled >= 8:
                out[np.uint64(at)], at, held, filled = held & 255, at + 1, held >> 8, filled - 8
        start += _GROUP
    return out[:at]
