"""Keep a memory-mapped file from counting as the process's memory once it has been read."""

import ctypes
import mmap
import sys

import pyarrow as pa

from cubemill.engine.storage.checksummed import ChecksummedFile

if sys.platform == "linux":
    _madvise = ctypes.CDLL(None).madvise
    _madvise.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)


def release_pages(source: pa.NativeFile) -> None:
    """Unmap the pages that have been touched. They stay in the page cache, and can be read again."""
    if isinstance(source, ChecksummedFile):
        source = source.stored
    # Any other memory would be zeroed.
    if sys.platform != "linux" or not isinstance(source, pa.MemoryMappedFile):
        return
    position = source.tell()
    source.seek(0)
    start = source.read_buffer(1).address
    source.seek(position)
    _madvise(start, source.size(), mmap.MADV_DONTNEED)
