"""Cubes and their slices."""

import json
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.formats.json_rows import json_rows
from cubemill.app.views.jobs import parse_outline
from cubemill.catalog import cubes, jobs
from cubemill.catalog.models import CubeRow
from cubemill.engine import slices
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.slices import CubeShape
from cubemill.runtime import cache
from cubemill.service.service import Service


class Cube(CubeShape):
    """The dimensions, measures and cuboids are those of the version that is served."""

    name: str
    version: int = Field(description="0 until the first build has succeeded.")
    fresh: bool = Field(description="Whether the version covers the request and every acknowledged batch.")
    error: str | None = Field(description="Why the last refresh left no new version.")
    rows: int | None
    bytes: int | None = Field(description="Of the version's cells, in the store.")
    tables: list[str] = Field(description="Those that the version was built from.")
    built_at: datetime | None
    last_job: str | None
    request: dict[str, Any]


class Slice(BaseModel):
    columns: tuple[Column, ...]
    rows: list[list[Any]]
    version: int
    answered_from: Literal["cells", "state", "rows"]
    next: str | None


def read_cube(service: Service, name: str) -> Cube:
    with service.runtime.catalog.read() as session:
        return cube_view(session, cubes.get(session, name))


def cube_view(session: Session, cube: CubeRow) -> Cube:
    built = jobs.get(session, cube.version_job_id) if cube.version_job_id else None
    return Cube(
        **json.loads(cube.shape),
        name=cube.name,
        version=cube.version,
        fresh=cubes.is_fresh(cube),
        error=cube.error,
        rows=built and built.rows,
        bytes=built and _stored_bytes(cache.result_of(built)),
        tables=list(parse_outline(built.outline).tables) if built and built.outline else [],
        built_at=built and built.finished_at,
        last_job=cube.last_job_id,
        request=json.loads(cube.request),
    )


def _stored_bytes(result: Result) -> int:
    files = {file.key: file.bytes for rows in (result.rows, result.cells) if rows for file in rows.files}
    return sum(files.values())


def slice_view(answer: slices.Slice, version: int) -> Slice:
    return Slice(
        columns=answer.columns,
        rows=json_rows(answer.rows, answer.columns),
        version=version,
        answered_from=answer.answered_from,
        next=answer.next,
    )
