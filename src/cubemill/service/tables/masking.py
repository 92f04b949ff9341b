"""Open the transaction for a table's change, with the masks that a keyed table needs.

A mask is a deletion bitmap: it hides the rows of a batch that later rows with the same key replace. Computing
masks is slow, so concurrency is optimistic. They are computed with no lock, and computed again if the table
has changed by the time it is locked. A table with no key needs none.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from weakref import WeakValueDictionary

from cubemill.catalog import garbage, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.masks import NewMasks
from cubemill.catalog.models import TableRow, UploadRow, new_id, now
from cubemill.engine.errors import CubemillError
from cubemill.engine.metadata.tables import Mask, Table
from cubemill.engine.storage.masks import write_masks
from cubemill.engine.upserts.masking import edit_masks
from cubemill.runtime import keys
from cubemill.runtime.connections import Change, Runtime

_Basis = tuple[str, int, tuple[str, ...]]
"""The id, version and key of the table that some masks were made for."""

UNLOCKED_TRIES = 3
"""After losing this often to other servers, a change makes its masks with the table locked."""

_turns: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()
_turns_lock = threading.Lock()


@dataclass(frozen=True)
class Edit:
    """A change to a table, described so that its masks can be computed before it is made."""

    snapshot: Callable[[Table], Table] = lambda table: table
    key: Sequence[str] | None = None
    """None keeps the table's."""
    creates: bool = False
    """Whether a table that does not exist is made."""


class _Overtaken(Exception):
    """Another change committed first, so the masks are out of date."""


@contextmanager
def changing_table(runtime: Runtime, name: str, edit: Edit) -> Iterator[tuple[Change, TableRow, NewMasks]]:
    """Open a durable transaction with the table locked, and yield the masks that `edit` calls for.

    The block must do what `edit` says, and put the masks in the version that it makes. It runs once: any
    retries come before it.
    """
    for tries in count():
        with runtime.catalog.read() as session:
            needed = _needs_masks(tables.find(session, name), edit)
        optimistic = tries < UNLOCKED_TRIES
        with suppress(_Overtaken), _upload(runtime, name) if needed else nullcontext() as object_id:
            basis, masks = None, dict[str, Mask]()
            if object_id and optimistic:
                basis, masks = _make_unlocked(runtime, name, edit, object_id)
            with runtime.change(durable=True) as change:
                if edit.creates:
                    table = tables.lock_or_create(change.session, name)
                else:
                    table = tables.get(change.session, name, lock=True)
                if object_id and not optimistic:
                    masks = _make(runtime, table, tables.snapshot(change.session, table), edit, object_id)
                elif _basis(table) != basis and (basis or _needs_masks(table, edit)):
                    raise _Overtaken
                if object_id and not garbage.delete(change.session, UploadRow, object_id):
                    raise Conflict("The change took so long that its masks were collected. Try again.")
                yield change, table, NewMasks(object_id or "", masks)
            return


def _make_unlocked(
    runtime: Runtime, name: str, edit: Edit, object_id: str
) -> tuple[_Basis | None, dict[str, Mask]]:
    with runtime.catalog.read() as session:
        if not (table := tables.find(session, name)):
            return None, {}
        snapshot = tables.snapshot(session, table)
    return _basis(table), _make(runtime, table, snapshot, edit, object_id)


def _needs_masks(table: TableRow | None, edit: Edit) -> bool:
    if not table:
        return False
    key = tables.settings(table).key
    return bool(key) if edit.key is None else table.version > 0 and tuple(edit.key) != key


def _basis(table: TableRow) -> _Basis:
    return table.id, table.version, tables.settings(table).key


def _make(runtime: Runtime, table: TableRow, old: Table, edit: Edit, object_id: str) -> dict[str, Mask]:
    key = tables.settings(table).key
    editors = edit_masks(runtime.store, old, key, edit.snapshot(old), key if edit.key is None else edit.key)
    return write_masks(runtime.store, keys.masks_key(object_id), editors)


@contextmanager
def _turn(name: str) -> Iterator[None]:
    """Queue this server's changes to one table. Otherwise all but one would compute masks in vain."""
    with _turns_lock:
        turn = _turns.setdefault(name.lower(), threading.Semaphore())
    with turn:
        yield


@contextmanager
def _upload(runtime: Runtime, name: str) -> Iterator[str]:
    """Yield an id for the masks' object, recorded so that the collector finds it after a crash."""
    object_id = new_id()
    with runtime.catalog.write() as session:
        session.add(UploadRow(id=object_id, started_at=now()))
    try:
        with _turn(name):
            yield object_id
    except Exception:
        with suppress(CubemillError):
            # An error after the commit, or of the commit itself, may find the object in use.
            with runtime.catalog.write(durable=True) as session:
                unused = garbage.delete(session, UploadRow, object_id)
            if unused:
                keys.clear(runtime.store, keys.batch_prefix(object_id))
        raise
