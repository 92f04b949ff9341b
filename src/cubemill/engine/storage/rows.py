"""Shuffle whole rows, for joins and layouts.

They go as cells. A column may be packed into the key, as the field with its position's number. The other
columns are the states, in order.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import SMALL_DICTIONARY, Encoded, FrameOfReference, encode
from cubemill.engine.cells.packing import Packing
from cubemill.engine.cells.partition import split_by_bucket
from cubemill.engine.cells.union import union
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.storage.parquet import batch_of
from cubemill.engine.storage.shuffle import ShuffleWriter, read_blocks
from cubemill.engine.storage.store import Store

_STREAM = 0
_NO_KEY = Packing({}, 0)
_BLOCK_BYTES = 1 << 17
_MOST_PACKED_BITS = 48


def write_rows(shuffle: ShuffleWriter, rows: pa.RecordBatch, bucket_of: Array, buckets: int) -> None:
    """Send each row to its bucket at once, with no column packed."""
    shuffle.write(_STREAM, split_by_bucket(_as_cells(rows, {}), bucket_of, buckets))


class RowBuffer:
    """Packs rows, and holds them until each bucket has enough for a shuffle block, or `limit` bytes are held.

    A block has a fixed cost to write, list and read. More input means more buckets, so with a block for each
    bucket of each batch, that cost would grow as the square of the rows.
    """

    def __init__(self, shuffle: ShuffleWriter, buckets: int, limit: int) -> None:
        self._shuffle, self._buckets, self._limit = shuffle, buckets, min(limit, buckets * _BLOCK_BYTES)
        self._parts: list[Cells] = []
        self._bucket_of: list[Array] = []
        self._bytes = 0

    def add(self, rows: pa.RecordBatch, bucket_of: Array, picks: Array | None = None) -> None:
        """Send each row to its bucket; or, given `picks`, row `picks[i]` to `bucket_of[i]`."""
        cells = _as_cells(rows, _worth_packing(rows))
        if self._parts and _packed_types(cells) != _packed_types(self._parts[0]):
            self.flush()
        self._parts.append(cells if picks is None else cells.take(picks))
        self._bucket_of.append(bucket_of)
        self._bytes += self._parts[-1].nbytes
        if self._bytes >= self._limit:
            self.flush()

    def flush(self) -> None:
        if not self._parts:
            return
        cells = union(self._parts, list(self._parts[0].packing.fields))
        bucket_of = np.concatenate(self._bucket_of)
        self._parts, self._bucket_of, self._bytes = [], [], 0
        self._shuffle.write(_STREAM, split_by_bucket(cells, bucket_of, self._buckets))


def bucket_rows(files: Iterable[ShuffleFile]) -> Counter[int]:
    rows: Counter[int] = Counter()
    for file in files:
        for bucket, count, _, _ in file.blocks[_STREAM]:
            rows[bucket] += count
    return rows


def read_rows(
    store: Store, files: Iterable[ShuffleFile], bucket: int, names: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    for file in files:
        ranges = [(offset, length) for each, _, offset, length in file.blocks[_STREAM] if each == bucket]
        for cells in read_blocks(store, file, ranges) if ranges else ():
            packed, states = cells.packing.fields, iter(cells.states)
            columns = [cells.column(at) if at in packed else next(states) for at in range(len(names))]
            yield batch_of(names, columns, len(cells))


def _as_cells(rows: pa.RecordBatch, encoded: Mapping[int, Encoded]) -> Cells:
    states = tuple(
        arrays.plain(column) if _has_large_dictionary(column) else column
        for position, column in enumerate(rows.columns)
        if position not in encoded
    )
    if encoded:
        return Cells.packed(encoded, states, len(rows))
    return Cells(_NO_KEY, np.empty((0, len(rows)), np.uint64), states)


def _has_large_dictionary(column: pa.Array) -> bool:
    """Every shuffle block carries its own copy of a dictionary."""
    return pa.types.is_dictionary(column.type) and len(column.dictionary) > SMALL_DICTIONARY // 4


def _worth_packing(rows: pa.RecordBatch) -> dict[int, Encoded]:
    """By position, the columns that have short codes; or none, if together they are no wider than a word."""
    encoded = {at: found for at, column in enumerate(rows.columns) if (found := _short_codes(column))}
    return encoded if sum(each.source.itemsize for each in encoded.values()) > 8 else {}


def _short_codes(column: pa.Array) -> Encoded | None:
    """Floats are left out, because a key does not tell -0.0 from 0.0."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        is_short = arrays.is_bytes(kind.value_type) and not _has_large_dictionary(column)
        return encode(column) if is_short else None
    if pa.types.is_floating(kind) or (values := ordinals.to_ordinals(column)) is None:
        return None
    valid = arrays.validity(column)
    present = values[valid] if len(valid) else values
    low, high = (int(present.min()), int(present.max())) if len(present) else (0, -1)
    if (high - low).bit_length() > _MOST_PACKED_BITS:
        return None
    return Encoded(FrameOfReference(kind, low - 1, high - low + 1), values, valid, nullable=len(valid) > 0)


def _packed_types(cells: Cells) -> dict[int, pa.DataType]:
    return {name: field.encoding.type for name, field in cells.packing.fields.items()}
