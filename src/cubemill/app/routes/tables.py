"""Tables and their batches."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from cubemill.app import examples, sources
from cubemill.app.parameters import (
    BatchName,
    Cursor,
    Limit,
    Page,
    Printable,
    TableName,
    TableSettingsBody,
    TheService,
    TheSettings,
    Wait,
    page_of,
)
from cubemill.app.views.layouts import Unit, units_page
from cubemill.app.views.tables import StoredBatch, Table, read_table, stored_batch_view, table_view
from cubemill.app.waiting import wait_for_layouts
from cubemill.catalog import tables
from cubemill.workers import loading, table_changes

router = APIRouter(prefix="/tables", tags=["tables"])

_FILE_BODY = {
    "description": "A CSV or Parquet file, whatever the Content-Type. Empty if `source` is given.",
    "content": {
        "text/csv": {"schema": {"type": "string"}, "examples": {"csv": {"value": examples.CSV}}},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


@router.put("/{table}")
async def configure_table(
    table: TableName, settings: TableSettingsBody, service: TheService, wait: Wait = 0
) -> Table:
    """Replace a table's settings, and create the table if it is new. `wait` holds for its layouts."""
    await run_in_threadpool(table_changes.configure_table, service.runtime, table, settings)
    return await get_table(table, service, wait)


@router.put("/{table}/batches/{batch:path}", openapi_extra={"requestBody": _FILE_BODY})
async def put_batch(
    table: TableName,
    batch: BatchName,
    request: Request,
    service: TheService,
    settings: TheSettings,
    source: Annotated[Printable | None, Query(description="A path or URL under an import root.")] = None,
) -> StoredBatch:
    """Add or replace a batch, and create the table if it is new. Answers once the batch is durable."""
    with sources.spool(settings) as file:
        await sources.receive(request.stream(), file)
        if bool(file.tell()) == bool(source):
            found = "both" if source else "neither: the body is empty"
            raise HTTPException(
                422, f"Send the file as the body, or name it with ?source=. This has {found}."
            )
        # A burst of loads must not take all the threads, or all the memory.
        async with request.app.state.loads:
            path = (
                await run_in_threadpool(sources.fetch, source, settings, file) if source else Path(file.name)
            )
            stored = await run_in_threadpool(loading.put_batch, service.runtime, table, batch, path)
    return stored_batch_view(*stored)


@router.get("")
def list_tables(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[Table]:
    with service.runtime.catalog.read() as session:
        rows = tables.page(session, cursor, limit + 1)
        return page_of(rows, limit, lambda row: table_view(session, row), lambda row: row.folded_name)


@router.get("/{table}")
async def get_table(table: TableName, service: TheService, wait: Wait = 0) -> Table:
    """With `wait`, hold until its layouts are current, or cannot be."""
    await wait_for_layouts(service, table, wait)
    return await run_in_threadpool(read_table, service, table)


@router.get("/{table}/units")
async def list_units(
    table: TableName,
    service: TheService,
    layout: Annotated[Printable | None, Query(description="By default, the first that is current.")] = None,
    wait: Wait = 0,
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> Page[Unit]:
    """The data units of one layout, in key order. Empty unless it is current."""

    def read() -> Page[Unit]:
        with service.runtime.catalog.read() as session:
            return units_page(session, tables.get(session, table), layout, limit, cursor)

    await wait_for_layouts(service, table, wait)
    return await run_in_threadpool(read)


@router.delete("/{table}/batches/{batch:path}", status_code=204, response_class=Response)
def delete_batch(table: TableName, batch: BatchName, service: TheService) -> None:
    """Take a batch's rows out of the table."""
    table_changes.delete_batch(service.runtime, table, batch)


@router.delete("/{table}", status_code=204, response_class=Response)
def delete_table(table: TableName, service: TheService) -> None:
    """Delete a table that no cube uses. Jobs that are running on it still finish."""
    table_changes.delete_table(service.runtime, table)
