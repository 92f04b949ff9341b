"""Answer with a result: a page of JSON, or a streamed file."""

import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, Literal
from urllib.parse import quote

import pyarrow as pa
from fastapi import HTTPException, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.types import Receive, Scope, Send

from cubemill.app.formats.files import MEDIA_TYPES, FileFormat, encoded, file_chunks
from cubemill.app.formats.json_rows import json_rows
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.results import result_table
from cubemill.service.cubes import serving
from cubemill.service.cubes.serving import Served
from cubemill.service.service import Service

Format = Annotated[
    Literal["json", FileFormat], Query(description="`json` is paged. The others are streamed.")
]

RESPONSES: dict[int | str, dict[str, Any]] = {200: {"content": {kind: {} for kind in MEDIA_TYPES.values()}}}


class ResultPage(BaseModel):
    columns: tuple[Column, ...]
    rows: list[list[Any]]
    version: int | None = Field(
        description="Of the cube. It is the same on every page that a cursor leads to."
    )
    next: str | None


def reply(
    service: Service, served: Served, name: str, format: Format, limit: int, cursor: str | None
) -> Response:
    if format == "json":
        return _page(service, served, limit, cursor)
    with ExitStack() as lease:
        lease.enter_context(service.read_leases.hold(served.job_id))
        chunks = file_chunks(served.result.rows, service.runtime.store, format)
        headers = _attachment(name, format)
        if served.version is not None:
            headers["Cubemill-Version"] = str(served.version)
        response = _Download(chain([next(chunks)], chunks), headers=headers, media_type=MEDIA_TYPES[format])
        response.lease = lease.pop_all()
        return response


def file_reply(
    batches: Iterable[pa.RecordBatch], columns: Sequence[Column], count: int, name: str, format: FileFormat
) -> Response:
    """Answer with `count` rows that need nothing more from the store."""
    chunks = encoded(batches, columns, count, format)
    body = chain([next(chunks)], chunks)
    return StreamingResponse(body, headers=_attachment(name, format), media_type=MEDIA_TYPES[format])


def _attachment(name: str, format: FileFormat) -> dict[str, str]:
    """A file name that cannot leave the header or the download folder, or hide its extension."""
    safe = "".join(each if each.isprintable() and each not in '/\\:*?"<>|' else "_" for each in name)
    safe = f"{safe.strip('. ') or 'result'}.{format}"
    plain = re.sub(r"[^A-Za-z0-9._ -]", "_", safe)
    return {
        "Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(safe, safe='')}"
    }


class _Download(StreamingResponse):
    lease: ExitStack

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.lease:
            await super().__call__(scope, receive, send)


def _page(service: Service, served: Served, limit: int, cursor: str | None) -> Response:
    served, offset = _resume(service, served, cursor) if cursor else (served, 0)
    rows = served.result.rows
    with service.read_leases.hold(served.job_id):
        table = result_table(rows, service.runtime.store, offset, limit)
    following = f"{served.job_id}.{served.version or 0}.{offset + limit}"
    page = ResultPage(
        columns=rows.columns,
        rows=json_rows(table, rows.columns),
        version=served.version,
        next=following if offset + limit < rows.count else None,
    )
    return Response(page.model_dump_json(), media_type="application/json")


def _resume(service: Service, current: Served, cursor: str) -> tuple[Served, int]:
    """A cursor names its version, so that a refresh between two pages cannot mix versions."""
    if parts := re.fullmatch(r"([0-9a-f]+)\.([0-9]{1,18})\.([0-9]{1,18})", cursor):
        job_id, version, offset = parts[1], int(parts[2]), int(parts[3])
        if job_id == current.job_id:
            return current, offset
        earlier = serving.job_result(service, job_id)
        if current.cube_id and earlier.cube_id == current.cube_id:
            return replace(earlier, version=version), offset
    raise HTTPException(422, "The cursor is not one that this result gave. Leave it out to start again.")
