"""Read what decides which rows a keyed table shows: their keys, their order, `sequence_by` and `_deleted`."""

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
    """Of two rows with one key, the later has the greater sequence value, then position, then entry."""

    keys: Keys
    entries: Array
    """As int64: twice the row's id, plus 1 if its `_deleted` is true."""
    positions: Array
    """As int64: that of the row's batch."""
    sequences: pa.Array | None = None
    """The values of `sequence_by`, if the table has it and there are rows."""

    @classmethod
    def concat(cls, parts: Iterable["KeyedRows"]) -> "KeyedRows":
        listed, nothing = list(parts), np.empty(0, np.int64)
        sequences = [part.sequences for part in listed if part.sequences is not None]
        return cls(
            Keys.concat([part.keys for part in listed]),
            np.concatenate([nothing, *(part.entries for part in listed)]),
            np.concatenate([nothing, *(part.positions for part in listed)]),
            arrays.concat(sequences) if sequences else None,
        )

    def __len__(self) -> int:
        return len(self.entries)

    def take(self, rows: Array) -> "KeyedRows":
        sequences = None if self.sequences is None else self.sequences.take(rows)
        return KeyedRows(self.keys.take(rows), self.entries[rows], self.positions[rows], sequences)


def read_keyed(store: Store, table: Table, batches: PlacedBatches) -> Iterator[KeyedRows]:
    """Every row of some batches, hidden or not. `table` gives only the columns, the key and `sequence_by`."""
    if not batches.rows:
        return
    _check_columns(table)
    key, sequence, places = table.key_columns, table.sequence_column, Places(batches.places)
    required, marker = _required(table), _marker(table.columns)
    columns = (ROW_ID, *required, *marker)
    pieces = (piece for entry in batches.entries for piece in _stored_rows(store, entry, columns))
    for piece in coalesce_batches(pieces, PIECE_ROWS):
        ids, values = piece.column(0).to_numpy(), piece.columns[1 : 1 + len(key)]
        for column, setting in required.items():
            _check_present(column, setting, piece[column.name], ids, places)
        fields = pa.StructArray.from_arrays(values, [column.name for column in key])
        keys, numbers = encode_keys(values[0] if len(key) == 1 else fields)
        entries = ids * 2
        for column in marker:
            entries += piece[column.name].fill_null(False).to_numpy(zero_copy_only=False)
        sequences = arrays.plain(piece[sequence.name]) if sequence else None
        yield KeyedRows(keys.take(numbers), entries, places.positions_of(ids), sequences)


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
                np.save(file, _serialized(some.sequences))

        def load(offset: int, width: int) -> KeyedRows:
            file.seek(offset)
            keys = Keys(np.load(file), np.load(file), width)
            return KeyedRows(keys, np.load(file), np.load(file), _deserialized(np.load(file)))

        for wanted in range(count):
            yield KeyedRows.concat(load(offset, width) for part, offset, width in spilled if part == wanted)


def _serialized(values: pa.Array | None) -> Array:
    sink = pa.BufferOutputStream()
    if values is not None:
        with pa.ipc.new_stream(sink, pa.schema([("", values.type)])) as writer:
            writer.write_batch(pa.record_batch([values], [""]))
    return np.frombuffer(sink.getvalue().to_pybytes(), np.uint8)


def _deserialized(data: Array) -> pa.Array | None:
    return pa.ipc.open_stream(pa.py_buffer(data)).read_next_batch()[0] if len(data) else None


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


def check_key(table: Table, batch: str, first_nulls: Mapping[str, int]) -> None:
    """Raise what `read_keyed` would for a batch that is not stored, given each column's first NULL row."""
    _check_columns(table)
    _marker(table.columns)
    for column, setting in _required(table).items():
        if column.name in first_nulls:
            raise _missing_value(batch, first_nulls[column.name] + 1, column, setting)


def _required(table: Table) -> dict[Column, str]:
    """The columns that every row needs a value in, the key's first, each with the setting that names it."""
    sequence = {table.sequence_column: "sequence_by"} if table.sequence_column else {}
    return dict.fromkeys(table.key_columns, "key") | sequence


def _check_columns(table: Table) -> None:
    known = {column.name.lower() for column in table.columns}
    for name in table.key:
        if name.lower() not in known:
            raise DataError(f"The table's `key` names {name!r}, but its rows have no such column.")
    if table.sequence_by and not table.sequence_column:
        raise DataError(
            f"The table's `sequence_by` names {table.sequence_by!r}, but its rows have no such column."
        )
    for column, setting in _required(table).items():
        kind = declared_type(column)
        if column.name.lower() == DELETED or pa.types.is_nested(kind) or kind == ordinals.INTERVAL:
            raise DataError(f"Column {column.name!r}, of type {column.type}, cannot be in a `{setting}`.")


def _check_present(column: Column, setting: str, values: pa.Array, ids: Array, places: Places) -> None:
    if values.null_count:
        missing = ids[[np.argmin(arrays.present(values))]]
        place = places.places[places.index_of(missing)[0]]
        raise _missing_value(place.name, missing[0] - place.first_row + 1, column, setting)


def _missing_value(batch: str, row: int, column: Column, setting: str) -> DataError:
    return DataError(
        f"Row {row} of batch {batch!r} has no value for {column.name!r}. "
        f"That column is in the table's `{setting}`, so every row needs one."
    )


def _marker(columns: Sequence[Column]) -> list[Column]:
    """The column that marks rows as deleted, if any row has had a value in it."""
    found = [each for each in columns if each.name.lower() == DELETED and each.type != UNKNOWN]
    if found and found[0].type != "BOOLEAN":
        raise DataError(
            f"Column {found[0].name!r} is {found[0].type}, but with a `key` it must be true or false."
        )
    return found
