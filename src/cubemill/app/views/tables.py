"""Tables and their batches."""

from datetime import datetime

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.views.layouts import Layout, layout_views
from cubemill.catalog import tables
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.tables import Column
from cubemill.workers.service import Service


class Batch(BaseModel):
    name: str
    rows: int
    bytes: int = Field(description="In the store.")
    added_at: datetime


class StoredBatch(Batch):
    table: str
    version: int = Field(description="The version of the table that this batch made.")
    columns: tuple[Column, ...] = Field(description="The table's, with any that this batch added or widened.")


class Table(BaseModel):
    name: str
    version: int = Field(description="Rises with each batch that is added, replaced or deleted.")
    columns: tuple[Column, ...]
    rows: int
    bytes: int
    batches: list[Batch]
    settings: TableSettings
    layouts: list[Layout] = Field(description="The one that the settings ask for comes first.")
    updated_at: datetime


def read_table(service: Service, name: str) -> Table:
    with service.runtime.catalog.read() as session:
        return table_view(session, tables.get(session, name))


def table_view(session: Session, table: TableRow) -> Table:
    batches = [Batch.model_validate(row, from_attributes=True) for row in tables.batches(session, table)]
    return Table(
        name=table.name,
        version=table.version,
        columns=tables.columns(table),
        rows=sum(batch.rows for batch in batches),
        bytes=sum(batch.bytes for batch in batches),
        batches=batches,
        settings=tables.settings(table),
        layouts=layout_views(session, table),
        updated_at=table.updated_at,
    )


def stored_batch_view(table: TableRow, batch: BatchRow) -> StoredBatch:
    fields = Batch.model_validate(batch, from_attributes=True).model_dump()
    return StoredBatch(**fields, table=table.name, version=table.version, columns=tables.columns(table))
