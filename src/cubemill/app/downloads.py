"""Answer with a result: a page of JSON, or a streamed file."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import quote

import pyarrow as pa
from fastapi import HTTPException, Query, Response
from pydantic import BaseModel, Field

from cubemill.app import exports
from cubemill.app.formats.files import MEDIA_TYPES, FileFormat, encoded, file_chunks
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.freshness import FRESH_DESCRIPTION, version_headers
from cubemill.app.streaming import Download
from cubemill.app.waiting import wait_for_job
from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.semantics import Detail
from cubemill.engine.storage.results import result_table
from cubemill.service.cubes import results
from cubemill.service.cubes.results import Served
from cubemill.service.service import Service

Format = Annotated[
    Literal["json", FileFormat], Query(description="`json` is paged. The others are streamed.")
]

RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}}


class Paging(NamedTuple):
    format: Format
    limit: int
    cursor: str | None


class ResultPage(BaseModel):
    columns: tuple[Column, ...]
    rows: list[list[Any]]
    version: int | None = Field(
        description="Of the cube. It is the same on every page that a cursor leads to."
    )
    fresh: bool | None = Field(description=f"{FRESH_DESCRIPTION} Null unless a cube was asked.")
    next: str | None


async def reply(
    service: Service,
    find: Callable[[], Served],
    owns: Callable[[Served], bool],
    name: str,
    page: Paging,
    is_fresh: Callable[[int], bool] | None = None,
) -> Response:
    """`find` gives the result to start on. `owns` says whether the one that a cursor names may go on.

    For a cube, `is_fresh` judges the version that was found.
    """

    def answer() -> Response:
        cursor = page.cursor if page.format == "json" else None
        served, offset = _resume(service, owns, cursor) if cursor else (resolve(), 0)
        fresh = is_fresh(served.version) if is_fresh and served.version else None
        if page.format != "json":
            return _stream(service, served, fresh, name, page.format)
        return _page(service, served, fresh, offset, page.limit)

    resolve, is_retry = find, False
    while True:
        try:
            return await exports.in_thread(answer, page.format)
        except results.NotReady as awaited:
            await wait_for_job(service, awaited.job_id, math.inf)
            if service.stopping.is_set():
                raise HTTPException(503, "The server is stopping. Try again.") from None
            resolve = awaited.then
        except (DamagedObject, MissingObject):
            # If it was a cube's file, the cube is now being rebuilt, and the next try waits for that.
            if is_retry:
                raise
            resolve, is_retry = find, True


def _stream(service: Service, served: Served, fresh: bool | None, name: str, format: FileFormat) -> Response:
    with ExitStack() as lease:
        lease.enter_context(service.read_leases.hold(served.job_id))
        details = results.details_of(service, served) if format == "xlsx" else {}
        chunks = file_chunks(served.result.rows, results.store_for(service, served), format, details)
        headers = _attachment(name, format)
        if served.version is not None:
            headers |= version_headers(served.version, bool(fresh))
        response = Download(chunks, headers, MEDIA_TYPES[format])
        response.lease = lease.pop_all()
        return response


def file_reply(
    batches: Iterable[pa.RecordBatch],
    columns: Sequence[Column],
    count: int,
    name: str,
    format: FileFormat,
    details: Mapping[str, Detail] | None = None,
) -> Response:
    """Answer with `count` rows that need nothing more from the store."""
    return attached(encoded(batches, columns, count, format, details=details), name, format)


def attached(chunks: Iterator[bytes], name: str, format: FileFormat) -> Response:
    return Download(chunks, _attachment(name, format), MEDIA_TYPES[format])


def _attachment(name: str, format: FileFormat) -> dict[str, str]:
    """A file name that cannot leave the header or the download folder, or hide its extension."""
    safe = "".join(each if each.isprintable() and each not in '/\\:*?"<>|' else "_" for each in name)
    safe = f"{safe.strip('. ') or 'result'}.{format.removeprefix('excel_')}"
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", safe)
    return {
        "Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(safe, safe='')}"
    }


def _page(service: Service, served: Served, fresh: bool | None, offset: int, limit: int) -> Response:
    rows = served.result.rows
    with service.read_leases.hold(served.job_id):
        table = result_table(rows, results.store_for(service, served), offset, limit)
    following = f"{served.job_id}.{served.version or 0}.{offset + limit}"
    page = ResultPage(
        columns=rows.columns,
        rows=json_rows(table, rows.columns),
        version=served.version,
        fresh=fresh,
        next=following if offset + limit < rows.count else None,
    )
    return Response(page.model_dump_json(), media_type="application/json")


def _resume(service: Service, owns: Callable[[Served], bool], cursor: str) -> tuple[Served, int]:
    """A cursor names its version and its files, so that no refresh between two pages can change either."""
    if parts := re.fullmatch(r"([0-9a-f]+)\.([0-9]{1,18})\.([0-9]{1,18})", cursor):
        served = results.job_result(service, parts[1])
        if owns(served):
            return replace(served, version=int(parts[2]) or None), int(parts[3])
    raise HTTPException(422, "The cursor is not one that this result gave. Leave it out to start again.")
