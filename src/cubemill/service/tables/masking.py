"""Open the transaction for a table's change, with the mask delta that a keyed table needs.

The delta names the rows that the change hides or shows again. Computing it is slow, so concurrency is
optimistic. It is computed with no lock, and computed again if the table has changed by the time it is locked.
A table with no key needs none.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from weakref import WeakValueDictionary

from sqlalchemy.orm import Session

from cubemill.catalog import masks, snapshots, tables
from cubemill.catalog.masks import NewDelta
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.metadata.tables import Batch, Column, Table
from cubemill.engine.storage.mask_deltas import write_delta
from cubemill.engine.upserts.keyed_rows import Place, PlacedBatches
from cubemill.engine.upserts.masking import Flips, change_key, same_keys, swap_batch
from cubemill.runtime import keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.tables.indexing import dropping_damaged_runs, other_rows, with_places
from cubemill.service.tables.uploads import Overtaken, claim, upload

_Keying = tuple[tuple[str, ...], str | None]
"""A table's `key` and `sequence_by`."""
_Basis = tuple[str, int, _Keying]
"""The id, version and keying of the table that a delta was made for."""

UNLOCKED_TRIES = 3
"""After losing this often to other servers, a change makes its delta with the table locked."""

_turns: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()
_turns_lock = threading.Lock()


@dataclass(frozen=True)
class Edit:
    """A change to a table, described so that its delta can be computed before it is made."""

    name: str | None = None
    """Of the batch that is put or deleted."""
    batch: Batch | None = None
    """The batch that is put."""
    columns: Callable[[tuple[Column, ...]], tuple[Column, ...]] = lambda columns: columns
    key: Sequence[str] | None = None
    """None keeps the table's, and its `sequence_by`."""
    sequence_by: str | None = None
    creates: bool = False
    """Whether a table that does not exist is made."""
    resets_columns: bool = False
    """Whether `columns` may be unfit for reading the batch that is replaced."""


@contextmanager
def changing_table(
    runtime: Runtime, name: str, edit: Edit
) -> Iterator[tuple[Change, TableRow, NewDelta | None]]:
    """Open a durable transaction with the table locked, and yield the delta that `edit` calls for, if any.

    The block must do what `edit` says, and put the delta in the version that it makes. It runs once: any
    retries come before it.
    """
    for tries in count():
        with runtime.catalog.read() as session:
            needed = _needs_delta(tables.find(session, name), edit)
        optimistic = tries < UNLOCKED_TRIES
        with suppress(Overtaken), dropping_damaged_runs(runtime), ExitStack() as stack:
            object_id, basis, delta = None, None, None
            if needed:
                object_id = stack.enter_context(upload(runtime))
                stack.enter_context(_turn(name))
            if object_id and optimistic:
                basis, delta = _make_unlocked(runtime, name, edit, object_id)
            with runtime.change(durable=True) as change:
                if edit.creates:
                    table = tables.lock_or_create(change.session, name)
                else:
                    table = tables.get(change.session, name, lock=True)
                if object_id and not optimistic:
                    delta = _make(runtime, change.session, table, edit, object_id)
                elif _basis(table) != basis and (basis or _needs_delta(table, edit)):
                    raise Overtaken
                if object_id:
                    claim(change.session, object_id)
                yield change, table, delta
            return


def masks_anew(runtime: Runtime, session: Session, table: TableRow, object_id: str) -> NewDelta | None:
    """The delta that makes a locked table's masks agree with its key. It reads every row's key."""
    flips = _all_flips(runtime, session, table, tables.heading(table), None, PlacedBatches())
    return _written(runtime, flips, object_id)


def superseded_rows(runtime: Runtime, name: str, batch: str) -> int:
    """How many rows of other batches would count again without this one. It reads the batch's keys."""
    while True:
        with suppress(Overtaken), dropping_damaged_runs(runtime), runtime.catalog.read() as session:
            table = tables.get(session, name)
            if not (heading := tables.heading(table)).key:
                return 0
            flips = _flips(runtime, session, table, Edit(batch), heading)
            return sum(returned for _, returned in flips.counts.values())


def _make_unlocked(
    runtime: Runtime, name: str, edit: Edit, object_id: str
) -> tuple[_Basis | None, NewDelta | None]:
    with runtime.catalog.read() as session:
        if not (table := tables.find(session, name)):
            return None, None
        try:
            return _basis(table), _make(runtime, session, table, edit, object_id)
        except MissingObject as error:
            # A slow change can outlast a file that was merged away. A true loss shows with the table locked.
            raise Overtaken from error


def _needs_delta(table: TableRow | None, edit: Edit) -> bool:
    if not table:
        return False
    if edit.key is None:
        return bool(tables.settings(table).key)
    return table.version > 0 and (tuple(edit.key), edit.sequence_by) != _keying(table)


def _keying(table: TableRow) -> _Keying:
    settings = tables.settings(table)
    return settings.key, settings.sequence_by


def _basis(table: TableRow) -> _Basis:
    return table.id, table.version, _keying(table)


def _make(runtime: Runtime, session: Session, table: TableRow, edit: Edit, object_id: str) -> NewDelta | None:
    key, sequence_by = _keying(table) if edit.key is None else (tuple(edit.key), edit.sequence_by)
    update = {"columns": edit.columns(tables.columns(table)), "key": key, "sequence_by": sequence_by}
    flips = _flips(runtime, session, table, edit, tables.heading(table).model_copy(update=update))
    return _written(runtime, flips, object_id)


def _written(runtime: Runtime, flips: Flips, object_id: str) -> NewDelta | None:
    if not flips.counts:
        return None
    return NewDelta(
        object_id, write_delta(runtime.store, keys.masks_key(object_id), [flips.entries]), flips.counts
    )


def _flips(runtime: Runtime, session: Session, table: TableRow, edit: Edit, new: Table) -> Flips:
    # Every statement may name the live batches: if they are not those of `table`, the change starts again.
    live = BatchRow.table_id == table.id, BatchRow.removed_in.is_(None)
    gone = snapshots.placed(session, *live, BatchRow.name == edit.name) if edit.name is not None else []
    fresh, scratch = PlacedBatches(), runtime.config.upload_folder
    if edit.batch:
        position = gone[0].position if gone else tables.next_position(session, table)
        place = Place(table.next_row, sum(edit.batch.row_groups), position, str(edit.name))
        fresh = PlacedBatches([edit.batch.model_copy(update={"first_row": table.next_row})], [place])
    if not edit.resets_columns and same_keys(tables.heading(table), new):
        others = other_rows(runtime, session, table, new, edit.name)
        old = with_places(session, gone)
        try:
            return swap_batch(runtime.store, new, old, fresh, others, scratch)
        except (DamagedObject, MissingObject) as error:
            # A batch that cannot be read can still be replaced, by reading the keys of all the others.
            if error.key not in {entry.key for entry in old.entries}:
                raise
    return _all_flips(runtime, session, table, new, edit.name, fresh)


def _all_flips(
    runtime: Runtime, session: Session, table: TableRow, new: Table, but: str | None, fresh: PlacedBatches
) -> Flips:
    kept = snapshots.placed(session, BatchRow.table_id == table.id, snapshots.in_version(table.version))
    kept = [each for each in kept if each.name != but]
    batches = with_places(session, kept, masks.of_table(session, table, table.version)) + fresh
    deltas = masks.records(masks.deltas_at(session, table, table.version))
    scratch = runtime.config.upload_folder
    return change_key(runtime.store, new.model_copy(update={"deltas": deltas}), batches, scratch)


@contextmanager
def _turn(name: str) -> Iterator[None]:
    """Queue this server's changes to one table. Otherwise all but one would compute a delta in vain."""
    with _turns_lock:
        turn = _turns.setdefault(name.lower(), threading.Semaphore())
    with turn:
        yield
