"""Saved views."""

import json
from datetime import datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.catalog.saved_views import SavedViewRow
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.record import Record
from cubemill.engine.slices import SliceRequest
from cubemill.service.cubes.saved_views import fault_of
from cubemill.service.names import MAX_NAME, Printable

MAX_DISPLAY_BYTES = 1 << 16

_WITHHELD = "Its cube cannot answer it now. A key with no scope is told the cause."


def _storable(display: dict[str, Any]) -> dict[str, Any]:
    try:
        text = json.dumps(display, ensure_ascii=False, allow_nan=False)
    except ValueError:
        raise ValueError("must hold no NaN or infinity") from None
    if len(text.encode()) > MAX_DISPLAY_BYTES:
        raise ValueError(f"must be at most {MAX_DISPLAY_BYTES:,} bytes of JSON")
    return display


class ViewRequest(Record):
    cube: Printable = Field(min_length=1, max_length=MAX_NAME)
    slice: SliceRequest
    display: Annotated[dict[str, Any], AfterValidator(_storable)] = Field(
        default={}, description="How the explorer shows it. The server keeps this, and does not read it."
    )


class View(BaseModel):
    name: str
    cube: str
    slice: dict[str, Any] = Field(description="The slice's request, with the fields that it was given.")
    display: dict[str, Any]
    updated_at: datetime
    error: str | None = Field(description="Why it cannot be answered now, as when its cube has changed.")


def saved_view(session: Session, row: SavedViewRow, scope: Scope | None = None) -> View:
    fault = fault_of(session, row)
    return View(
        name=row.name,
        cube=row.cube,
        slice=json.loads(row.slice),
        display=json.loads(row.display),
        updated_at=row.updated_at,
        error=fault and (_WITHHELD if scope else fault),
    )
