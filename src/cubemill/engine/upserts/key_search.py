"""Find the rows that have any of a set of keys, skipping row groups by zone maps and by hash fingerprints."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group
from cubemill.engine.cells.hash_table import HashTable
from cubemill.engine.cells.partition import hashes
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.hashing import hash_bytes
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parquet import batch_file, read_file
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.table_cache import TableCache

PIECE_ROWS = 1 << 18

_fingerprints = TableCache(256 << 20)
"""For each row group, 32 bits of each key's hash, sorted.

Zone maps are no help with UUIDs.
"""


def stored_rows(
    store: Store, batch: Batch, columns: Sequence[Column], number: int | None = None
) -> Iterator[pa.RecordBatch]:
    """The rows of a batch or of one row group, hidden or not."""
    file = batch_file(MaskedBatch(batch.model_copy(update={"mask": None, "most_rows": None})), columns)
    return read_file(store, file, columns, None if number is None else [number], PIECE_ROWS)


class KeySearch:
    """A set of keys to look for, numbered from 0. They hold no NULL, and compare as in GROUP BY."""

    def __init__(self, store: Store, rows: pa.RecordBatch, columns: Sequence[Column]) -> None:
        fields = range(len(columns))
        distinct = group(Cells.of(dict(enumerate(rows.columns)), (), len(rows)), fields).cells
        self._store, self._columns = store, tuple(columns)
        self._values = [arrays.plain(distinct.column(field)) for field in fields]
        self._exact = len(columns) == 1 and pa.types.is_primitive(self._values[0].type)
        self._hashes = _hashes(self._values)
        self._table = HashTable(self._values if self._exact else [pa.array(self._hashes)])
        self._sorted: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self._hashes)

    def may_be_in(self, batch: Batch, number: int, wanted: Array) -> bool:
        """False only if a row group has none of the keys that are flagged as `wanted`."""
        if not (count := int(np.count_nonzero(wanted))) or not self.in_zone_maps(batch, number):
            return False
        if count * batch.row_groups[number] >= 2**32:
            # Some fingerprint would match by chance.
            return True

        def read() -> pa.Table:
            pieces = stored_rows(self._store, batch, self._columns, number)
            prints = np.concatenate([_hashes(piece.columns).astype(np.uint32) for piece in pieces])
            return pa.table({"print": np.sort(prints)})

        theirs = _fingerprints.get((self._store, batch.key, number, self._columns), read)[0].to_numpy()
        ours = self._hashes[wanted].astype(np.uint32)
        return bool((theirs.take(np.searchsorted(theirs, ours), mode="clip") == ours).any())

    def in_zone_maps(self, batch: Batch, number: int) -> bool:
        """False only if a row group's zone maps rule out all of the keys. Reads nothing."""
        for field, column in enumerate(self._columns):
            # A zone map is in the batch's own type, which may differ from the table's.
            if column.name in batch.ranges and column in batch.columns:
                if field not in self._sorted:
                    self._sorted[field] = np.sort(ordinals.ranks(self._values[field]))
                values, known = self._sorted[field], batch.ranges[column.name][number]
                if known and np.searchsorted(values, known[0]) == np.searchsorted(values, known[1], "right"):
                    return False
        return batch.row_groups[number] > 0

    def matches(self, columns: Sequence[pa.Array]) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the rows that have one of the keys, and the number of each one's key."""
        if self._exact:
            yield from self._table.matches(columns, len(columns[0]))
            return
        for rows, numbers in self._table.matches([pa.array(_hashes(columns))], len(columns[0])):
            same = np.ones(len(rows), bool)
            for theirs, ours in zip(columns, self._values, strict=True):
                same &= _equal(arrays.plain(arrays.gather(theirs, rows)), arrays.gather(ours, numbers))
            yield rows[same], numbers[same]


def _hashes(columns: Sequence[pa.Array]) -> Array:
    total = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        total = total * np.uint64(0xD1342543DE82EF95) + _column_hashes(column)
    return total.view(np.int64)


def _column_hashes(values: pa.Array) -> Array:
    if pa.types.is_dictionary(values.type):
        return np.asarray(_column_hashes(values.dictionary)[values.indices.to_numpy()])
    if not arrays.is_bytes(values.type):
        return hashes(Cells.of({0: values}, (), len(values)), [0])
    # Cells would first build a dictionary, which is wasted on values that hardly repeat.
    wide = values.cast(pa.large_binary())
    _, offsets, data = wide.buffers()
    bounds = np.frombuffer(offsets, np.int64)[wide.offset : wide.offset + len(wide) + 1]
    return hash_bytes(np.frombuffer(data or b"", np.uint8), bounds)


def _equal(left: pa.Array, right: pa.Array) -> Array:
    if pa.types.is_floating(left.type):
        return np.asarray(ordinals.ranks(left) == ordinals.ranks(right))
    return np.asarray(pc.equal(left, right).to_numpy(zero_copy_only=False))
