"""Tables and their batches."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from cubemill.app import examples, uploads
from cubemill.app.parameters import (
    VALID_UNICODE,
    BatchName,
    Cursor,
    Limit,
    Page,
    TableName,
    TableSettingsBody,
    TheService,
    TheSettings,
    Wait,
    page_of,
)
from cubemill.app.reading_options import reading_options, with_unknown_parameters
from cubemill.app.roles import allows, needs
from cubemill.app.views.layouts import Unit, units_page
from cubemill.app.views.table_settings import ConfiguredTable, TablePatch
from cubemill.app.views.tables import (
    BatchDetails,
    StoredBatch,
    Table,
    read_batch,
    read_table,
    stored_batch_view,
    table_view,
    trial_view,
)
from cubemill.app.waiting import wait_for_layouts
from cubemill.catalog import tables
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.service.names import Printable
from cubemill.service.tables import configuring, loading, table_changes
from cubemill.service.tables.altering import alter_table
from cubemill.service.tables.column_reset import ColumnReset

router = APIRouter(prefix="/tables", tags=["tables"])

_FILE_BODY = {
    "description": "Parquet, Arrow, CSV, JSON or xlsx, perhaps compressed, whatever the Content-Type. "
    "Empty if `source` is given.",
    "content": {
        "text/csv": {"schema": {"type": "string"}, "examples": {"csv": {"value": examples.CSV}}},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    },
}


async def _in_foreground(service: TheService) -> AsyncIterator[None]:
    with service.runtime.priority.foreground():
        yield


@router.put("/{table}")
async def configure_table(
    table: TableName, settings: TableSettingsBody, service: TheService, wait: Wait = 0
) -> ConfiguredTable:
    """Replace a table's settings, and create the table if it is new. `wait` holds for its layouts."""
    warnings = await run_in_threadpool(configuring.configure_table, service.runtime, table, settings)
    return ConfiguredTable(**dict(await get_table(table, service, wait)), warnings=warnings)


@router.patch("/{table}")
async def patch_table(
    table: TableName,
    patch: Annotated[TablePatch, VALID_UNICODE, Body(openapi_examples=examples.TABLE_PATCHES)],
    request: Request,
    service: TheService,
    wait: Wait = 0,
) -> ConfiguredTable:
    """Rename, drop or cast columns, and change the settings that the body names: all of it, or none.

    `wait` holds for the table's layouts.
    """
    settings = patch.model_extra or {}
    try:
        if patch.changes_columns:
            # Rewriting a table takes as much memory as a load does.
            async with request.app.state.loads:
                await run_in_threadpool(alter_table, service.runtime, table, patch, settings, service.binder)
        else:
            await run_in_threadpool(configuring.patch_settings, service.runtime, table, settings)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    return ConfiguredTable(**dict(await get_table(table, service, wait)), warnings=[])


@router.put(
    "/{table}/batches/{batch:path}",
    dependencies=[Depends(_in_foreground)],
    openapi_extra={"requestBody": _FILE_BODY},
)
async def put_batch(
    table: TableName,
    batch: BatchName,
    request: Request,
    service: TheService,
    settings: TheSettings,
    options: Annotated[ReadingOptions, Depends(reading_options)],
    source: Annotated[
        Printable | None, Query(description="A file, directory or URL under an import root.")
    ] = None,
    dry_run: Annotated[bool, Query(description="Say how it would be read, and store nothing.")] = False,
    reset_columns: Annotated[
        bool, Query(description="Give the table this file's columns and types. It may have no other batch.")
    ] = False,
) -> StoredBatch:
    """Add or replace a batch, and create the table if it is new. Answers once the batch is durable.

    Whatever the reading options leave unsaid is worked out from the content.
    """
    with uploads.spool(settings) as file:
        await uploads.receive(request.stream(), file)
        if bool(file.tell()) == bool(source):
            found = "both" if source else "neither: the body is empty"
            raise HTTPException(
                422, f"Send the file as the body, or name it with ?source=. This has {found}."
            )
        content = loading.ImportSource(source) if source else Path(file.name)
        reset = ColumnReset(service.binder) if reset_columns else None

        def load() -> StoredBatch:
            if dry_run:
                trial = loading.dry_run(service.runtime, table, batch, content, options, reset)
                return trial_view(table, batch, trial)
            return stored_batch_view(
                loading.put_batch(service.runtime, table, batch, content, options, reset)
            )

        # A burst of loads must not take all the threads, or all the memory.
        async with request.app.state.loads:
            reply = await run_in_threadpool(load)
    reply.reading = with_unknown_parameters(
        reply.reading, request.query_params, ("source", "dry_run", "reset_columns")
    )
    return reply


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


@router.get("/{table}/batches/{batch:path}", openapi_extra=needs("write"))
async def get_batch(
    table: TableName, batch: BatchName, request: Request, service: TheService
) -> BatchDetails:
    """One batch, and what deleting it would bring back. Under a key, this reads the batch's keys."""
    async with request.app.state.loads:
        return await run_in_threadpool(read_batch, service, table, batch)


@router.delete("/{table}/batches/{batch:path}", status_code=204, response_class=Response)
def delete_batch(table: TableName, batch: BatchName, service: TheService) -> None:
    """Take a batch's rows out of the table."""
    table_changes.delete_batch(service.runtime, table, batch)


@router.delete("/{table}", status_code=204, response_class=Response)
def delete_table(
    table: TableName,
    request: Request,
    service: TheService,
    delete_webhooks: Annotated[
        bool, Query(description="Delete its webhooks too, which would make it again. Only an admin may.")
    ] = False,
) -> None:
    """Delete a table that no cube uses. Jobs that are running on it still finish."""
    if delete_webhooks and not allows(request.state.caller.role, "admin"):
        raise HTTPException(403, "Nothing was deleted: only an admin key may delete webhooks.")
    table_changes.delete_table(service.runtime, table, with_webhooks=delete_webhooks)
