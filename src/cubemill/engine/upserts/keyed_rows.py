"""Read what decides which rows a keyed table shows: their keys, their order, and `_deleted`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.errors import DataError
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import ROW_ID, Batch, Column, Table
from cubemill.engine.sql_types import UNKNOWN
from cubemill.engine.storage.keys import Keys, encode_keys
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parquet import batch_file, declared_type, read_file
from cubemill.engine.storage.record_batches import coalesce_batches
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.table_cache import TableCache

DELETED = "_deleted"
PIECE_ROWS = 1 << 18
KEYS_AT_ONCE = 1 << 21
"""Bounds memory. More rows than this are first partitioned by key on the local disk."""

_CACHED_ROWS = 1 << 14
_small_batches = TableCache(16 << 20)
"""Every change reads the keys of the latest batches, until they are indexed."""


class Place(NamedTuple):
    """Where a batch stands in its table."""

    first_row: int
    rows: int
    position: int
    name: str


@dataclass(frozen=True)
class PlacedBatches:
    """Some of a table's rows, as entries of a snapshot, and the places of the batches in those entries."""

    entries: Sequence[Batch] = ()
    places: Sequence[Place] = ()

    def __add__(self, other: "PlacedBatches") -> "PlacedBatches":
        return PlacedBatches([*self.entries, *other.entries], [*self.places, *other.places])

    @property
    def rows(self) -> int:
        return sum(span.rows for entry in self.entries for span in entry.id_spans)


class Places:
    """Finds the batch that holds a row."""

    def __init__(self, places: Iterable[Place]) -> None:
        self.places = sorted({place for place in places if place.rows})
        # The first one catches the ids that come before every batch.
        numbers = np.array([(-1, 0, 0), *(place[:3] for place in self.places)], np.int64)
        self._firsts, self._rows, self._positions = np.ascontiguousarray(numbers.T)

    def index_of(self, ids: Array) -> Array:
        """Each row's batch, as an index into `places`. The rows must be in these batches."""
        return np.searchsorted(self._firsts, ids, "right") - 2

    def positions_of(self, ids: Array) -> Array:
        return np.asarray(self._positions[self.index_of(ids) + 1])

    def hold(self, ids: Array) -> Array:
        found = self.index_of(ids) + 1
        return np.asarray(ids < self._firsts[found] + self._rows[found])


@dataclass(frozen=True)
class KeyedRows:
    """Of two rows with one key, the later has the greater position or, failing that, the greater entry."""

    keys: Keys
    entries: Array
    """As int64: twice the row's id, plus 1 if its `_deleted` is true."""
    positions: Array
    """As int64: that of the row's batch."""

    @classmethod
    def concat(cls, parts: Iterable["KeyedRows"]) -> "KeyedRows":
        listed, nothing = list(parts), np.empty(0, np.int64)
        return cls(
            Keys.concat([part.keys for part in listed]),
            np.concatenate([nothing, *(part.entries for part in listed)]),
            np.concatenate([nothing, *(part.positions for part in listed)]),
        )

    def __len__(self) -> int:
        return len(self.entries)

    def take(self, rows: Array) -> "KeyedRows":
        return KeyedRows(self.keys.take(rows), self.entries[rows], self.positions[rows])


def read_keyed(store: Store, table: Table, batches: PlacedBatches) -> Iterator[KeyedRows]:
    """Every row of some batches, hidden or not. `table` gives only the columns and the key."""
    if not batches.rows:
        return
    _check_columns(table.columns, table.key)
    key, places = table.key_columns, Places(batches.places)
    columns = (ROW_ID, *key, *_marker(table.columns))
    pieces = (piece for entry in batches.entries for piece in _stored_rows(store, entry, columns))
    for piece in coalesce_batches(pieces, PIECE_ROWS):
        ids, values = piece.column(0).to_numpy(), piece.columns[1 : 1 + len(key)]
        for column, each in zip(key, values, strict=True):
            _check_present(column, each, ids, places)
        fields = pa.StructArray.from_arrays(values, [column.name for column in key])
        keys, numbers = encode_keys(values[0] if len(key) == 1 else fields)
        entries = ids * 2
        for marks in piece.columns[1 + len(key) :]:
            entries += marks.fill_null(False).to_numpy(zero_copy_only=False)
        yield KeyedRows(keys.take(numbers), entries, places.positions_of(ids))


def partitioned(pieces: Iterable[KeyedRows], rows: int, folder: Path) -> Iterator[KeyedRows]:
    """Regroup so many rows into parts of bounded size, such that all the rows of a key are in one part."""
    if rows <= KEYS_AT_ONCE:
        yield KeyedRows.concat(pieces)
        return
    count, spilled = -(-rows // KEYS_AT_ONCE), []
    folder.mkdir(parents=True, exist_ok=True)
    with TemporaryFile(dir=folder) as file:
        for piece in pieces:
            # Ranges of hashes, so that each part looks at its own stretch of the index.
            parts = ((piece.keys.hashes >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)).astype(
                np.uint16
            )
            order = np.argsort(parts, kind="stable")
            for part, chosen in enumerate(np.split(order, np.cumsum(np.bincount(parts))[:-1])):
                some = piece.take(chosen)
                spilled.append((part, file.tell(), some.keys.width))
                for array in (some.keys.data, some.keys.offsets, some.entries, some.positions):
                    np.save(file, array)

        def load(offset: int, width: int) -> KeyedRows:
            file.seek(offset)
            return KeyedRows(Keys(np.load(file), np.load(file), width), np.load(file), np.load(file))

        for wanted in range(count):
            yield KeyedRows.concat(load(offset, width) for part, offset, width in spilled if part == wanted)


def _stored_rows(store: Store, entry: Batch, columns: tuple[Column, ...]) -> Iterable[pa.RecordBatch]:
    file = batch_file(MaskedBatch(entry.model_copy(update={"mask": None, "most_rows": None})), columns)
    groups = [group for group, rows in enumerate(file.row_groups) if rows]
    read = partial(read_file, store, file, columns, groups, PIECE_ROWS)
    if not 0 < sum(file.row_groups) <= _CACHED_ROWS:
        return read() if groups else ()
    cache_key = store, entry.key, entry.id_spans, columns
    return list(
        _small_batches.get(
            cache_key, lambda: pa.Table.from_batches(coalesce_batches(read(), _CACHED_ROWS))
        ).to_batches()
    )


def check_key(
    columns: Sequence[Column], key: Sequence[str], batch: str, first_nulls: Mapping[str, int]
) -> None:
    """Raise what `read_keyed` would for a batch that is not stored, given each column's first NULL row."""
    _check_columns(columns, key)
    _marker(columns)
    for column in columns:
        if column.name in first_nulls and column.name.lower() in map(str.lower, key):
            raise _missing_key(batch, first_nulls[column.name] + 1, column)


def _check_columns(columns: Sequence[Column], key: Sequence[str]) -> None:
    known = {column.name.lower(): column for column in columns}
    for name in key:
        if name.lower() not in known:
            raise DataError(f"The table's `key` names {name!r}, but its rows have no such column.")
        kind = declared_type(known[name.lower()])
        if name.lower() == DELETED or pa.types.is_nested(kind) or kind == ordinals.INTERVAL:
            raise DataError(f"Column {name!r}, of type {known[name.lower()].type}, cannot be in a `key`.")


def _check_present(column: Column, values: pa.Array, ids: Array, places: Places) -> None:
    if values.null_count:
        missing = ids[[np.argmin(arrays.present(values))]]
        place = places.places[places.index_of(missing)[0]]
        raise _missing_key(place.name, missing[0] - place.first_row + 1, column)


def _missing_key(batch: str, row: int, column: Column) -> DataError:
    return DataError(
        f"Row {row} of batch {batch!r} has no value for {column.name!r}. "
        "That column is in the table's `key`, so every row needs one."
    )


def _marker(columns: Sequence[Column]) -> list[Column]:
    """The column that marks rows as deleted, if any row has had a value in it."""
    found = [each for each in columns if each.name.lower() == DELETED and each.type != UNKNOWN]
    if found and found[0].type != "BOOLEAN":
        raise DataError(
            f"Column {found[0].name!r} is {found[0].type}, but with a `key` it must be true or false."
        )
    return found
