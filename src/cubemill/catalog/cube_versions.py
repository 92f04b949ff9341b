"""The current version of many cubes at once, for routing, which asks before every statement."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.models import CubeRow, CubeTableRow

_ALL = sa.select(CubeRow.id, CubeRow.name, CubeRow.manifest_id, CubeRow.version_job_id, CubeRow.damage)
_READS = CubeTableRow.table_id.in_(sa.bindparam("tables", expanding=True))
_OF_TABLES = _ALL.where(CubeRow.id.in_(sa.select(CubeTableRow.cube_id).where(_READS)))


class CubeVersion(NamedTuple):
    id: str
    name: str
    manifest_id: str | None
    job_id: str | None
    damage: str | None


def everything(session: Session) -> list[CubeVersion]:
    return list(map(CubeVersion._make, session.connection().execute(_ALL)))


def reading(session: Session, table_ids: Collection[str]) -> list[CubeVersion]:
    """Those of the cubes that read any of these tables."""
    found = session.connection().execute(_OF_TABLES, {"tables": list(table_ids)}) if table_ids else ()
    return list(map(CubeVersion._make, found))
