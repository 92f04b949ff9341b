"""Change tables. Each change is durable on return, and has given the table's cubes a job to catch up."""

import logging
from collections.abc import Callable
from contextlib import suppress

from cubemill.catalog import cubes, garbage, tables
from cubemill.catalog.errors import CatalogUnavailable, Conflict
from cubemill.catalog.models import BatchRow, TableRow, UploadRow, now
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest import canonical_type, merge_columns
from cubemill.engine.tables import Batch
from cubemill.workers import refresh
from cubemill.workers.layouts.declared import declare
from cubemill.workers.layouts.upkeep import tend_table
from cubemill.workers.runtime import Change, Runtime

log = logging.getLogger(__name__)

OnCommit = Callable[[Change, TableRow, BatchRow], None]
"""Runs last in the transaction that adds a batch, with the table locked. If it raises, nothing is added."""


class Respelled(Exception):
    """A concurrent load has added one of the batch's columns to the table, in another case."""


def commit_batch(
    runtime: Runtime, table_name: str, name: str, batch_id: str, batch: Batch, on_commit: OnCommit
) -> tuple[TableRow, BatchRow]:
    """Make a stored file part of its table. `start_refreshes` must follow."""
    with runtime.change(durable=True) as change:
        table = tables.lock_or_create(change.session, table_name)
        merged = merge_columns(tables.columns(table), batch.columns)
        if not {column.name for column in batch.columns} <= {column.name for column in merged}:
            raise Respelled
        if not garbage.delete(change.session, UploadRow, batch_id):
            raise Conflict(
                "The load took so long that its file was collected. Split it into smaller batches."
            )
        row = tables.put_batch(change.session, table, name, batch_id, batch, merged)
        refresh.mark_stale(change, table)
        on_commit(change, table, row)
    log.info("Batch %r of %r stored with %d rows", name, table.name, batch.rows)
    return table, row


def delete_batch(runtime: Runtime, table_name: str, name: str) -> None:
    with runtime.change(durable=True) as change:
        table = tables.get(change.session, table_name, lock=True)
        tables.delete_batch(change.session, table, name)
        refresh.mark_stale(change, table)
    start_refreshes(runtime)


def configure_table(runtime: Runtime, name: str, settings: TableSettings) -> None:
    types = {column: canonical_type(kind) for column, kind in settings.types.items()}
    with runtime.change(durable=True) as change:
        table = tables.lock_or_create(change.session, name)
        table.settings = settings.model_copy(update={"types": types}).model_dump_json()
        table.updated_at = now()
        declare(change, table)
    with suppress(CatalogUnavailable):
        tend_table(runtime, name, at_once=True)


def delete_table(runtime: Runtime, name: str) -> None:
    with runtime.catalog.write(durable=True) as session:
        table = tables.get(session, name, lock=True)
        if readers := cubes.lock_readers_of(session, table):
            names = ", ".join(sorted(repr(cube.name) for cube in readers))
            raise Conflict(f"Table {table.name!r} is in use. First delete or redefine these cubes: {names}.")
        tables.delete(session, table)


def start_refreshes(runtime: Runtime) -> None:
    # The change has been made, so it must be acknowledged. The sweeper starts what this does not.
    with suppress(CatalogUnavailable):
        refresh.start_due(runtime)
