"""Cubes and slices."""

import time
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cubemill.app import downloads, examples, slice_replies
from cubemill.app.downloads import Format, Paging, ResultPage
from cubemill.app.freshness import Freshness
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.idempotency import Once
from cubemill.app.parameters import (
    CubeName,
    Cursor,
    Limit,
    Page,
    RequestBody,
    SliceBody,
    TheScope,
    TheService,
    Wait,
    page_of,
)
from cubemill.app.preconditions import ThePrecondition
from cubemill.app.roles import needs
from cubemill.app.routes.jobs import get_job
from cubemill.app.views.cubes import Cube, Slice, cube_view, read_cube
from cubemill.app.views.jobs import Job
from cubemill.app.views.scoped_cubes import cubes_in_scope, read_cube_in_scope
from cubemill.app.waiting import wait_for_job
from cubemill.catalog import cubes
from cubemill.catalog.models import ExecutionState
from cubemill.engine.record import Record
from cubemill.service.cubes import refresh, results

router = APIRouter(prefix="/cubes", tags=["cubes"])


class Refresh(Record):
    full: bool = Field(default=False, description="Rebuild, even if the cube is fresh.")


@router.put("/{cube}")
async def define_cube(
    cube: CubeName,
    request: RequestBody,
    service: TheService,
    once: Once,
    precondition: ThePrecondition,
    wait: Wait = 0,
) -> Job:
    """Define a cube that is kept fresh. An earlier definition serves until this one is built."""
    define = partial(
        refresh.define, service.runtime, cube, request, service.binder, precondition=precondition
    )
    return await get_job(await once.start(request, define), service, wait)


@router.get("", openapi_extra=ENFORCES_SCOPE)
def list_cubes(service: TheService, scope: TheScope, limit: Limit = 100, cursor: Cursor = None) -> Page[Cube]:
    if scope:
        found = cubes_in_scope(service, scope, cursor, limit + 1)
        return page_of(found, limit, lambda view: view, lambda view: view.name)
    refresh.cover_all_changes(service.runtime)
    with service.runtime.catalog.read() as session:
        rows = cubes.page(session, cursor, limit + 1)
        return page_of(rows, limit, lambda row: cube_view(service, session, row), lambda row: row.cube.name)


@router.get("/{cube}", openapi_extra=ENFORCES_SCOPE)
async def get_cube(
    cube: CubeName, service: TheService, scope: TheScope, reply: Response, wait: Wait = 0
) -> Cube:
    """With `wait`, hold until the cube covers every batch acknowledged so far, or has failed to."""
    if scope:
        scope.check_cube(cube)
    deadline = time.monotonic() + wait
    view = await run_in_threadpool(read_cube, service, cube)
    while view.last_job and not view.fresh and time.monotonic() < deadline:
        awaited = view.last_job
        state = await wait_for_job(service, awaited, deadline - time.monotonic())
        view = await run_in_threadpool(read_cube, service, cube)
        # A new definition cancels the job, and a failed refresh is followed by a rebuild.
        if state not in (ExecutionState.CANCELLED, ExecutionState.FAILED) or view.last_job == awaited:
            break
    if scope:
        return await run_in_threadpool(read_cube_in_scope, service, scope, cube)
    reply.headers["ETag"] = str(view.etag)
    return view


@router.get(
    "/{cube}/result", response_model=ResultPage, responses=downloads.RESPONSES, openapi_extra=ENFORCES_SCOPE
)
async def get_cube_result(
    cube: CubeName,
    service: TheService,
    scope: TheScope,
    http: Request,
    freshness: Freshness,
    format: Format = "json",
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> Response:
    """Every cell of the current version."""
    await freshness.wait(cube)
    page = Paging(format, limit, cursor)
    if scope:
        return await slice_replies.result_reply(http, cube, scope, page, freshness)
    find, owns = partial(results.cube_result, service, cube), partial(results.is_of_cube, service, cube)
    reply = await downloads.reply(service, find, owns, cube, page, partial(freshness.judge, cube))
    service.query_log.note_download(cube)
    return reply


@router.post(
    "/{cube}/slice",
    response_model=Slice,
    responses=downloads.RESPONSES,
    openapi_extra=needs("read") | ENFORCES_SCOPE,
)
async def slice_cube(
    cube: CubeName,
    request: SliceBody,
    service: TheService,
    http: Request,
    freshness: Freshness,
    format: Format = "json",
) -> Response:
    """Group and filter one version of the cube. A file holds all of the slice, unless `limit` is given."""
    await freshness.wait(cube)
    return await slice_replies.reply(http, cube, request, cube, format, freshness)


@router.post("/{cube}/refresh")
async def refresh_cube(
    cube: CubeName,
    service: TheService,
    once: Once,
    request: Annotated[Refresh | None, Body(openapi_examples=examples.REFRESHES)] = None,
    wait: Wait = 0,
) -> Job:
    """Answer with a job that covers every batch so far, starting one only if need be or if `full`."""
    request = request or Refresh()
    job_id = await once.start(request, partial(refresh.refresh, service.runtime, cube, full=request.full))
    return await get_job(job_id, service, wait)


@router.delete("/{cube}", status_code=204, response_class=Response)
def delete_cube(cube: CubeName, service: TheService, precondition: ThePrecondition) -> None:
    refresh.delete(service.runtime, cube, precondition)
