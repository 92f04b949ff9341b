"""A store that ends each object with checksums of its bytes, and verifies whatever is read.

    the object | XXH3 of each block | its size, block size, version | XXH3 of the last two parts | mark | end

Writers and readers see only the object. In a Parquet file, the 8 bytes of `end` say that the footer runs up
to them. Parquet readers ignore what follows a footer's last field, so other programs still open the file.
"""

import io
import mmap
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from cubemill.engine.errors import DamagedObject, NewerFormat, ObjectChanged
from cubemill.engine.storage.first_release import PARQUET_MARK, is_whole, pages_match
from cubemill.engine.storage.store import Store, StoreWrapper
from cubemill.engine.storage.virtual_file import VirtualFile

TRAILER_FORMAT = 1
BLOCK_BYTES = 1 << 16

_MARK = b"CUBEMILL"
_FIELDS = struct.Struct("<QII")
_TAIL = struct.Struct("<QIIQ8s8s")
_WINDOW_BYTES = 1 << 24


class BlockChecksums:
    """Computes a checksum for each block of the bytes that it is given."""

    def __init__(self, block_bytes: int) -> None:
        self._block_bytes, self._filled = block_bytes, 0
        self._block = xxhash.xxh3_64()
        self._done: list[int] = []

    def update(self, data: memoryview) -> None:
        while len(data):
            room = self._block_bytes - self._filled
            self._block.update(data[:room])
            self._filled += min(room, len(data))
            data = data[room:]
            if self._filled == self._block_bytes:
                self._end_block()

    def finish(self) -> bytes:
        if self._filled:
            self._end_block()
        return np.array(self._done, "<u8").tobytes()

    def _end_block(self) -> None:
        self._done.append(self._block.intdigest())
        self._block.reset()
        self._filled = 0


class ChecksummedStore(StoreWrapper):
    """Reads raise `DamagedObject`. Listings give the bytes that are stored, with the checksums."""

    def __init__(self, store: Store, explain: Callable[[str], str | None] = lambda _: None) -> None:
        """`explain` says what a damaged key held, and what to do about it."""
        super().__init__(store)
        self._explain = explain
        self._whole_masks: set[str] = set()

    @property
    def inner(self) -> Store:
        return self._store

    def over(self, store: Store) -> "ChecksummedStore":
        """The same checks, on bytes that come another way, such as through a cache."""
        return ChecksummedStore(store, self._explain)

    @contextmanager
    def create(self, key: str, *, durable: bool) -> Iterator[pa.NativeFile]:
        with self._store.create(key, durable=durable) as file:
            written = _Written(file)
            if isinstance(file, pa.OSFile):
                # The kernel may copy into such a file, so its bytes are read back.
                yield file
                written.read_back()
            else:
                yield pa.PythonFile(written, mode="w")
            file.write(written.trailer())

    def open(self, key: str) -> pa.NativeFile:
        with ExitStack() as on_failure:
            stored = on_failure.enter_context(self._store.open(key))
            file = _Object(stored, lambda: self._damaged(key))
            if not file.has_checksums and key not in self._whole_masks:
                if not is_whole(key, stored):
                    raise self._damaged(key)
                if key.endswith("/masks"):
                    self._whole_masks.add(key)
            on_failure.pop_all()
        opened = ChecksummedFile(file, mode="r")
        opened.stored, opened.has_checksums = stored, file.has_checksums
        return opened

    def read_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
        found = []
        with self.open(key) as file:
            for offset, length in ranges:
                if offset + length > file.size():
                    raise self._damaged(key)
                file.seek(offset)
                found.append(file.read_buffer(length))
        return found

    def _damaged(self, key: str) -> DamagedObject:
        error = DamagedObject(key)
        if advice := self._explain(key):
            error.args = (f"{error} {advice}",)
        return error


class ChecksummedFile(pa.PythonFile):  # type: ignore[misc]
    stored: pa.NativeFile
    has_checksums: bool
    """False for a file that the first release wrote."""


def unverified(store: Store) -> Store:
    """The store for a format that has checksums of its own, which need not be computed twice."""
    return store.inner if isinstance(store, ChecksummedStore) else store


def stored_ranges(store: Store, key: str, ranges: Sequence[tuple[int, int]]) -> list[pa.Buffer]:
    """Read from such a format. An object that has become too short for a range is damaged."""
    try:
        return unverified(store).read_ranges(key, ranges)
    except (IndexError, pa.ArrowException, ObjectChanged):
        raise DamagedObject(key) from None


class _Written(io.RawIOBase):
    def __init__(self, file: pa.NativeFile) -> None:
        self._file, self._checksums = file, BlockChecksums(BLOCK_BYTES)
        self._size, self._end = 0, b""

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: Any) -> int:
        self._count(memoryview(data).cast("B"))
        return int(self._file.write(data))

    def read_back(self) -> None:
        size, descriptor = self._file.tell(), self._file.fileno()
        for start in range(0, size, _WINDOW_BYTES):
            length = min(_WINDOW_BYTES, size - start)
            self._count(memoryview(mmap.mmap(descriptor, length, access=mmap.ACCESS_READ, offset=start)))

    def trailer(self) -> bytes:
        listed = self._checksums.finish() + _FIELDS.pack(self._size, BLOCK_BYTES, TRAILER_FORMAT)
        trailer = listed + xxhash.xxh3_64_intdigest(listed).to_bytes(8, "little") + _MARK
        return trailer + _last_bytes(self._end, len(trailer) + 8)

    def _count(self, data: memoryview) -> None:
        self._checksums.update(data)
        self._size, self._end = self._size + len(data), (self._end + bytes(data[-8:]))[-8:]


def _last_bytes(end: bytes, trailer_bytes: int) -> bytes:
    """What a trailer ends with, given the last 8 bytes of its object."""
    if len(end) < 8 or not end.endswith(PARQUET_MARK):
        return bytes(8)
    return ((int.from_bytes(end[:4], "little") + trailer_bytes) % 2**32).to_bytes(4, "little") + PARQUET_MARK


@dataclass(frozen=True)
class _Trailer:
    size: int
    block_bytes: int
    checksums: memoryview


class _Object(VirtualFile):
    def __init__(self, stored: pa.NativeFile, damaged: Callable[[], DamagedObject]) -> None:
        self._stored, self._damaged = stored, damaged
        self._trailer = self._read_trailer()
        super().__init__(self._trailer.size if self._trailer else stored.size())
        self.has_checksums = self._trailer is not None
        # Any other file fetches its bytes anew for each read.
        self._is_in_memory = isinstance(stored, pa.MemoryMappedFile | pa.BufferReader)
        self._verified: set[int] = set()

    def close(self) -> None:
        self._stored.close()
        super().close()

    def __del__(self) -> None:
        """Unlike a plain file it does not close, since the stored file does so itself."""

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        if self._trailer is None:
            data = self._read(offset, length)
            # Of a Parquet file, readers take the footer or whole column chunks.
            if offset + length < self.size - 8 and not pages_match(memoryview(data).cast("B")):
                raise self._damaged()
            return data
        if not length:
            return pa.py_buffer(b"")
        step, checksums = self._trailer.block_bytes, self._trailer.checksums
        blocks = range(offset // step, -(-(offset + length) // step))
        start = blocks.start * step
        data = self._read(start, min(blocks.stop * step, self.size) - start)
        view, digest = memoryview(data), xxhash.xxh3_64_intdigest
        for block, at in zip(blocks, range(0, len(view), step), strict=True):
            if block not in self._verified and digest(view[at : at + step]) != checksums[block]:
                raise self._damaged()
        if self._is_in_memory:
            self._verified.update(blocks)
        return data.slice(offset - start, length)

    def _read(self, offset: int, length: int) -> pa.Buffer:
        self._stored.seek(offset)
        if (data := self._stored.read_buffer(length)).size != length:
            raise self._damaged()
        return data

    def _read_trailer(self) -> _Trailer | None:
        if (room := self._stored.size() - _TAIL.size) < 0:
            return None
        size, block_bytes, version, checksum, mark, end = _TAIL.unpack(self._read(room, _TAIL.size))
        fits = block_bytes > 0 and size + 8 * -(-size // block_bytes) == room
        # Either sign is enough, so that damage to one does not pass the file off as the first release's.
        if not fits and mark != _MARK:
            return None
        if not fits or mark != _MARK:
            raise self._damaged()
        listed = self._read(size, room - size + _FIELDS.size).to_pybytes()
        if xxhash.xxh3_64_intdigest(listed) != checksum:
            raise self._damaged()
        if version > TRAILER_FORMAT:
            raise NewerFormat("file", version, TRAILER_FORMAT)
        own_end = self._read(max(size - 8, 0), min(size, 8)).to_pybytes()
        if end != _last_bytes(own_end, self._stored.size() - size):
            raise self._damaged()
        checksums = np.frombuffer(listed, "<u8", (room - size) // 8).astype(np.uint64, copy=False)
        return _Trailer(size, block_bytes, checksums.data)
