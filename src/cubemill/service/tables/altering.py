"""Rename, drop and cast a table's columns, together with any change to its settings.

The files that hold those columns are written again, and one transaction swaps them in with the new columns.
So a query sees all of the change or none, and a process that dies leaves only files for the collector.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, tables
from cubemill.catalog.errors import CatalogUnavailable, Conflict
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.catalog.snapshots import COLUMNS, parse_batch
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.errors import DataError
from cubemill.engine.upserts.keyed_rows import DELETED
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.layouts.reconcile import reconcile_table
from cubemill.service.tables.column_changes import Alteration, ColumnChanges
from cubemill.service.tables.configuring import patch_settings, patched, with_canonical_types
from cubemill.service.tables.dependents import Dependents, rebuild_dependents
from cubemill.service.tables.masking import masks_anew
from cubemill.service.tables.rewriting import FileRewrite, rewriting, stored_files
from cubemill.service.tables.setting_checks import check_settings
from cubemill.service.tables.uploads import claim, upload
from cubemill.workers.scheduler.requests import Binder


def alter_table(
    runtime: Runtime, name: str, changes: ColumnChanges, patch: Mapping[str, Any], binder: Binder
) -> None:
    """`patch` is merged into the settings, and uses the new names. This blocks until all is durable."""
    with runtime.catalog.read() as session, session.no_autoflush:
        table = tables.get(session, name)
        table_id, alteration = table.id, _alteration(table, changes)
        try:
            # A trial, so that a refusal costs no rewriting.
            if alteration.changed:
                _redefine(session, table, alteration, patch, binder)
        finally:
            session.expunge_all()
    if not alteration.changed:
        patch_settings(runtime, name, patch)
        return

    def plan(session: Session, table: TableRow) -> Iterator[FileRewrite]:
        alteration = _alteration(table, changes)
        for file in stored_files(session, table):
            if alteration.touches(file.masked.batch.columns):
                yield FileRewrite(file, conversion=alteration)

    with upload(runtime) as delta_id, rewriting(runtime, table_id, plan) as (change, table, rewritten):
        if not rewritten.files:
            tables.next_version(table)
        alteration, before = _alteration(table, changes), tables.settings(table)
        cubes.lock_dependents_of(change.session, table)
        _redefine(change.session, table, alteration, patch, binder)
        check_settings(runtime, change.session, table, before)
        _move_notations(change.session, table, alteration)
        _mask_again(runtime, change, table, alteration, before, delta_id)
        claim(change.session, delta_id)
        rebuild_dependents(change, table)
    with suppress(CatalogUnavailable):
        reconcile_table(runtime, name, at_once=True)


def _alteration(table: TableRow, changes: ColumnChanges) -> Alteration:
    return Alteration.of(changes, tables.visible_columns(table))


def _redefine(
    session: Session, table: TableRow, alteration: Alteration, patch: Mapping[str, Any], binder: Binder
) -> None:
    """Give the table's row its new columns and settings, and raise if that breaks anything."""
    settings = with_canonical_types(patched(alteration.settings(tables.settings(table)), patch))
    _check_own_settings(settings, alteration)
    before = Dependents(session, table, binder)
    table.settings = settings.model_dump_json()
    if tables.columns(table):
        table.columns = COLUMNS.dump_json(alteration.outcome).decode()
    Dependents(session, table, binder).check_against(before, _names_gone(alteration))


def _names_gone(alteration: Alteration) -> set[str]:
    return alteration.changed.keys() - {column.name.lower() for column in alteration.outcome}


def _check_own_settings(settings: TableSettings, alteration: Alteration) -> None:
    gone = _names_gone(alteration)
    named = [("key", name) for name in settings.key]
    named += [("sequence_by", settings.sequence_by)] if settings.sequence_by else []
    named += [("retain", settings.retain.column)] if settings.retain else []
    for setting, name in named:
        if name.lower() in gone:
            raise Conflict(
                f"Column {name!r} is in the table's `{setting}`. Change that setting too, or first."
            )
    for column in alteration.outcome:
        is_retained = settings.retain and settings.retain.column.lower() == column.name.lower()
        if (
            is_retained
            and alteration.casts(column.name)
            and not column.type.startswith(("DATE", "TIMESTAMP"))
        ):
            raise Conflict(
                f"Column {column.name!r} is in the table's `retain`, which needs a date or a timestamp."
            )
    if settings.key and DELETED in gone:
        raise Conflict(f"Without the column {DELETED!r}, the rows that it deletes would come back.")
    moved = [old.name for old, new in alteration.changed.values() if not new or new.name != old.name]
    if settings.follow and moved:
        raise Conflict(
            f"The table follows a source, whose next file would bring the column {moved[0]!r} back. "
            "Change it at the source, or clear `follow`."
        )


def _move_notations(session: Session, table: TableRow, alteration: Alteration) -> None:
    """Any batch may become the newest, whose record says how later files are read."""
    live = sa.select(BatchRow.id, BatchRow.record).where(
        BatchRow.table_id == table.id, BatchRow.removed_in.is_(None)
    )
    moved = []
    for id, record in session.execute(live):
        batch = parse_batch(record)
        if (notations := alteration.notations(batch.notations)) != batch.notations:
            moved.append(
                {"id": id, "record": batch.model_copy(update={"notations": notations}).model_dump_json()}
            )
    if moved:
        session.execute(sa.update(BatchRow), moved)


def _mask_again(
    runtime: Runtime,
    change: Change,
    table: TableRow,
    alteration: Alteration,
    before: TableSettings,
    delta_id: str,
) -> None:
    """Work out anew which rows the key hides, if the values that decide it may have changed."""
    settings, carried = tables.settings(table), alteration.settings(before)
    is_same_key = (settings.key, settings.sequence_by) == (carried.key, carried.sequence_by)
    deciding = {name.lower() for name in (*settings.key, settings.sequence_by or DELETED, DELETED)}
    # A mere rename changes no values, unless it gives the name to another column.
    replaced = {old.name.lower() for old, new in alteration.changed.values() if not new}
    arrived = {new.name.lower() for _, new in alteration.changed.values() if new} & {DELETED}
    is_touched = any(map(alteration.casts, deciding)) or deciding & (replaced | arrived)
    if is_same_key and not (settings.key and is_touched):
        return
    change.session.flush()
    if not (delta := masks_anew(runtime, change.session, table, delta_id)):
        return
    if is_same_key and (cast := [name for name in settings.key if alteration.casts(name)]):
        raise DataError(
            f"After this cast, the key would hide other rows than it does now: some different values of "
            f"{cast[0]!r} may become equal. Nothing was changed."
        )
    # A version has at most one delta, and the rewriting may have made one.
    tables.next_version(table)
    tables.put_delta(change.session, table, delta)
