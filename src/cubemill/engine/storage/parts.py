"""Part files, which hold the named arrays of a segment or a dictionary.

    part | part | … | checksums | directory | length of the directory, as 8 bytes

A part is a NumPy array's memory or an Arrow IPC stream, and starts at a multiple of 64 bytes. The directory
is JSON that gives each part's offset, length and type. The checksums cover the parts, a block each.
"""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol, TypeAlias

import numpy as np
import pyarrow as pa
import xxhash

from cubemill.engine.errors import DamagedObject
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import PartFile
from cubemill.engine.storage.checksummed import BlockChecksums, stored_ranges, unverified
from cubemill.engine.storage.mapped import MappedObject
from cubemill.engine.storage.store import Store

BLOCK_BYTES = 1 << 16

_ALIGNMENT = 64
_ARROW = "arrow"
_HEADER_BYTES = BLOCK_BYTES

Part: TypeAlias = Array | pa.Array
Directory = Mapping[str, tuple[int, int, str]]


class Parts(Protocol):
    def __contains__(self, name: str, /) -> bool: ...

    def __iter__(self) -> Iterator[str]: ...

    def part(self, name: str) -> Part: ...

    def arrow(self, name: str) -> pa.Array: ...

    def arrow_at(self, name: str, starts: Array, stops: Array) -> pa.Array:
        """A whole part, of which only the values in the ranges may be read."""

    def numbers(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        """A whole part, of which only the items from `start` to `stop` may be read."""

    def numbers_at(self, name: str, starts: Array, stops: Array) -> Array:
        """Like `numbers`, for several ranges."""


class MemoryParts(dict[str, Part]):
    """Parts that have not been written."""

    def part(self, name: str) -> Part:
        return self[name]

    def arrow(self, name: str) -> pa.Array:
        return self[name]

    def arrow_at(self, name: str, starts: Array, stops: Array) -> pa.Array:
        return self[name]

    def numbers(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        return self[name]

    def numbers_at(self, name: str, starts: Array, stops: Array) -> Array:
        return self[name]


class StoredParts:
    def __init__(self, mapped: MappedObject, directory: Directory) -> None:
        self.mapped, self._directory = mapped, directory
        self._arrays: dict[str, pa.Array] = {}
        self._views: dict[str, Array] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._directory

    def __iter__(self) -> Iterator[str]:
        return iter(self._directory)

    def part(self, name: str) -> Part:
        return self.arrow(name) if self._directory[name][2] == _ARROW else self.numbers(name)

    def arrow(self, name: str) -> pa.Array:
        if name not in self._arrays:
            offset, length, _ = self._directory[name]
            self.mapped.require(offset, offset + length)
            self._arrays[name] = self._parse(name)
        return self._arrays[name]

    def arrow_at(self, name: str, starts: Array, stops: Array) -> pa.Array:
        offset, length, _ = self._directory[name]
        if name in self._arrays or length <= 4 * BLOCK_BYTES:
            return self.arrow(name)
        # Parsing reads only the stream's header.
        self.mapped.require(offset, offset + _HEADER_BYTES)
        array = self._parse(name)
        if (
            array.type.num_buffers != 2
            or pa.types.is_nested(array.type)
            or pa.types.is_dictionary(array.type)
        ):
            return self.arrow(name)
        for buffer, bits in zip(array.buffers(), (1, array.type.bit_width), strict=True):
            if buffer is not None and buffer.size:
                base = buffer.address - self.mapped.memory.address
                self.mapped.require_each(base + starts * bits // 8, base + (stops * bits + 7) // 8)
        return array

    def numbers(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        view, offset = self._view(name), self._directory[name][0]
        stop = len(view) if stop is None else stop
        self.mapped.require(offset + start * view.itemsize, offset + stop * view.itemsize)
        return view

    def numbers_at(self, name: str, starts: Array, stops: Array) -> Array:
        view, offset = self._view(name), self._directory[name][0]
        self.mapped.require_each(offset + starts * view.itemsize, offset + stops * view.itemsize)
        return view

    def _parse(self, name: str) -> pa.Array:
        offset, length, _ = self._directory[name]
        return pa.ipc.open_stream(self.mapped.memory.slice(offset, length)).read_next_batch()[0]

    def _view(self, name: str) -> Array:
        if name not in self._views:
            offset, length, kind = self._directory[name]
            self._views[name] = np.frombuffer(self.mapped.memory.slice(offset, length), kind)
        return self._views[name]


def write_parts(store: Store, key: str, parts: Iterable[tuple[str, Part]], *, durable: bool) -> PartFile:
    directory: dict[str, tuple[int, int, str]] = {}
    checksums, size = BlockChecksums(BLOCK_BYTES), 0
    with unverified(store).create(key, durable=durable) as file:
        for name, part in parts:
            data = _bytes_of(part)
            directory[name] = size, len(data), part.dtype.str if isinstance(part, np.ndarray) else _ARROW
            for piece in (data, memoryview(bytes(-len(data) % _ALIGNMENT))):
                file.write(piece)
                checksums.update(piece)
                size += len(piece)
        listing = json.dumps(directory, separators=(",", ":")).encode()
        footer = checksums.finish() + listing + len(listing).to_bytes(8, "little")
        file.write(footer)
    return PartFile(key=key, bytes=size + len(footer), footer=size, checksum=xxhash.xxh3_64_hexdigest(footer))


def read_footer(store: Store, file: PartFile) -> tuple[bytes, Directory]:
    """Return the checksums and the directory."""
    footer = stored_ranges(store, file.key, [(file.footer, file.bytes - file.footer)])[0].to_pybytes()
    if xxhash.xxh3_64_hexdigest(footer) != file.checksum:
        raise DamagedObject(file.key)
    start = len(footer) - 8 - int.from_bytes(footer[-8:], "little")
    return footer[:start], json.loads(footer[start:-8])


def _bytes_of(part: Part) -> memoryview:
    if isinstance(part, np.ndarray):
        return np.ascontiguousarray(part).view(np.uint8).data
    batch, sink = pa.record_batch([part], [""]), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return memoryview(sink.getvalue()).cast("B")
