"""Compute the masks (deletion vectors) of a table with a key.

Of the rows with one key, only the last is shown, in the order of the batches and then of the rows. It too is
hidden if its `_deleted` is true. If batch 1 has key 7 and batch 2 has it again, batch 1's row is hidden. No
batch is ever rewritten, so removing batch 2 shows that row again.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.errors import DataError
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Batch, Column, Table
from cubemill.engine.sql_types import FLOATS, UNKNOWN
from cubemill.engine.storage.masks import MaskEditor
from cubemill.engine.storage.parquet import declared_type
from cubemill.engine.storage.record_batches import coalesce_batches
from cubemill.engine.storage.store import Store
from cubemill.engine.upserts.key_search import KeySearch, stored_rows

DELETED = "_deleted"
KEYS_AT_ONCE = 1 << 21
"""Bounds memory. A change with more keys goes through the table several times."""


def edit_masks(
    store: Store, old: Table, old_key: Sequence[str], new: Table, key: Sequence[str]
) -> dict[str, MaskEditor]:
    """By batch name, the edits that make the masks of `new` right. `DataError` if the key does not fit.

    The masks must be right for `old` under `old_key`, and `new` may differ from it by one batch. Only the key
    columns and `_deleted` are read, and only until every key of that batch is accounted for.
    """
    editors = {name: MaskEditor(store, batch) for name, batch in new.batches.items()}
    if not key:
        for editor in editors.values():
            editor.show_all()
    elif any(batch.row_groups for batch in new.batches.values()):
        before = old.batches if _identity(old, old_key) == _identity(new, key) else {}
        _hide_replaced(store, before, new, _key_columns(new.columns, key), editors)
    return {name: editor for name, editor in editors.items() if editor.changed}


def check_key(
    columns: Sequence[Column], key: Sequence[str], batch: str, first_nulls: Mapping[str, int]
) -> None:
    """Raise what `edit_masks` would for a batch that is not stored, given each column's first NULL row."""
    key_columns = _key_columns(columns, key)
    _marker(columns)
    for column in key_columns:
        if column.name in first_nulls:
            raise _missing_key(batch, first_nulls[column.name], column)


def _hide_replaced(
    store: Store,
    before: Mapping[str, Batch],
    table: Table,
    key: Sequence[Column],
    editors: Mapping[str, MaskEditor],
) -> None:
    """Update the masks for the keys of the batches that were added or removed since `before`.

    No other key can have a new last row. Row groups are searched from the newest to the oldest.
    """
    kept = {batch.key for batch in before.values()} & {batch.key for batch in table.batches.values()}
    gone = {name: batch for name, batch in before.items() if batch.key not in kept}
    fresh = {name: batch for name, batch in table.batches.items() if batch.key not in kept}
    columns = [*key, *_marker(table.columns)]
    places = [
        (name, number) for name, batch in table.batches.items() for number in range(len(batch.row_groups))
    ]
    for some in coalesce_batches(
        chain(_keys_in(store, gone, key), _keys_in(store, fresh, key)), KEYS_AT_ONCE
    ):
        search = KeySearch(store, some, key)
        # The search for a key ends in a batch that was there before: its earlier rows are hidden already.
        seen, pending = np.zeros(len(search), bool), np.ones(len(search), bool)
        for name, number in reversed(places):
            batch, editor = table.batches[name], editors[name]
            if name in fresh:
                matters = search.in_zone_maps(batch, number)
            else:
                # Unless a batch has gone, no hidden row can come back.
                matters = bool(gone or editor.shows_any(number)) and search.may_be_in(batch, number, pending)
            if matters and (found := _find(search, stored_rows(store, batch, columns, number), len(key))):
                rows, keys, deleted = found
                last = np.zeros(len(search), np.int64)
                np.maximum.at(last, keys, rows)
                editor.set(number, rows, seen[keys] | (rows != last[keys]) | deleted)
                seen[keys] = True
                if name not in fresh:
                    pending[keys] = False


def _find(search: KeySearch, pieces: Iterator[pa.RecordBatch], width: int) -> tuple[Array, ...]:
    """The positions, keys and `_deleted` of the rows that match, if any do. A key has `width` columns."""
    found, start = [], 0
    for piece in pieces:
        marks = piece.column(width).fill_null(False) if piece.num_columns > width else None
        deleted = np.zeros(len(piece), bool) if marks is None else marks.to_numpy(zero_copy_only=False)
        for rows, keys in search.matches(piece.columns[:width]):
            found.append((start + rows.astype(np.int64), keys, deleted[rows]))
        start += len(piece)
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _keys_in(
    store: Store, batches: Mapping[str, Batch], columns: Sequence[Column]
) -> Iterator[pa.RecordBatch]:
    for name, batch in batches.items():
        start = 0
        for piece in stored_rows(store, batch, columns):
            for column, values in zip(columns, piece.columns, strict=True):
                if values.null_count:
                    raise _missing_key(name, start + int(np.argmin(arrays.present(values))), column)
            start += len(piece)
            yield piece


def _missing_key(batch: str, row: int, column: Column) -> DataError:
    return DataError(
        f"Row {row + 1} of batch {batch!r} has no value for {column.name!r}. "
        "That column is in the table's `key`, so every row needs one."
    )


def _key_columns(columns: Sequence[Column], key: Sequence[str]) -> list[Column]:
    known = {column.name.lower(): column for column in columns}
    for name in key:
        if name.lower() not in known:
            raise DataError(f"The table's `key` names {name!r}, but its rows have no such column.")
        kind = declared_type(known[name.lower()])
        if name.lower() == DELETED or pa.types.is_nested(kind) or kind == ordinals.INTERVAL:
            raise DataError(f"Column {name!r}, of type {known[name.lower()].type}, cannot be in a `key`.")
    return [known[name] for name in dict.fromkeys(map(str.lower, key))]


def _marker(columns: Sequence[Column]) -> list[Column]:
    """The column that marks rows as deleted, if any row has had a value in it."""
    found = [each for each in columns if each.name.lower() == DELETED and each.type != UNKNOWN]
    if found and found[0].type != "BOOLEAN":
        raise DataError(
            f"Column {found[0].name!r} is {found[0].type}, but with a `key` it must be true or false."
        )
    return found


def _identity(table: Table, key: Sequence[str]) -> dict[str, bool]:
    """What decides whether two rows have equal keys: the key's columns, and which of them are floats.

    Different integers can become equal when their column widens to a float.
    """
    floats = {column.name.lower() for column in table.columns if column.type in FLOATS}
    return {name.lower(): name.lower() in floats for name in key}
