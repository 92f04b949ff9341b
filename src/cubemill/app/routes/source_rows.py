"""The source rows behind a cube's cells."""

import math
from functools import partial
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Body, HTTPException, Request, Response
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from cubemill.app import examples, slice_replies
from cubemill.app.disconnects import while_connected
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.freshness import FRESH_DESCRIPTION, Freshness
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import VALID_UNICODE, CubeName, TheScope, TheService, TheSettings
from cubemill.app.roles import needs
from cubemill.app.waiting import wait_for_job
from cubemill.engine.cubes.source_rows.request import RowsPage, RowsRequest
from cubemill.engine.errors import TooBusy
from cubemill.engine.metadata.tables import Column
from cubemill.service import submit
from cubemill.service.cubes.source_rows import RowsLookup

router = APIRouter(prefix="/cubes", tags=["cubes"])


class SourceRows(BaseModel):
    columns: tuple[Column, ...] = Field(
        description="Those of each table in turn. A name that an earlier table has is `table.column`."
    )
    rows: list[list[Any]]
    version: int
    fresh: bool = Field(description=FRESH_DESCRIPTION)
    next: str | None


@router.post("/{cube}/rows", response_model=SourceRows, openapi_extra=needs("read") | ENFORCES_SCOPE)
async def get_source_rows(
    cube: CubeName,
    request: Annotated[RowsRequest, VALID_UNICODE, Body(openapi_examples=examples.ROWS)],
    service: TheService,
    settings: TheSettings,
    scope: TheScope,
    http: Request,
    freshness: Freshness,
) -> Response:
    """The rows, after the cube's joins and WHERE, that one version counted in the cells that pass `where`."""
    request = request.model_copy(update={"limit": slice_replies.page_rows(request, settings)})
    await freshness.wait(cube)
    threads: anyio.CapacityLimiter = http.app.state.row_lookups
    if threads.statistics().tasks_waiting >= (most := settings.max_queued_slices):
        limit = "the limit that CUBEMILL_MAX_QUEUED_SLICES sets"
        raise TooBusy(f"{most:,} requests for rows are waiting, {limit}. Try again.")
    run = partial(anyio.to_thread.run_sync, limiter=threads)
    lookup = await anyio.to_thread.run_sync(RowsLookup, service, cube, request, scope)
    is_fresh = freshness.mark(lookup.version, lookup.is_fresh)
    with service.read_leases.hold(lookup.version_job_id):
        async with while_connected():
            if reply := await run(lambda: (page := lookup.page()) and _written(page, is_fresh)):
                return reply
        job_id = await anyio.to_thread.run_sync(lookup.start_job)
        try:
            state = await wait_for_job(service, job_id, math.inf)
        except ClientDisconnect:
            await anyio.to_thread.run_sync(submit.cancel, service.runtime, job_id)
            raise
        if state is None:
            raise HTTPException(503, "The server is stopping. Try again.")
        return await run(lambda: _written(lookup.page_from(job_id), is_fresh))


def _written(page: RowsPage, is_fresh: bool) -> Response:
    rows = json_rows(page.rows, page.columns)
    body = SourceRows(columns=page.columns, rows=rows, version=page.version, fresh=is_fresh, next=page.next)
    return Response(body.model_dump_json(), media_type="application/json")
