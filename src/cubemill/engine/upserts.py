"""Work out which rows of a table with a key are hidden.

Of the rows with one key only the last counts, in the order of the batches and then of the rows, and it too is
hidden if it is marked as deleted. No batch is ever rewritten, so a row comes back when what replaced it goes.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group
from cubemill.engine.cells.index import Index
from cubemill.engine.errors import DataError
from cubemill.engine.ingest.types import FLOATS, UNKNOWN
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.stages.scan import gathered
from cubemill.engine.storage.masks import MaskEditor
from cubemill.engine.storage.parquet import batch_file, declared_type, read_file
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column, Table

DELETED = "_deleted"
KEYS_AT_ONCE = 1 << 21
"""Bounds memory. A change with more keys goes through the table several times."""
_PIECE_ROWS = 1 << 18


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
        _hide_replaced(store, before, new, _key_columns(new, key), editors)
    return {name: editor for name, editor in editors.items() if editor.changed}


def _hide_replaced(
    store: Store,
    before: Mapping[str, Batch],
    table: Table,
    key: Sequence[Column],
    editors: Mapping[str, MaskEditor],
) -> None:
    """Only the keys of batches that have come or gone since `before` can have another last row."""
    kept = {batch.key for batch in before.values()} & {batch.key for batch in table.batches.values()}
    gone = {name: batch for name, batch in before.items() if batch.key not in kept}
    fresh = {name: batch for name, batch in table.batches.items() if batch.key not in kept}
    columns = [*key, *_marker(table)]
    places = [
        (name, number) for name, batch in table.batches.items() for number in range(len(batch.row_groups))
    ]
    for some in gathered(chain(_keys_in(store, gone, key), _keys_in(store, fresh, key)), KEYS_AT_ONCE):
        keys = _Keys(some, key)
        for name, number in reversed(places):
            batch, editor = table.batches[name], editors[name]
            # Unless a batch has gone, no hidden row can come back.
            if name in fresh or ((gone or editor.shows_any(number)) and keys.may_be_in(batch, number)):
                keys.visit(_rows(store, batch, columns, number), editor, number, settles=name not in fresh)


class _Keys:
    """Some distinct keys, which are looked for in each row group in turn, from the latest back."""

    def __init__(self, rows: pa.RecordBatch, columns: Sequence[Column]) -> None:
        fields = range(len(columns))
        distinct = group(Cells.of(dict(enumerate(rows.columns)), (), len(rows)), fields).cells
        self._columns, self._values = columns, [arrays.plain(distinct.column(field)) for field in fields]
        self._index = Index(self._values)
        self._seen = np.zeros(len(distinct), bool)
        # A key is settled once it is found in a batch that was there before: its earlier rows stay hidden.
        self._unsettled = np.ones(len(distinct), bool)
        self._sorted: dict[int, Array] = {}

    def may_be_in(self, batch: Batch, number: int) -> bool:
        """Whether a row group may hold a key that is not settled."""
        if not self._unsettled.any():
            return False
        for field, column in enumerate(self._columns):
            # Ranges are in the batch's own units.
            if column.name in batch.ranges and column in batch.columns:
                if field not in self._sorted:
                    self._sorted[field] = np.sort(ordinals.ranks(self._values[field])[self._unsettled])
                values, known = self._sorted[field], batch.ranges[column.name][number]
                if known and np.searchsorted(values, known[0]) == np.searchsorted(values, known[1], "right"):
                    return False
        return True

    def visit(
        self, pieces: Iterator[pa.RecordBatch], editor: MaskEditor, number: int, *, settles: bool
    ) -> None:
        found, start = [], 0
        for piece in pieces:
            for rows, ids in self._matches(piece.columns[: len(self._columns)]):
                marks = piece.columns[len(self._columns) :]
                deleted = _flags(arrays.gather(marks[0], rows)) if marks else np.zeros(len(rows), bool)
                found.append((start + rows.astype(np.int64), ids, deleted))
            start += len(piece)
        if not found:
            return
        rows, ids, deleted = map(np.concatenate, zip(*found, strict=True))
        last = np.zeros(len(self._seen), np.int64)
        np.maximum.at(last, ids, rows)
        editor.set(number, rows, self._seen[ids] | (rows != last[ids]) | deleted)
        self._seen[ids] = True
        if settles:
            self._unsettled[ids] = False

    def _matches(self, columns: Sequence[pa.Array]) -> Iterator[tuple[Array, Array]]:
        for rows, ids in self._index.matches(columns, len(columns[0])):
            same = np.ones(len(rows), bool)
            for theirs, ours in () if self._index.exact else zip(columns, self._values, strict=True):
                same &= _equal(arrays.plain(arrays.gather(theirs, rows)), arrays.gather(ours, ids))
            yield rows[same], ids[same]


def _equal(left: pa.Array, right: pa.Array) -> Array:
    if pa.types.is_floating(left.type):
        # As in GROUP BY, NaN is NaN.
        return np.asarray(ordinals.ranks(left) == ordinals.ranks(right))
    return _flags(pc.equal(left, right))


def _flags(values: pa.Array) -> Array:
    return np.asarray(values.fill_null(False).to_numpy(zero_copy_only=False))


def _rows(
    store: Store, batch: Batch, columns: Sequence[Column], number: int | None
) -> Iterator[pa.RecordBatch]:
    """Hidden or not."""
    file = batch_file(batch.model_copy(update={"mask": None}), columns)
    return read_file(store, file, columns, None if number is None else [number], _PIECE_ROWS)


def _keys_in(
    store: Store, batches: Mapping[str, Batch], columns: Sequence[Column]
) -> Iterator[pa.RecordBatch]:
    for name, batch in batches.items():
        start = 0
        for piece in _rows(store, batch, columns, None):
            for column, values in zip(columns, piece.columns, strict=True):
                if values.null_count:
                    row = start + int(np.argmin(arrays.present(values))) + 1
                    raise DataError(
                        f"Row {row} of batch {name!r} has no value for {column.name!r}. "
                        "That column is in the table's `key`, so every row needs one."
                    )
            start += len(piece)
            yield piece


def _key_columns(table: Table, key: Sequence[str]) -> list[Column]:
    known = {column.name.lower(): column for column in table.columns}
    for name in key:
        if name.lower() not in known:
            raise DataError(f"The table's `key` names {name!r}, but its rows have no such column.")
        kind = declared_type(known[name.lower()])
        if name.lower() == DELETED or pa.types.is_nested(kind) or kind == ordinals.INTERVAL:
            raise DataError(f"Column {name!r}, of type {known[name.lower()].type}, cannot be in a `key`.")
    return [known[name] for name in dict.fromkeys(map(str.lower, key))]


def _marker(table: Table) -> list[Column]:
    """The column that marks rows as deleted, if any row has had a value in it."""
    found = [each for each in table.columns if each.name.lower() == DELETED and each.type != UNKNOWN]
    if found and found[0].type != "BOOLEAN":
        raise DataError(
            f"Column {found[0].name!r} is {found[0].type}, but with a `key` it must be true or false."
        )
    return found


def _identity(table: Table, key: Sequence[str]) -> dict[str, bool]:
    """What decides whether two rows have one key. Integers that widen to floats can become equal."""
    floats = {column.name.lower() for column in table.columns if column.type in FLOATS}
    return {name.lower(): name.lower() in floats for name in key}
