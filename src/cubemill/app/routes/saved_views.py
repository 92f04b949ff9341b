"""Saved views: slices under a name, each with a URL for its current result."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from cubemill.app import downloads, examples, slice_replies
from cubemill.app.downloads import Format
from cubemill.app.parameters import VALID_UNICODE, Cursor, Limit, Page, TheService, TheSettings, page_of
from cubemill.app.views.cubes import Slice
from cubemill.app.views.saved_views import View, ViewRequest, saved_view
from cubemill.catalog import saved_views
from cubemill.service.cubes.saved_views import answerable, save, slice_of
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


@router.get("")
def list_views(
    service: TheService,
    cube: Annotated[Printable | None, Query(description="Only this cube's.")] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[View]:
    with service.runtime.catalog.read() as session:
        rows = saved_views.page(session, cube, cursor, limit + 1)
        return page_of(rows, limit, lambda row: saved_view(session, row), lambda row: row.name)


@router.get("/{view}")
def get_view(view: ViewName, service: TheService) -> View:
    with service.runtime.catalog.read() as session:
        return saved_view(session, saved_views.get(session, view))


@router.get("/{view}/result", response_model=Slice, responses=downloads.RESPONSES)
async def get_view_result(
    view: ViewName,
    service: TheService,
    http: Request,
    format: Format = "json",
    limit: Annotated[int | None, Query(ge=1, description="In place of the slice's own.")] = None,
    cursor: Cursor = None,
) -> Response:
    """The view's slice of the current version. A file holds all of it, unless it has a `limit`."""
    row = await run_in_threadpool(answerable, service, view)
    paging = {name: value for name, value in {"limit": limit, "cursor": cursor}.items() if value is not None}
    return await slice_replies.reply(http, row.cube, slice_of(row).model_copy(update=paging), view, format)


@router.delete("/{view}", status_code=204, response_class=Response)
def delete_view(view: ViewName, service: TheService) -> None:
    with service.runtime.catalog.write(durable=True) as session:
        saved_views.delete(session, view)
