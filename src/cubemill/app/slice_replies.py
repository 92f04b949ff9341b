"""Answer with a slice: a page of JSON, or a file."""

import asyncio
import sys
from concurrent.futures import Future

from fastapi import Request, Response

from cubemill.app import downloads, exports
from cubemill.app.disconnects import while_connected
from cubemill.app.downloads import Format, Paging
from cubemill.app.freshness import FreshnessCheck, version_headers
from cubemill.app.settings import Settings
from cubemill.app.views.cubes import slice_view
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.cubes.source_rows.request import RowsRequest
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.slices import SliceRequest
from cubemill.service.cubes.slicing import Answer

_VALUES_ON_THE_LOOP = 1000


async def reply(
    http: Request, cube: str, request: SliceRequest, name: str, format: Format, freshness: FreshnessCheck
) -> Response:
    """A file is called `name`. It holds all of the slice, unless the request has a `limit`."""
    rows = page_rows(request, http.app.state.settings)
    if "limit" not in request.model_fields_set:
        request = request.model_copy(update={"limit": rows if format == "json" else sys.maxsize})

    answer = http.app.state.slicer.submit(cube, request, http.state.caller.scope)
    return await _written(http, answer, name, format, freshness)


async def result_reply(
    http: Request, cube: str, scope: Scope, page: Paging, freshness: FreshnessCheck
) -> Response:
    """All of a cube's cells within a scope, as `downloads.reply` gives those that are stored."""
    limit, cursor = (page.limit, page.cursor) if page.format == "json" else (sys.maxsize, None)
    answer = http.app.state.slicer.submit_result(cube, scope, limit, cursor)
    return await _written(http, answer, cube, page.format, freshness)


async def _written(
    http: Request, answer: Future[Answer], name: str, format: Format, freshness: FreshnessCheck
) -> Response:
    found, version, is_fresh_now = await awaited(answer)
    is_fresh = freshness.mark(version, is_fresh_now)

    def written() -> Response:
        if format == "json":
            page = slice_view(found, version, is_fresh)
            return Response(page.model_dump_json(), media_type="application/json")
        file = downloads.file_reply(
            found.rows.to_batches(), found.columns, len(found.rows), name, format, found.details
        )
        file.headers.update(version_headers(version, is_fresh))
        return file

    # Handing a few values to another thread would take longer than writing them.
    if format == "json" and found.rows.num_rows * found.rows.num_columns <= _VALUES_ON_THE_LOOP:
        return written()
    return await exports.in_thread(written, format, http.app.state.slice_replies)


async def awaited(answer: Future[Answer]) -> Answer:
    """If the client leaves, the slicer drops the work, unless another request shares it."""
    async with while_connected():
        return await asyncio.wrap_future(answer)


def page_rows(request: SliceRequest | RowsRequest, settings: Settings, field: str = "limit") -> int:
    """The rows of a page. A `limit` above the server's is refused, and the default is cut to it."""
    most = settings.max_slice_rows
    if "limit" in request.model_fields_set and request.limit > most:
        limit = f"{most:,} rows, the limit that CUBEMILL_MAX_SLICE_ROWS sets"
        raise InvalidRequest(f"{field}: A page of a slice holds at most {limit}. Follow `next` for the rest.")
    return min(request.limit, most)
