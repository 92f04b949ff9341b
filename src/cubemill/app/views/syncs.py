"""How far a table has followed its source, and the outcome of one sync."""

import json
from datetime import datetime
from typing import cast

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.catalog import tables
from cubemill.catalog.models import TableRow, now
from cubemill.catalog.syncs import SyncRow
from cubemill.service.sources.snapshots import Kind
from cubemill.service.sources.sync import MOST_LISTED, Synced


class SyncStatus(BaseModel):
    """What describes the last sync that succeeded is null until there has been one."""

    running: bool
    attempted_at: datetime | None = Field(default=None, description="When the last sync ended.")
    error: str | None = Field(default=None, description="Why it failed. The table was left as it was.")
    synced_at: datetime | None = Field(
        default=None, description="The table has all that the source had at this time."
    )
    lag_seconds: float | None = Field(default=None, description="The time since `synced_at`.")
    kind: Kind | None = Field(default=None, description="An S3 prefix is a folder.")
    source_version: str | None = Field(default=None, description="Delta's version, or Iceberg's snapshot id.")
    files: int | None = Field(default=None, description="The source's complete files.")
    unfinished: list[str] = Field(default=[], description="Up to 100 files that are still being written.")


class SyncResult(BaseModel):
    table: str
    version: int = Field(description="The table's. It rises by one if anything changed.")
    rows: int
    added: int = Field(description="Files.")
    replaced: int
    removed: int
    unfinished: list[str] = Field(description="Up to 100 files that are still being written.")
    notes: list[str] = Field(description="The loader's warnings.")


def sync_status(session: Session, table: TableRow) -> SyncStatus | None:
    if not (follow := tables.settings(table).follow):
        return None
    if not (state := session.get(SyncRow, table.id)):
        return SyncStatus(running=False)
    status = SyncStatus(running=state.is_leased)
    if state.settings == table.settings:
        status.attempted_at, status.error = state.attempted_at, state.error
    if state.synced_at and state.source == follow.source:
        status.synced_at = state.synced_at
        status.lag_seconds = round(max((now() - state.synced_at).total_seconds(), 0), 3)
        status.kind, status.source_version = cast(Kind, state.kind), state.source_version
        status.files, status.unfinished = state.files, json.loads(state.unfinished or "[]")
    return status


def sync_result(synced: Synced) -> SyncResult:
    return SyncResult(
        table=synced.table.name,
        version=synced.table.version,
        rows=synced.table.rows,
        added=len(synced.added),
        replaced=len(synced.replaced),
        removed=len(synced.removed),
        unfinished=list(synced.unfinished[:MOST_LISTED]),
        notes=list(synced.notes),
    )
