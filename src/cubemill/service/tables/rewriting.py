"""Rewrite some of a table's files, less some rows or with other columns, in one new version.

It is copy-on-write. A batch that changes is replaced by one with the same name and position, and new row ids,
so earlier versions go on reading the earlier files. The files are written with no lock. The work is then
planned again with the table locked, when only what has changed meanwhile is left to write.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
import pyarrow as pa
import xxhash
from sqlalchemy.orm import Session

from cubemill.catalog import batch_swaps, garbage, masks, snapshots, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.masks import NewDelta
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, new_id, now
from cubemill.catalog.snapshots import Placed
from cubemill.engine.errors import CubemillError, MissingObject
from cubemill.engine.ingest.text_codes import with_text_codes
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Batch, Column, Notations
from cubemill.engine.storage.mask_deltas import NO_ENTRIES, write_delta
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.stored_rows import among, hidden_ids, stored_rows
from cubemill.runtime import keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.tables.uploads import Overtaken, claim

UNLOCKED_ROUNDS = 3
FILES_UNDER_LOCK = 16
"""With more than these left to write, the lock is given up for another round."""


class Conversion(Hashable, Protocol):
    """Gives a file other columns. Two that are equal must give the same."""

    def columns(self, stored: tuple[Column, ...]) -> tuple[Column, ...]: ...

    def rows(self, rows: pa.RecordBatch, stored: tuple[Column, ...]) -> pa.RecordBatch:
        """As many rows, in the same order, with the Arrow types of `columns(stored)`."""


@dataclass(frozen=True)
class StoredFile:
    """The batches of one version that are in one file, in that file's order."""

    batches: Sequence[Placed]
    masked: MaskedBatch

    @cached_property
    def identity(self) -> Hashable:
        return self.masked.batch.key, tuple(each.id for each in self.batches)


@dataclass(frozen=True, eq=False)
class FileRewrite:
    """With neither `dropped` nor `conversion`, a shared file only sheds the batches that have left it."""

    file: StoredFile
    dropped: Array = field(default_factory=lambda: NO_ENTRIES)
    """The sorted ids of the rows to leave out. No other row may be hidden on their account."""
    conversion: Conversion | None = None

    def dropped_from(self, batch: Placed) -> Array:
        ends = np.searchsorted(self.dropped, [batch.first_row, batch.first_row + batch.stored_rows])
        return self.dropped[slice(*ends)]


@dataclass(frozen=True)
class Rewritten:
    files: int
    rows_removed: int
    """Of those that the table showed."""


Planner = Callable[[Session, TableRow], Iterable[FileRewrite]]
"""Says what to rewrite in the version that the table was read at. It is asked once in each round."""


def stored_files(session: Session, table: TableRow) -> list[StoredFile]:
    batches = snapshots.placed(session, BatchRow.table_id == table.id, snapshots.in_version(table.version))
    shared, masked = snapshots.shared_files(session, batches), masks.of_table(session, table, table.version)
    deltas = masks.records(masks.deltas_at(session, table, table.version))
    by_file: dict[str, list[Placed]] = {}
    for each in sorted(batches, key=lambda each: each.file_offset or 0):
        by_file.setdefault(each.file_id or each.id, []).append(each)

    def entry(id: str) -> Batch:
        return snapshots.entry(by_file[id], shared).model_copy(update={"mask": masked.get(id)})

    return [StoredFile(some, MaskedBatch(entry(id), deltas)) for id, some in by_file.items()]


@contextmanager
def rewriting(
    runtime: Runtime, table_id: str, plan: Planner, checkpoint: Callable[[], None] = lambda: None
) -> Iterator[tuple[Change, TableRow, Rewritten]]:
    """Yield inside the durable transaction that swaps the batches, with the table locked.

    The table's version has been raised, unless nothing was rewritten. If the block raises, nothing changes.
    `checkpoint` is called between pieces of work, and may raise to stop it.
    """
    rewriter = _Rewriter(runtime, table_id, plan, checkpoint)
    try:
        while True:
            rewriter.catch_up()
            with ExitStack() as transaction:
                change = transaction.enter_context(runtime.change(durable=True))
                table = _live(tables.by_id(change.session, table_id, lock=True))
                try:
                    steps = rewriter.write(change.session, table, locked=True)
                except Overtaken:
                    continue
                yield change, table, rewriter.commit(change, table, steps)
                return
    finally:
        rewriter.discard_unused()


@dataclass(frozen=True)
class _Step:
    rewrite: FileRewrite
    rows: dict[str, int | None]
    """As `batch_swaps.swap` takes them."""
    written: tuple[str, Batch] | None


class _Rewriter:
    def __init__(
        self, runtime: Runtime, table_id: str, plan: Planner, checkpoint: Callable[[], None]
    ) -> None:
        self._runtime, self._table_id, self._plan, self._checkpoint = runtime, table_id, plan, checkpoint
        self._written: dict[Hashable, tuple[str, Batch]] = {}
        self._reserved: list[str] = []
        self._spare: list[str] = []

    def catch_up(self) -> None:
        """Write with no lock, until the table stands still or has outrun a few rounds."""
        done = None
        for _ in range(UNLOCKED_ROUNDS):
            with self._runtime.catalog.read() as session:
                table = _live(tables.by_id(session, self._table_id))
                if table.version == done:
                    break
                # A slow round can outlast a file that was merged away. A true loss shows under the lock.
                with suppress(MissingObject):
                    self.write(session, table, locked=False)
                    done = table.version
        # One is for the delta.
        self._reserve(FILES_UNDER_LOCK + 1 - len(self._spare))

    def write(self, session: Session, table: TableRow, *, locked: bool) -> list[_Step]:
        steps = []
        for rewrite in list(self._plan(session, table)):
            rows, written = _rows_left(session, rewrite), None
            if any(rows.get(each.id, 0) is not None for each in rewrite.file.batches):
                key = rewrite.file.identity, xxhash.xxh3_128_digest(rewrite.dropped.data), rewrite.conversion
                if key not in self._written:
                    if len(self._spare) < 2:
                        if locked:
                            raise Overtaken
                        self._reserve(FILES_UNDER_LOCK + 1)
                    id = self._spare.pop()
                    self._written[key] = id, self._write_file(rewrite, id)
                written = self._written[key]
            steps.append(_Step(rewrite, rows, written))
        return steps

    def commit(self, change: Change, table: TableRow, steps: Sequence[_Step]) -> Rewritten:
        if not steps:
            return Rewritten(0, 0)
        session, rows_before = change.session, table.rows
        # The newest batch carries the table's notations, and any of the new ones may count as that.
        notations = {"notations": tables.notations(session, table, "") or Notations()}
        tables.next_version(table)
        hidden: dict[int, Array] = {}
        for step in steps:
            written = step.written and (step.written[0], step.written[1].model_copy(update=notations))
            first_rows = batch_swaps.swap(session, table, step.rewrite.file.batches, step.rows, written)
            hidden |= self._still_hidden(step.rewrite, first_rows)
            if written:
                claim(session, written[0])
        if hidden:
            id = self._spare.pop()
            delta = write_delta(
                self._runtime.store, keys.masks_key(id), [np.concatenate([*hidden.values()]) * 2]
            )
            counts = {first_row: (len(ids), 0) for first_row, ids in hidden.items()}
            tables.put_delta(session, table, NewDelta(id, delta, counts))
            claim(session, id)
        change.wake_ups += 1
        return Rewritten(len(steps), rows_before - table.rows)

    def discard_unused(self) -> None:
        """Whatever cannot be removed now, the collector removes later."""
        runtime = self._runtime
        with suppress(CubemillError):
            # Unlike a read, this waits for a commit whose outcome is in doubt.
            with runtime.catalog.write() as session:
                tables.by_id(session, self._table_id, lock=True)
                unused = [id for id in self._reserved if session.get(UploadRow, id)]
            keys.clear_batches(runtime.store, list(set(unused) - set(self._spare)))
            with runtime.catalog.write() as session:
                for id in unused:
                    garbage.delete(session, UploadRow, id)

    def _reserve(self, count: int) -> None:
        """Ids for files. Recording one takes a transaction, so it cannot be done under the lock."""
        ids = [new_id() for _ in range(count)]
        with self._runtime.catalog.write() as session:
            session.add_all(UploadRow(id=id, started_at=now()) for id in ids)
        self._reserved += ids
        self._spare += ids

    def _write_file(self, rewrite: FileRewrite, id: str) -> Batch:
        store, old, conversion = self._runtime.store, rewrite.file.masked.batch, rewrite.conversion

        def pieces() -> Iterator[pa.RecordBatch]:
            for piece in stored_rows(store, old, old.columns):
                self._checkpoint()
                kept = ~among(piece.column(0).to_numpy(), rewrite.dropped)
                rows = (piece if kept.all() else piece.filter(kept)).remove_column(0)
                yield conversion.rows(rows, old.columns) if conversion else rows

        columns = conversion.columns(old.columns) if conversion else old.columns
        file = write_batch(pieces(), columns, store, keys.batch_key(id))
        if file.rows != sum(each.stored_rows for each in rewrite.file.batches) - len(rewrite.dropped):
            raise RuntimeError(f"Rewriting {old.key} gave other rows than the catalog counts.")
        return with_text_codes(file, store)

    def _still_hidden(self, rewrite: FileRewrite, first_rows: dict[str, int]) -> dict[int, Array]:
        """By the id of a new batch's first row, the ids of those of its rows that were hidden before."""
        hidden = hidden_ids(self._runtime.store, rewrite.file.masked) if first_rows else NO_ENTRIES
        hidden, found = hidden[~among(hidden, rewrite.dropped)], {}
        for each in rewrite.file.batches:
            own = hidden[slice(*np.searchsorted(hidden, [each.first_row, each.first_row + each.stored_rows]))]
            if len(own) and each.id in first_rows:
                offsets = own - each.first_row - np.searchsorted(rewrite.dropped_from(each), own)
                found[first_rows[each.id]] = first_rows[each.id] + offsets
        return found


def _rows_left(session: Session, rewrite: FileRewrite) -> dict[str, int | None]:
    """A batch that loses all its rows goes too, unless its source would then be loaded again."""
    rows: dict[str, int | None] = {}
    emptied = set()
    for each in rewrite.file.batches:
        if (dropped := len(rewrite.dropped_from(each))) or rewrite.conversion:
            rows[each.id] = each.stored_rows - dropped
        if 0 < dropped == each.stored_rows:
            emptied.add(each.id)
    return rows | dict.fromkeys(emptied - batch_swaps.with_a_source(session, emptied))


def _live(table: TableRow | None) -> TableRow:
    if not table or table.deleted_at:
        raise Conflict("The table was deleted meanwhile.")
    return table
