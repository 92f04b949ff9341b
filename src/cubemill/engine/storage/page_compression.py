"""Decompress Parquet pages: Snappy with our own kernel, and zstd with Arrow's library."""

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels import snappy
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.words import UNKNOWN

COMPRESSIONS = ("UNCOMPRESSED", "SNAPPY", "ZSTD")


def decompress_pages(compression: str, chunk: Array, pages: Array, out: Array) -> int:
    """Decompress as many pages as fit in `out`, end to end, and return their number, or `UNKNOWN`."""
    if compression != "ZSTD":
        return snappy.decompress_pages(chunk, pages, out)
    codec, done = pa.Codec("zstd"), 0
    fitting = pages[: np.searchsorted(np.cumsum(pages["uncompressed"]), len(out), "right")]
    for start, stored, size, bare in fitting[["start", "stored", "uncompressed", "bare"]].tolist():
        if bare > size or bare == stored != size:
            return UNKNOWN
        out[done : done + bare] = chunk[start : start + bare]
        if bare < stored:
            try:
                plain = codec.decompress(chunk[start + bare : start + stored], size - bare)
            except OSError:
                return UNKNOWN
            out[done + bare : done + size] = np.frombuffer(plain, np.uint8)
        done += size
    return len(fitting)
