"""The route that answers SQL while its caller waits."""

import asyncio
from collections.abc import Awaitable, Iterator
from functools import partial
from typing import Annotated, Any, TypeVar

import pyarrow as pa
from fastapi import APIRouter, Body, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from pydantic import BaseModel, Field
from starlette.requests import ClientDisconnect

from cubemill.app import downloads, exports
from cubemill.app.downloads import Format
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import VALID_UNICODE, Cursor, Limit, TheScope
from cubemill.app.roles import needs
from cubemill.engine.metadata.tables import Column
from cubemill.service.queries.answers import Answer, Caller
from cubemill.service.queries.pages import Page
from cubemill.workers.scheduler.requests import SqlRequest

router = APIRouter(prefix="/query", tags=["query"])

_EXAMPLES = {
    "sql": Example(
        summary="Revenue by region",
        value={"sql": "SELECT region, sum(amount) AS revenue FROM sales GROUP BY region ORDER BY region"},
    )
}

Value = TypeVar("Value")


class QueryPage(BaseModel):
    columns: tuple[Column, ...]
    rows: list[list[Any]]
    cubes: list[str] = Field(description="Those that answered. None did if the tables were read.")
    job: str | None = Field(description="The id of the job, if the statement needed one.")
    routing: list[str] = Field(description="Which cubes answered, or why each could not.")
    next: str | None = Field(description="Send the same body with this as `cursor`, for the next page.")


@router.post(
    "",
    response_model=QueryPage,
    responses=downloads.RESPONSES,
    openapi_extra={**needs("read"), **ENFORCES_SCOPE},
)
async def run_query(
    request: Annotated[SqlRequest, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    http: Request,
    scope: TheScope,
    format: Format = "json",
    limit: Limit = 1000,
    cursor: Cursor = None,
) -> Response:
    """Answer one SELECT: from fresh cubes where they give the same result, and otherwise by a job."""
    state, caller = http.app.state, Caller(http.state.caller.id, scope)
    if format == "json":
        page = state.pager.page(request.sql, caller, request.options, limit, cursor)
        return await run_in_threadpool(_written, await _unless_abandoned(http, page))
    answer = await _unless_abandoned(http, state.queries.run(request.sql, caller, options=request.options))
    write = partial(downloads.file_reply, _batches(answer), answer.columns, answer.count, "query", format)
    try:
        return await exports.in_thread(write, format)
    except ClientDisconnect:
        answer.close()
        raise


async def _unless_abandoned(http: Request, work: Awaitable[Value]) -> Value:
    """Cancel the work, and so its job, if the client goes away."""

    async def disconnection() -> None:
        while (await http.receive())["type"] != "http.disconnect":
            pass

    working, leaving = asyncio.ensure_future(work), asyncio.ensure_future(disconnection())
    try:
        await asyncio.wait([working, leaving], return_when=asyncio.FIRST_COMPLETED)
        if not working.done():
            raise ClientDisconnect
        return working.result()
    finally:
        working.cancel()
        leaving.cancel()


def _batches(answer: Answer) -> Iterator[pa.RecordBatch]:
    with answer:
        yield from answer.batches()


def _written(page: Page) -> Response:
    rows = json_rows(page.rows, page.columns)
    routing = [
        f"{each.choice[0].upper()}{each.choice[1:]}, because {each.reason}." for each in page.decisions
    ]
    body = QueryPage(
        columns=page.columns,
        rows=rows,
        cubes=list(page.cubes),
        job=page.job_id,
        routing=routing,
        next=page.next,
    )
    return Response(body.model_dump_json(), media_type="application/json")
