"""Explain the change in a measure."""

from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import APIRouter, Body, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from pydantic import BaseModel, Field

from cubemill.app import downloads, slice_replies
from cubemill.app.downloads import Format
from cubemill.app.formats.files import FileFormat
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.freshness import FRESH_DESCRIPTION, Freshness, version_headers
from cubemill.app.gate.scoping import ENFORCES_SCOPE
from cubemill.app.parameters import VALID_UNICODE, CubeName, TheScope
from cubemill.app.roles import needs
from cubemill.engine.cubes.explain.answer import FIGURES
from cubemill.engine.cubes.explain.request import ExplainRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.slices import Slice

router = APIRouter(prefix="/cubes", tags=["cubes"])

_EXAMPLES = {
    "regions": Example(
        summary="Why revenue differs between two regions",
        value={"measure": "revenue", "before": {"region": "North"}, "after": {"region": "South"}},
    )
}


class ExplainedSegment(BaseModel):
    where: dict[str, Any] = Field(description="Holds each of its dimensions to one value, as a slice's does.")
    before: Any
    after: Any
    excess: float = Field(
        description="Its own part of the overall change, beyond the common trend and the other segments."
    )


class Explanation(BaseModel):
    before: Any
    after: Any
    segments: list[ExplainedSegment] = Field(description="The most telling first.")
    dimensions: list[str] = Field(description="Those that were searched.")
    version: int
    fresh: bool = Field(description=FRESH_DESCRIPTION)
    answered_from: Literal["cells", "state", "index", "rows"]


@router.post(
    "/{cube}/explain",
    response_model=Explanation,
    responses=downloads.RESPONSES,
    openapi_extra=needs("read") | ENFORCES_SCOPE,
)
async def explain_change(
    cube: CubeName,
    request: Annotated[ExplainRequest, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    scope: TheScope,
    http: Request,
    freshness: Freshness,
    format: Format = "json",
) -> Explanation | Response:
    """Name the few segments that account for the change in a sum, a count or a ratio."""
    await freshness.wait(cube)
    answer = http.app.state.slicer.submit_explanation(cube, request, scope)
    found, version, is_fresh_now = await slice_replies.awaited(answer)
    explanation = _explanation(found, version, freshness.mark(version, is_fresh_now))
    if format == "json":
        return explanation
    return await run_in_threadpool(_file, explanation, found, f"{cube}-explained", format)


def _explanation(found: Slice, version: int, is_fresh: bool) -> Explanation:
    names = [column.name for column in found.columns[FIGURES:]]
    (before, after, _, searched, *_), *rows = json_rows(found.rows, found.columns)
    segments = [
        ExplainedSegment(
            where={names[at]: values[at] for at in fixed}, before=first, after=second, excess=excess
        )
        for first, second, excess, fixed, *values in rows
    ]
    return Explanation(
        before=before,
        after=after,
        segments=segments,
        dimensions=[names[at] for at in searched],
        version=version,
        fresh=is_fresh,
        answered_from=found.answered_from,
    )


def _file(explanation: Explanation, found: Slice, name: str, format: FileFormat) -> Response:
    """A row for the whole, and one for each segment."""
    labels = [
        ", ".join(
            f"{key} is NULL" if value is None else f"{key} = {value}" for key, value in each.where.items()
        )
        for each in explanation.segments
    ]
    columns = (Column(name="segment", type="VARCHAR"), *found.columns[: FIGURES - 1])
    figures = found.rows.columns[: FIGURES - 1]
    rows = pa.table([pa.array(["All", *labels]), *figures], [column.name for column in columns])
    file = downloads.file_reply(rows.to_batches(), columns, len(rows), name, format, {})
    file.headers.update(version_headers(explanation.version, explanation.fresh))
    return file
