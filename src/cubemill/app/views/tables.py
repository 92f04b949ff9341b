"""Tables and their batches."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.formats.json_rows import json_rows
from cubemill.app.views.layouts import Layout, layout_views
from cubemill.app.views.syncs import SyncStatus, sync_status
from cubemill.catalog import key_runs, tables
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.ingest.load import Trial
from cubemill.engine.ingest.report import Reading
from cubemill.engine.metadata.tables import Column
from cubemill.service.service import Service
from cubemill.service.tables.lateness import deadline
from cubemill.service.tables.loading import Added
from cubemill.service.tables.masking import superseded_rows


class Batch(BaseModel):
    name: str
    rows: int
    stored_rows: int = Field(description="With those that a key hides: replaced rows, and deletions.")
    bytes: int = Field(description="In the store, as it was loaded.")
    added_at: datetime
    compacted: bool = Field(description="Whether it now shares a file with other batches.")


class BatchDetails(Batch):
    superseded_rows: int = Field(
        description="The rows of other batches that it replaces or deletes, and that come back without it."
    )


class StoredBatch(BaseModel):
    """After a dry run, `bytes`, `added_at` and `version` are null."""

    name: str
    table: str
    dry_run: bool = False
    rows: int
    bytes: int | None = Field(default=None, description="In the store.")
    added_at: datetime | None = None
    version: int | None = Field(default=None, description="The version of the table that this batch made.")
    columns: tuple[Column, ...] = Field(description="The table's, with any that this batch added or widened.")
    reading: Reading
    preview: list[list[Any]] | None = Field(
        default=None, description="After a dry run, the first rows, with the columns of `reading`."
    )


class Table(BaseModel):
    name: str
    version: int = Field(description="Rises with each batch that is added, replaced or deleted.")
    columns: tuple[Column, ...] = Field(description="Before the first batch, those that `types` declares.")
    rows: int
    bytes: int
    batches: list[Batch]
    files: int = Field(description="How many files hold the batches. Compaction makes small ones share.")
    unindexed_rows: int | None = Field(
        description="With a key, how many stored rows its index has yet to cover. A change reads their keys."
    )
    settings: TableSettings
    layouts: list[Layout] = Field(description="The one that the settings ask for comes first.")
    sync: SyncStatus | None = Field(description="With `follow`, how far the table has followed its source.")
    updated_at: datetime
    due_at: datetime | None = Field(description="With `expect.every`, when the next batch is due.")
    late: bool = Field(description="Whether that time has passed.")


def read_table(service: Service, name: str) -> Table:
    with service.runtime.catalog.read() as session:
        return table_view(session, tables.get(session, name))


def read_batch(service: Service, table: str, name: str) -> BatchDetails:
    with service.runtime.catalog.read() as session:
        batch = _batch_view(tables.get_batch(session, tables.get(session, table), name))
    return BatchDetails(**dict(batch), superseded_rows=superseded_rows(service.runtime, table, name))


def _batch_view(row: BatchRow) -> Batch:
    return Batch(
        name=row.name,
        rows=row.rows,
        stored_rows=row.stored_rows,
        bytes=row.bytes,
        added_at=row.added_at,
        compacted=bool(row.file_id),
    )


def table_view(session: Session, table: TableRow) -> Table:
    rows, heading = tables.batches(session, table), tables.heading(table)
    batches = [_batch_view(row) for row in rows]
    indexed = key_runs.end_of(key_runs.usable(key_runs.live(session, table), heading))
    unindexed = sum(max(0, min(row.stored_rows, row.first_row + row.stored_rows - indexed)) for row in rows)
    due = deadline(session, table)
    return Table(
        name=table.name,
        version=table.version,
        columns=heading.columns,
        rows=sum(batch.rows for batch in batches),
        bytes=sum(batch.bytes for batch in batches),
        batches=batches,
        files=len({row.file_id or row.id for row in rows}),
        unindexed_rows=unindexed if heading.key else None,
        settings=tables.settings(table),
        layouts=layout_views(session, table),
        sync=sync_status(session, table),
        updated_at=table.updated_at,
        due_at=due.due_at if due else None,
        late=bool(due and due.has_passed),
    )


def stored_batch_view(added: Added) -> StoredBatch:
    table, batch = added.table, added.batch
    return StoredBatch(
        name=batch.name,
        rows=batch.rows,
        bytes=batch.bytes,
        added_at=batch.added_at,
        table=table.name,
        version=table.version,
        columns=tables.columns(table),
        reading=added.reading,
    )


def trial_view(table: str, batch: str, trial: Trial) -> StoredBatch:
    columns = [Column(name=column.name, type=column.type) for column in trial.reading.columns]
    return StoredBatch(
        name=batch,
        table=table,
        dry_run=True,
        rows=trial.rows,
        columns=trial.columns,
        reading=trial.reading,
        preview=[list(row) for row in json_rows(trial.preview, columns)],
    )
