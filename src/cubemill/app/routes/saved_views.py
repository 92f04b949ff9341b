"""Saved views: slices under a name, each with a URL for its current result."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from cubemill.app import downloads, examples, slice_replies
from cubemill.app.downloads import Format
from cubemill.app.freshness import Freshness
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import (
    VALID_UNICODE,
    Cursor,
    Limit,
    Page,
    TheScope,
    TheService,
    TheSettings,
    page_of,
)
from cubemill.app.views.cubes import Slice
from cubemill.app.views.saved_views import View, ViewRequest, saved_view
from cubemill.catalog import saved_views
from cubemill.service.cubes.saved_views import answerable, cube_of, save, slice_of, visible
from cubemill.service.names import MAX_NAME, Printable

router = APIRouter(prefix="/views", tags=["views"])

ViewName = Annotated[Printable, Path(max_length=MAX_NAME, examples=[examples.VIEW])]


@router.put("/{view}")
def save_view(
    view: ViewName,
    request: Annotated[ViewRequest, VALID_UNICODE, Body(openapi_examples=examples.VIEWS)],
    service: TheService,
    settings: TheSettings,
) -> View:
    """Save a slice of a cube, in place of any view of this name."""
    slice_replies.page_rows(request.slice, settings, field="slice.limit")
    row = save(service, view, request.cube, request.slice, request.display)
    with service.runtime.catalog.read() as session:
        return saved_view(session, row)


@router.get("", openapi_extra=ENFORCES_SCOPE)
def list_views(
    service: TheService,
    scope: TheScope,
    cube: Annotated[Printable | None, Query(description="Only this cube's.")] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[View]:
    wanted = None if cube is None else [cube]
    if scope:
        wanted = [name for name in scope.cubes if cube in (None, name)]
    with service.runtime.catalog.read() as session:
        rows = saved_views.page(session, wanted, cursor, limit + 1)
        return page_of(rows, limit, lambda row: saved_view(session, row, scope), lambda row: row.name)


@router.get("/{view}", openapi_extra=ENFORCES_SCOPE)
def get_view(view: ViewName, service: TheService, scope: TheScope) -> View:
    with service.runtime.catalog.read() as session:
        return saved_view(session, visible(session, view, scope), scope)


@router.get(
    "/{view}/result", response_model=Slice, responses=downloads.RESPONSES, openapi_extra=ENFORCES_SCOPE
)
async def get_view_result(
    view: ViewName,
    service: TheService,
    scope: TheScope,
    http: Request,
    freshness: Freshness,
    format: Format = "json",
    limit: Annotated[int | None, Query(ge=1, description="In place of the slice's own.")] = None,
    cursor: Cursor = None,
) -> Response:
    """The view's slice of the current version. A file holds all of it, unless it has a `limit`."""
    if freshness.is_required:
        await freshness.wait(await run_in_threadpool(cube_of, service, view, scope))
    row = await run_in_threadpool(answerable, service, view, scope)
    paging = {name: value for name, value in {"limit": limit, "cursor": cursor}.items() if value is not None}
    request = slice_of(row).model_copy(update=paging)
    return await slice_replies.reply(http, row.cube, request, view, format, freshness)


@router.delete("/{view}", status_code=204, response_class=Response)
def delete_view(view: ViewName, service: TheService) -> None:
    with service.runtime.catalog.write(durable=True) as session:
        saved_views.delete(session, view)
