"""A read-through LRU cache on local disk, for byte ranges of a remote store's objects."""

import hashlib
import os
import secrets
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from cubemill.engine.storage.store import Store, StoreWrapper
from cubemill.engine.storage.virtual_file import VirtualFile

_SWEEPS_PER_LIMIT = 32


class RangeCache:
    """A file for each range, shared by a worker's processes. Objects never change, so none is ever stale.

    A fault of the disk only makes a read go to the store.
    """

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._unswept = 0

    def get(self, key: str, offset: int, length: int) -> pa.Buffer | None:
        path = self._path(key, offset, length)
        try:
            os.utime(path)
            with pa.OSFile(str(path)) as file:
                data = file.read_buffer()
        except OSError:
            return None
        return data if data.size == length else None

    def put(self, key: str, offset: int, data: pa.Buffer) -> None:
        if data.size > self._limit // 2:
            return
        draft = self._folder / f"{secrets.token_hex(8)}.draft"
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(self._path(key, offset, data.size))
        except OSError:
            with suppress(OSError):
                draft.unlink()
        self._unswept += data.size
        if self._unswept > self._limit // _SWEEPS_PER_LIMIT:
            self._sweep()

    def _sweep(self) -> None:
        """Evict the least recently read ranges, leaving room for what comes before the next sweep."""
        self._unswept, found = 0, []
        for path in self._folder.glob("*"):
            with suppress(OSError):
                found.append((path.stat(), path))
        room = self._limit - self._limit // _SWEEPS_PER_LIMIT
        for status, path in sorted(found, key=lambda each: -each[0].st_mtime_ns):
            room -= status.st_size
            if room < 0:
                with suppress(OSError):
                    path.unlink()

    def _path(self, key: str, offset: int, length: int) -> Path:
        return self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}-{offset}-{length}"


class CachedStore(StoreWrapper):
    """A store that reads the objects in `keys` through a cache, and others directly."""

    def __init__(self, store: Store, cache: RangeCache, keys: Collection[str]) -> None:
        super().__init__(store)
        self._cache, self._keys = cache, keys

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        if key not in self._keys:
            return self._store.read_ranges(key, ranges)
        found = {place: self._cache.get(key, *place) for place in ranges}
        if missing := [place for place, data in found.items() if data is None]:
            for place, data in zip(missing, self._store.read_ranges(key, missing), strict=True):
                self._cache.put(key, place[0], data)
                found[place] = data
        return [found[place] for place in ranges]

    def open(self, key: str) -> pa.NativeFile:
        opened = self._store.open(key)
        # Opening a small object has already fetched all of it.
        if key not in self._keys or isinstance(opened, pa.BufferReader):
            return opened
        with opened:
            return pa.PythonFile(_Object(self, key, opened.size()), mode="r")


class _Object(VirtualFile):
    def __init__(self, store: Store, key: str, size: int) -> None:
        super().__init__(size)
        self._store, self._key = store, key

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        return self._store.read_ranges(self._key, [(offset, length)])[0]
