"""Memory-mapped objects, whose blocks are checked against their checksums when they are first read."""

import errno
import mmap
import os
import tempfile
import threading
from pathlib import Path

import numpy as np
import pyarrow as pa
import xxhash

from cubemill.engine.errors import DamagedObject, MissingObject, StoreFull
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.checksummed import unverified
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.store import Store

_FETCH_BYTES = 32 << 20


class MappedObject:
    """The first `size` bytes of an object. Call `require` on a range before reading it from `memory`.

    An object in a directory is mapped where it lies. Any other is copied, a block at a time, to a sparse
    file in `folder`. That file has no name, so it goes with this object, or with the process.
    """

    def __init__(
        self, store: Store, key: str, size: int, block_bytes: int, checksums: bytes, folder: Path | None
    ) -> None:
        store = unverified(store)
        self._store, self._key, self._block_bytes = store, key, block_bytes
        self._checksums = np.frombuffer(checksums, "<u8")
        self._verified = np.zeros(len(self._checksums), np.bool_)
        self._lock = threading.Lock()
        self._path = store.root / key if isinstance(store, DirectoryStore) else None
        self._stamp = self._read_stamp()
        self._copy: int | None = None
        self.verified_bytes = 0
        if self._path:
            with store.open(key) as file:
                self.memory = file.read_buffer(size)
            if self.memory.size != size:
                raise DamagedObject(key)
            return
        if folder:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as copy:
            copy.truncate(max(size, 1))
            self._copy = os.dup(copy.fileno())
        self.memory = pa.py_buffer(mmap.mmap(self._copy, 0, access=mmap.ACCESS_READ)).slice(0, size)

    def __del__(self) -> None:
        if (copy := getattr(self, "_copy", None)) is not None:
            os.close(copy)

    def is_unchanged(self) -> bool:
        """False once a local file has been written to, so that what was verified no longer counts."""
        return self._read_stamp() == self._stamp

    def require(self, start: int, stop: int) -> None:
        first, end = start // self._block_bytes, -(-stop // self._block_bytes)
        if not self._verified[first:end].all():
            self._load(np.arange(first, end))

    def require_each(self, starts: Array, stops: Array) -> None:
        edges = np.bincount(starts // self._block_bytes, minlength=len(self._verified) + 1)
        edges -= np.bincount(-(-stops // self._block_bytes), minlength=len(edges))
        self._load(np.flatnonzero(np.cumsum(edges)))

    def _load(self, blocks: Array) -> None:
        with self._lock:
            blocks = blocks[~self._verified[blocks]]
            at_once = max(1, _FETCH_BYTES // self._block_bytes)
            for start in range(0, len(blocks), at_once):
                if self._copy is not None:
                    self._fetch(blocks[start : start + at_once], self._copy)
                self._verify(blocks[start : start + at_once])

    def _fetch(self, blocks: Array, copy: int) -> None:
        ranges = []
        for adjacent in np.split(blocks, np.flatnonzero(np.diff(blocks) > 1) + 1):
            start = int(adjacent[0]) * self._block_bytes
            ranges.append((start, min(len(adjacent) * self._block_bytes, self.memory.size - start)))
        full = StoreFull("The disk that caches the store's files is full. Free some space and retry.")
        for (start, _), data in zip(ranges, self._store.read_ranges(self._key, ranges), strict=True):
            try:
                if os.pwrite(copy, data, start) < data.size:
                    raise full
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise full from error
                raise

    def _verify(self, blocks: Array) -> None:
        memory = memoryview(self.memory)
        for block, checksum in zip(blocks.tolist(), self._checksums[blocks].tolist(), strict=True):
            data = memory[block * self._block_bytes : (block + 1) * self._block_bytes]
            if xxhash.xxh3_64_intdigest(data) != checksum:
                raise DamagedObject(self._key)
            self.verified_bytes += len(data)
        self._verified[blocks] = True

    def _read_stamp(self) -> tuple[int, ...]:
        try:
            found = self._path.stat() if self._path else None
        except FileNotFoundError:
            raise MissingObject(self._key) from None
        return (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns) if found else ()
