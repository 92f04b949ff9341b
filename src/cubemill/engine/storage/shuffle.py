"""Write and read shuffle files, which carry cells from one stage's tasks to the next's.

A task writes one file, as a series of shuffle blocks that each hold cells of one bucket. The task's output
has the index of the blocks (`ShuffleFile`), so a later task fetches only the byte ranges of its buckets.

A block is the length of its header as 8 bytes, the header, the cells, and the XXH3 of all three. The header
and the cells are Arrow IPC streams. The header is the packing, with each dictionary as a list; the cells are
key words followed by states. Large dictionaries may instead follow the blocks, each with its XXH3: see
`shuffle_dictionaries.py`.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache

import numpy as np
import pyarrow as pa
import xxhash

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import Dictionary, Encoding, FrameOfReference
from cubemill.engine.cells.packing import Field, Packing
from cubemill.engine.errors import DamagedObject, NewerFormat
from cubemill.engine.metadata.shuffles import SHUFFLE_FORMAT, ShuffleFile
from cubemill.engine.storage.checksummed import stored_ranges, unverified
from cubemill.engine.storage.parquet import batch_of
from cubemill.engine.storage.store import Store

_CACHED_HEADER_BYTES = 1 << 16
_FIRST_WITH_CHECKSUMS = 3


class ShuffleWriter:
    def __init__(self, store: Store, key: str, files: ExitStack) -> None:
        """The file appears when `files` closes, unless nothing was written."""
        self._store, self._key, self._files = unverified(store), key, files
        self._file: pa.NativeFile | None = None
        self._blocks: dict[int, list[tuple[int, int, int, int]]] = {}
        self._dictionaries: dict[int, dict[int, tuple[int, int]]] = {}
        self.rows = self.bytes = 0

    def write(self, stream: int, buckets: Iterable[tuple[int, Cells]]) -> None:
        packing, header = None, b""
        for bucket, whole in buckets:
            if not len(whole):
                continue
            if self._file is None:
                self._file = self._files.enter_context(self._store.create(self._key, durable=False))
            cells = whole.pruned()
            if cells.packing is not packing:
                packing, header = cells.packing, packing_to_bytes(cells.packing)
            columns = [*(arrays.from_raw(pa.uint64(), word) for word in cells.keys), *cells.states]
            batch = batch_of([""] * len(columns), columns, len(cells))
            end = self.bytes + self._file.write(_block(len(header).to_bytes(8, "little") + header, batch))
            self._blocks.setdefault(stream, []).append((bucket, len(cells), self.bytes, end - self.bytes))
            self.rows, self.bytes = self.rows + len(cells), end

    def write_dictionary(self, stream: int, field: int, values: pa.Array) -> None:
        """Add a dictionary that blocks already written refer to."""
        assert self._file is not None
        end = self.bytes + self._file.write(_block(b"", batch_of([""], [values], len(values))))
        self._dictionaries.setdefault(stream, {})[field] = self.bytes, end - self.bytes
        self.bytes = end

    def index(self) -> tuple[ShuffleFile, ...]:
        blocks = {stream: tuple(listed) for stream, listed in self._blocks.items()}
        return (ShuffleFile(key=self._key, blocks=blocks, dictionaries=self._dictionaries),) if blocks else ()


def read_blocks(store: Store, file: ShuffleFile, ranges: Sequence[tuple[int, int]]) -> Iterator[Cells]:
    for block in _verified(store, file, ranges):
        end = 8 + int.from_bytes(block[:8].to_pybytes(), "little")
        parse = _cached_packing if end < _CACHED_HEADER_BYTES else packing_from_bytes
        packing = parse(block[8:end].to_pybytes())
        batch = pa.ipc.open_stream(block[end:]).read_next_batch()
        columns = batch.columns
        words = [arrays.raw(column, np.uint64) for column in columns[: packing.words]]
        keys = (
            words[0][None, :]
            if len(words) == 1
            else np.array(words, np.uint64).reshape(len(words), len(batch))
        )
        yield Cells(packing, keys, tuple(columns[packing.words :]))


def read_dictionaries(store: Store, file: ShuffleFile, stream: int) -> dict[int, pa.Array]:
    """By field, the dictionaries that a stream's blocks share."""
    places = file.dictionaries.get(stream, {})
    found = _verified(store, file, list(places.values())) if places else ()
    return {
        name: pa.ipc.open_stream(each).read_next_batch()[0] for name, each in zip(places, found, strict=True)
    }


def _verified(store: Store, file: ShuffleFile, ranges: Sequence[tuple[int, int]]) -> Iterator[pa.Buffer]:
    if file.format > SHUFFLE_FORMAT:
        raise NewerFormat("shuffle file", file.format, SHUFFLE_FORMAT)
    for block in stored_ranges(store, file.key, ranges):
        if file.format >= _FIRST_WITH_CHECKSUMS:
            view = memoryview(block)
            if xxhash.xxh3_64_digest(view[:-8]) != bytes(view[-8:]):
                raise DamagedObject(file.key)
        yield block


def _block(start: bytes, batch: pa.RecordBatch) -> pa.Buffer:
    """Built in a buffer of its exact size, so that it is copied once, and hashed while it is in the cache."""
    measured = pa.MockOutputStream()
    _write(measured, batch)
    size = len(start) + measured.size()
    block = pa.allocate_buffer(size + 8)
    sink = pa.FixedSizeBufferWriter(block)
    sink.write(start)
    _write(sink, batch)
    sink.write(xxhash.xxh3_64_digest(memoryview(block)[:size]))
    return block


def _write(sink: pa.NativeFile, batch: pa.RecordBatch) -> None:
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)


def packing_to_bytes(packing: Packing) -> bytes:
    lists, described = [], []
    for name, field in packing.fields.items():
        encoding = field.encoding
        values = encoding.values if isinstance(encoding, Dictionary) else pa.nulls(0, encoding.type)
        lists.append(pa.ListArray.from_arrays(pa.array([0, len(values)], pa.int32()), values))
        offsets = [encoding.origin, encoding.size] if isinstance(encoding, FrameOfReference) else None
        described.append(json.dumps([name, field.nullable, field.word, field.shift, offsets]))
    sink = pa.BufferOutputStream()
    _write(sink, pa.record_batch([pa.array([packing.words]), *lists], names=["words", *described]))
    return bytes(sink.getvalue())


def packing_from_bytes(header: bytes) -> Packing:
    batch = pa.ipc.open_stream(header).read_next_batch()
    fields = {}
    for described, listed in zip(batch.schema.names[1:], batch.columns[1:], strict=True):
        name, nullable, word, shift, offsets = json.loads(described)
        encoding: Encoding = (
            FrameOfReference(listed.values.type, *offsets) if offsets else Dictionary(listed.values)
        )
        fields[name] = Field(encoding, nullable, word, shift)
    return Packing(fields, batch[0][0].as_py())


# Most blocks of a stream have the same header, and sharing its packing lets `union` skip comparing them.
_cached_packing = lru_cache(maxsize=256)(packing_from_bytes)
