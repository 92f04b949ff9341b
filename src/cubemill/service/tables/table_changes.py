"""Change tables. Each change is durable on return, and has given the table's cubes a job to catch up."""

import logging
from collections.abc import Callable
from contextlib import suppress

from cubemill.catalog import cubes, garbage, tables
from cubemill.catalog.errors import CatalogUnavailable, Conflict
from cubemill.catalog.masks import NewMasks
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, now
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest import canonical_type, merge_columns
from cubemill.engine.metadata.tables import Batch, Column, Table
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.cubes import refresh
from cubemill.service.layouts.declared import declare
from cubemill.service.layouts.reconcile import reconcile_table
from cubemill.service.tables.masking import Edit, change_table
from cubemill.workers.scheduler import cube_jobs

log = logging.getLogger(__name__)

OnCommit = Callable[[Change, TableRow, BatchRow], None]
"""Runs last in the transaction that adds a batch, with the table locked. If it raises, nothing is added."""


class Respelled(Exception):
    """A concurrent load has added one of the batch's columns to the table, in another case."""


def commit_batch(
    runtime: Runtime, table_name: str, name: str, batch_id: str, batch: Batch, on_commit: OnCommit
) -> tuple[TableRow, BatchRow]:
    """Make a stored file part of its table."""

    def with_batch(table: Table) -> Table:
        batches = {**table.batches, name: batch}
        return table.model_copy(update={"columns": _merged(table.columns, batch), "batches": batches})

    def apply(change: Change, table: TableRow, masks: NewMasks) -> tuple[TableRow, BatchRow]:
        merged = _merged(tables.columns(table), batch)
        if not garbage.delete(change.session, UploadRow, batch_id):
            raise Conflict(
                "The load took so long that its file was collected. Split it into smaller batches."
            )
        row = tables.put_batch(change.session, table, name, batch_id, batch, merged)
        tables.put_masks(change.session, table, masks)
        refresh.mark_stale(change, table)
        on_commit(change, table, row)
        return table, row

    table, row = change_table(runtime, table_name, Edit(with_batch, creates=True), apply)
    log.info("Batch %r of %r stored with %d rows", name, table.name, batch.rows)
    cube_jobs.start_after_commit(runtime)
    return table, row


def delete_batch(
    runtime: Runtime,
    table_name: str,
    name: str,
    on_commit: Callable[[Change, TableRow], None] = lambda *_: None,
) -> None:
    def without_batch(table: Table) -> Table:
        batches = {other: batch for other, batch in table.batches.items() if other != name}
        return table.model_copy(update={"batches": batches})

    def apply(change: Change, table: TableRow, masks: NewMasks) -> None:
        tables.delete_batch(change.session, table, name)
        tables.put_masks(change.session, table, masks)
        refresh.mark_stale(change, table)
        on_commit(change, table)

    change_table(runtime, table_name, Edit(without_batch), apply)
    cube_jobs.start_after_commit(runtime)


def configure_table(runtime: Runtime, name: str, settings: TableSettings) -> None:
    types = {column: canonical_type(kind) for column, kind in settings.types.items()}

    def apply(change: Change, table: TableRow, masks: NewMasks) -> None:
        table.settings = settings.model_copy(update={"types": types}).model_dump_json()
        table.updated_at = now()
        if masks.by_batch_name:
            tables.next_version(table)
            tables.put_masks(change.session, table, masks)
            refresh.mark_stale(change, table)
        declare(change, table)

    change_table(runtime, name, Edit(key=settings.key, creates=True), apply)
    cube_jobs.start_after_commit(runtime)
    with suppress(CatalogUnavailable):
        reconcile_table(runtime, name, at_once=True)


def delete_table(runtime: Runtime, name: str) -> None:
    with runtime.catalog.write(durable=True) as session:
        table = tables.get(session, name, lock=True)
        if dependents := cubes.lock_dependents_of(session, table):
            names = ", ".join(sorted(repr(cube.name) for cube in dependents))
            raise Conflict(f"Table {table.name!r} is in use. First delete or redefine these cubes: {names}.")
        tables.delete(session, table)


def _merged(columns: tuple[Column, ...], batch: Batch) -> tuple[Column, ...]:
    merged = merge_columns(columns, batch.columns)
    if not {column.name for column in batch.columns} <= {column.name for column in merged}:
        raise Respelled
    return merged
