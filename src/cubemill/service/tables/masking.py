"""Change a table that has a key. New masks are made before the transaction, which only records them."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import TypeVar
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

Value = TypeVar("Value")

UNLOCKED_TRIES = 3
"""After losing this often to other servers, a change makes its masks with the table locked."""

_turns: WeakValueDictionary[str, threading.Semaphore] = WeakValueDictionary()
_turns_lock = threading.Lock()


@dataclass(frozen=True)
class Edit:
    """What a change would make of a table."""

    snapshot: Callable[[Table], Table] = lambda table: table
    key: Sequence[str] | None = None
    """None keeps the table's."""
    creates: bool = False
    """Whether a table that does not exist is made."""


class _Overtaken(Exception):
    """The table is no longer as the masks assumed."""


def change_table(
    runtime: Runtime,
    name: str,
    edit: Edit,
    apply: Callable[[Change, TableRow, NewMasks], Value],
) -> Value:
    """Run `apply` in a durable transaction, with the table locked.

    `apply` must do what `edit` says, and put the masks that it is given in the version that it makes.
    """
    tries = 0
    while True:
        with runtime.catalog.read() as session:
            needed = _needs_masks(tables.find(session, name), edit)
        with suppress(_Overtaken), _upload(runtime, name) if needed else nullcontext() as object_id:
            return _try(runtime, name, edit, apply, object_id, ahead=tries < UNLOCKED_TRIES)
        tries += 1


def _try(
    runtime: Runtime,
    name: str,
    edit: Edit,
    apply: Callable[[Change, TableRow, NewMasks], Value],
    object_id: str | None,
    *,
    ahead: bool,
) -> Value:
    basis, masks = None, dict[str, Mask]()
    if object_id and ahead:
        with runtime.catalog.read() as session:
            found = tables.find(session, name)
            snapshot = found and tables.snapshot(session, found)
        if found and snapshot:
            basis, masks = _basis(found), _make(runtime, found, snapshot, edit, object_id)
    with runtime.change(durable=True) as change:
        table = (
            tables.lock_or_create(change.session, name)
            if edit.creates
            else tables.get(change.session, name, lock=True)
        )
        if object_id and not ahead:
            masks = _make(runtime, table, tables.snapshot(change.session, table), edit, object_id)
        elif _basis(table) != basis and (basis or _needs_masks(table, edit)):
            raise _Overtaken
        if object_id and not garbage.delete(change.session, UploadRow, object_id):
            raise Conflict("The change took so long that its masks were collected. Try again.")
        return apply(change, table, NewMasks(object_id or "", masks))


def _needs_masks(table: TableRow | None, edit: Edit) -> bool:
    if not table:
        return False
    key = tables.settings(table).key
    return bool(key) if edit.key is None else table.version > 0 and tuple(edit.key) != key


def _basis(table: TableRow) -> tuple[str, int, tuple[str, ...]]:
    return table.id, table.version, tables.settings(table).key


def _make(runtime: Runtime, table: TableRow, old: Table, edit: Edit, object_id: str) -> dict[str, Mask]:
    key = tables.settings(table).key
    editors = edit_masks(runtime.store, old, key, edit.snapshot(old), key if edit.key is None else edit.key)
    return write_masks(runtime.store, keys.masks_key(object_id), editors)


@contextmanager
def _turn(name: str) -> Iterator[None]:
    """Changes to one table queue up within a server, where otherwise all but one would work in vain."""
    with _turns_lock:
        turn = _turns.setdefault(name.lower(), threading.Semaphore())
    with turn:
        yield


@contextmanager
def _upload(runtime: Runtime, name: str) -> Iterator[str]:
    """The id of an object that the collector can find, should this process die before it commits."""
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
