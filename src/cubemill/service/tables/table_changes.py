"""Add and delete batches, and delete tables.

Each change is one durable transaction. It does no work for the cubes that read the table, but wakes a worker,
which finds them behind.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, garbage, tables, webhooks
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import BatchRow, TableRow, UploadRow
from cubemill.engine.ingest import merge_columns
from cubemill.engine.ingest.widening import check_widening
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.runtime.connections import Runtime
from cubemill.service.reports.requests import reports_on
from cubemill.service.sources.following import check_not_followed
from cubemill.service.tables.column_reset import ColumnReset, check_only_batch, reset_columns
from cubemill.service.tables.dependents import rebuild_dependents
from cubemill.service.tables.expectations import check_batch
from cubemill.service.tables.masking import Edit, changing_table

log = logging.getLogger(__name__)


class ColumnCaseConflict(Exception):
    """A concurrent load has added one of the batch's columns in other letter case, such as `ID` for `id`."""


@contextmanager
def adding_batch(
    runtime: Runtime,
    table_name: str,
    name: str,
    batch_id: str,
    batch: Batch,
    reset: ColumnReset | None = None,
) -> Iterator[tuple[Session, TableRow, BatchRow]]:
    """Add a stored file to its table, in a transaction that commits when the block ends."""

    def with_batch(columns: tuple[Column, ...]) -> tuple[Column, ...]:
        return reset_columns(columns, batch.columns) if reset else _merged(columns, batch)

    edit = Edit(name, batch, with_batch, creates=True, resets_columns=bool(reset))
    with changing_table(runtime, table_name, edit) as (change, table, delta):
        check_not_followed(table)
        before = tables.columns(table)
        merged = with_batch(before)
        check_batch(change.session, table, name, batch.rows, batch.columns)
        if reset and before:
            check_only_batch(change.session, table, name)
            cubes.lock_dependents_of(change.session, table)
            reset.apply(change.session, table, merged)
        else:
            merged += declared_for_cubes(change.session, table, merged)
            check_widening(before, merged, batch, lambda: _records(change.session, table, name))
        if not garbage.delete(change.session, UploadRow, batch_id):
            raise Conflict(
                "The load took so long that its file was collected. Split it into smaller batches."
            )
        row = tables.put_batch(change.session, table, name, batch_id, batch, merged)
        tables.put_delta(change.session, table, delta)
        if delta:
            change.session.refresh(row, ["rows"])
        if reset and before and merged != before:
            rebuild_dependents(change, table)
        change.wake_ups += 1
        yield change.session, table, row
    log.info("Batch %r of %r stored with %d rows", name, table.name, batch.rows)


def delete_batch(runtime: Runtime, table_name: str, name: str) -> TableRow:
    """Delete a batch, and return the table at its new version."""
    with deleting_batch(runtime, table_name, name) as (_, table):
        return table


@contextmanager
def deleting_batch(runtime: Runtime, table_name: str, name: str) -> Iterator[tuple[Session, TableRow]]:
    """Delete a batch, in a transaction that commits when the block ends."""
    with changing_table(runtime, table_name, Edit(name)) as (change, table, delta):
        check_not_followed(table)
        tables.delete_batch(change.session, table, name)
        tables.put_delta(change.session, table, delta)
        change.wake_ups += 1
        yield change.session, table


def delete_table(runtime: Runtime, name: str, *, with_webhooks: bool = False) -> None:
    """A webhook that is left makes the table again with its next batch."""
    with runtime.catalog.write(durable=True) as session:
        table = tables.get(session, name, lock=True)
        if dependents := cubes.lock_dependents_of(session, table):
            names = ", ".join(sorted(repr(cube.name) for cube in dependents))
            raise Conflict(f"Table {table.name!r} is in use. First delete or redefine these cubes: {names}.")
        if reports := reports_on(session, table):
            names = ", ".join(map(repr, reports))
            raise Conflict(f"Table {table.name!r} is in use. First delete or change these reports: {names}.")
        tables.delete(session, table)
        for webhook in webhooks.of_table(session, table) if with_webhooks else ():
            session.delete(webhooks.get(session, webhook.id, lock=True))


def declared_for_cubes(session: Session, table: TableRow, merged: tuple[Column, ...]) -> tuple[Column, ...]:
    """The declared columns that a first batch lacks. They stay if a cube has been defined on them."""
    names = {column.name.lower() for column in merged}
    lacking = tuple(each for each in tables.visible_columns(table) if each.name.lower() not in names)
    return lacking if lacking and cubes.lock_dependents_of(session, table) else ()


def _records(session: Session, table: TableRow, replaced: str) -> list[Batch]:
    return tables.with_zone_maps(
        session, (row for row in tables.batches(session, table) if row.name != replaced)
    )


def _merged(columns: tuple[Column, ...], batch: Batch) -> tuple[Column, ...]:
    merged = merge_columns(columns, batch.columns)
    if not {column.name for column in batch.columns} <= {column.name for column in merged}:
        raise ColumnCaseConflict
    return merged
