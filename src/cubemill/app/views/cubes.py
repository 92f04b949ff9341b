"""Cubes and their slices."""

import json
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.formats.json_rows import json_rows
from cubemill.app.freshness import FRESH_DESCRIPTION
from cubemill.catalog import cubes, jobs
from cubemill.catalog.cubes import CubeStatus
from cubemill.catalog.models import CubeRow
from cubemill.engine import slices
from cubemill.engine.cubes.details import cube_details
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.cubes.shares import Shares, cube_shares
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition
from cubemill.engine.query.semantics import Detail, Time
from cubemill.engine.slices import CubeShape
from cubemill.runtime import cache
from cubemill.service.cubes import refresh
from cubemill.service.cubes.preconditions import etag_of
from cubemill.service.cubes.slicing import first_and_last_day
from cubemill.service.service import Service


class Index(BaseModel):
    bytes: int = Field(description="Of its segments and dictionaries.")
    segments: int
    cells: int = Field(
        description="The finest cells in all segments. One that is in several counts for each."
    )
    rows: int = Field(description="The source rows that it covers, after joins and WHERE.")


class CubeTime(Time):
    """The spec's `time`, with its defaults filled in."""

    levels: tuple[str, ...] = Field(description="From coarse to fine.")
    first_day: date | None = Field(description="With rows. Null if none has any, or only a job could tell.")
    last_day: date | None


class Cube(CubeShape):
    """The dimensions, measures and cuboids are those of the version that is served."""

    name: str
    details: dict[str, Detail] = Field(description="For each level and each measure.")
    shares: dict[str, Shares] = Field(
        description="By measure, the totals that a figure is a part of: `any` for a sum or a count, "
        "`same_period` for a balance or a rolling sum, and `none` for a median or a ratio."
    )
    time: CubeTime | None
    version: int = Field(description="0 until the first build has succeeded.")
    fresh: bool = Field(description="Whether the version covers the request and every acknowledged batch.")
    error: str | None = Field(description="Why the last refresh left no new version.")
    warnings: list[str] = Field(
        description="Each names a join that repeats rows, and the measures that count them again."
    )
    rows: int | None
    bytes: int | None = Field(description="Of the stored cuboids.")
    index: Index | None = Field(
        description="Null if the cube's options leave it out, or it is not built yet."
    )
    cuboids_version: int | None = Field(
        description="The version whose cells the stored cuboids hold. The index answers for later changes."
    )
    tables: list[str] = Field(description="Those that the version was built from.")
    built_at: datetime | None
    last_job: str | None
    request: dict[str, Any]
    etag: str | None = Field(description="Of `request`, for `If-Match`. Null for a key with a scope.")


class Slice(BaseModel):
    columns: tuple[Column, ...]
    rows: list[list[Any]]
    version: int
    fresh: bool = Field(description=FRESH_DESCRIPTION)
    answered_from: Literal["cells", "state", "index", "rows"]
    next: str | None


def read_cube(service: Service, name: str) -> Cube:
    """If a table has changed, `last_job` is a job that covers the change."""
    with service.runtime.catalog.read() as session:
        if not (status := cubes.status(session, name)).is_behind:
            return cube_view(service, session, status)
    refresh.cover_changes(service.runtime, status.cube.id)
    with service.runtime.catalog.read() as session:
        return cube_view(service, session, cubes.status(session, name))


def cube_view(service: Service, session: Session, status: CubeStatus) -> Cube:
    cube = status.cube
    manifest = cache.current_manifest(session, cube)
    index = manifest.usable_index if manifest else None
    return Cube(
        **json.loads(cube.shape),
        name=cube.name,
        details=dict(cube_details(as_cube(manifest.query))) if manifest else {},
        shares=dict(cube_shares(as_cube(manifest.query))) if manifest else {},
        time=manifest and time_view(service, cube, manifest, {}),
        version=cube.version,
        fresh=status.is_fresh,
        error=cube.error,
        warnings=list(manifest.warnings) if manifest else [],
        rows=manifest and manifest.rows,
        bytes=manifest and sum(manifest.cuboids.files.values()),
        index=index
        and Index(
            bytes=index.bytes,
            segments=len(index.segments),
            cells=sum(each.cells for each in index.segments),
            rows=index.rows,
        ),
        cuboids_version=manifest and manifest.cuboids.version,
        tables=sorted(manifest.tables) if manifest else [],
        built_at=jobs.get(session, cube.version_job_id).finished_at if cube.version_job_id else None,
        last_job=cube.last_job_id,
        request=json.loads(cube.request),
        etag=etag_of(cube.request),
    )


def time_view(
    service: Service, cube: CubeRow, manifest: Manifest, scope: Mapping[int, Condition]
) -> CubeTime | None:
    if not (time := as_cube(manifest.query).semantics.time):
        return None
    first, last = first_and_last_day(service, cube, manifest, scope) or (None, None)
    return CubeTime(**vars(time), levels=time.level_names, first_day=first, last_day=last)


def slice_view(answer: slices.Slice, version: int, is_fresh: bool) -> Slice:
    return Slice(
        columns=answer.columns,
        rows=json_rows(answer.rows, answer.columns),
        version=version,
        fresh=is_fresh,
        answered_from=answer.answered_from,
        next=answer.next,
    )
