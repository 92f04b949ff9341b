"""A table's layouts and their data units."""

import re
from datetime import datetime
from typing import Any

import numpy as np
from fastapi import HTTPException
from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.formats.json_rows import json_rows
from cubemill.app.parameters import Page
from cubemill.catalog import jobs, layouts
from cubemill.catalog.errors import Expired, NotFound
from cubemill.catalog.models import TableRow
from cubemill.engine.metadata.layouts import UnitLimit
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.unit_ranges import key_ranges, key_ranks
from cubemill.runtime import cache
from cubemill.service.layouts.status import LayoutStatus, Progress, statuses_of


class Layout(BaseModel):
    id: str
    automatic: bool = Field(description="Whether jobs asked for it, and not the table's settings.")
    partition_by: tuple[str, ...]
    sort_by: tuple[str, ...]
    partition_like: str | None
    unit_limit: UnitLimit
    current: bool = Field(description="Whether it holds exactly the table's present rows.")
    units: int | None
    delta_units: int | None = Field(description="How many of the units hold rows that changes have added.")
    hidden_rows: int | None = Field(description="Rows that have left the table, but are still in the units.")
    bytes: int | None = Field(description="In the store.")
    last_job: str | None
    used_at: datetime | None = Field(description="When a job last read it.")
    error: str | None = Field(description="Why it could not be built.")


class Unit(BaseModel):
    layout: str
    low: list[Any] = Field(description="The first key: a value for each column of `partition_by`.")
    high: list[Any] = Field(description="The last key.")
    file: str = Field(description="The key in the store of a Parquet file, of which the unit is a row group.")
    offset: int
    bytes: int
    rows: int = Field(description="Hidden ones too.")
    split: bool = Field(description="Whether it holds only part of a key that is too big for one unit.")
    delta: bool = Field(
        description="Whether changes added its rows. Its keys may then be in other units too."
    )


def layout_views(session: Session, table: TableRow) -> list[Layout]:
    return [_layout_view(status) for status in _shown(session, table)]


def units_page(
    session: Session, table: TableRow, layout_id: str | None, limit: int, cursor: str | None
) -> Page[Unit]:
    """Of the named layout, or else of the first that is current."""
    shown = [each for each in _shown(session, table) if layout_id in (None, each.layout.id)]
    if layout_id and not shown:
        raise NotFound("layout", layout_id)
    current = {str(each.layout.job_id): each.layout.id for each in shown if each.is_current}
    job_id, start = _parse_cursor(cursor) if cursor else (next(iter(current), ""), 0)
    if cursor and job_id not in current:
        raise Expired("The layout has been replaced since the page before. Start again without a cursor.")
    if not job_id or not (built := cache.result_of(jobs.get(session, job_id)).layout):
        return Page(items=[], next=None)
    columns = [Column(name=name, type=dict(built.columns)[name]) for name in built.spec.partition_by]
    page = np.argsort(key_ranks([built])[0].lows, kind="stable")[start : start + limit]
    lows, highs = (json_rows(keys.take(page), columns) for keys in key_ranges(built))
    units = [(file, unit) for file in built.files for unit in file.units]
    items = [
        Unit(
            layout=current[job_id],
            low=low,
            high=high,
            file=file.key,
            offset=unit.offset,
            bytes=unit.bytes,
            rows=unit.rows,
            split=unit.split is not None,
            delta=file.delta > 0,
        )
        for (file, unit), low, high in zip((units[at] for at in page), lows, highs, strict=True)
    ]
    return Page(items=items, next=f"{job_id}.{start + limit}" if start + limit < len(units) else None)


def _parse_cursor(cursor: str) -> tuple[str, int]:
    if parts := re.fullmatch(r"([0-9a-f]+)\.([0-9]{1,9})", cursor):
        return parts[1], int(parts[2])
    raise HTTPException(422, "The cursor is not one that this list gave. Leave it out to start again.")


def _shown(session: Session, table: TableRow) -> list[LayoutStatus]:
    unmade = (Progress.ADVISED, Progress.STALE)
    return [
        each
        for each in statuses_of(session, table)
        if not (each.layout.automatic and each.progress in unmade)
    ]


def _layout_view(status: LayoutStatus) -> Layout:
    layout, spec, current = status.layout, layouts.spec(status.layout), status.is_current
    return Layout(
        id=layout.id,
        automatic=layout.automatic,
        partition_by=spec.partition_by,
        sort_by=spec.sort_by,
        partition_like=spec.partition_like,
        unit_limit=spec.unit_limit,
        current=current,
        units=layout.units if current else None,
        delta_units=layout.delta_units if current else None,
        hidden_rows=layout.hidden_rows if current else None,
        bytes=layout.bytes if current else None,
        last_job=layout.job_id if current else layout.next_job_id or layout.job_id,
        used_at=layout.used_at,
        error=_error(status),
    )


def _error(status: LayoutStatus) -> str | None:
    like = layouts.spec(status.layout).partition_like
    if status.progress == Progress.FAILED:
        return status.layout.error
    if like and not status.leader:
        return f"Table {like!r} has no layout to follow. Set its `partition_by`."
    if status.leader and _error(status.leader):
        return f"The layout of {like!r}, which this one follows, could not be built."
    return None
