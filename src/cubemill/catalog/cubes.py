"""Cubes, and the tables that they read."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import (
    ACTIVE,
    UNFINISHED,
    CubeRow,
    CubeTableRow,
    ExecutionState,
    JobRow,
    Purpose,
    TableRow,
    new_id,
    now,
)

_IS_BEHIND = sa.exists().where(
    CubeTableRow.cube_id == CubeRow.id,
    CubeTableRow.table_id == TableRow.id,
    TableRow.version > CubeTableRow.seen_version,
)
"""A table has changed, and no job of the cube covers that yet."""
_IS_FRESH = sa.and_(
    CubeRow.version_job_id.is_not(None), CubeRow.version_job_id == CubeRow.last_job_id, ~_IS_BEHIND
)
_IS_DUE = sa.and_(
    _IS_BEHIND | sa.exists().where(JobRow.id == CubeRow.last_job_id, JobRow.state == ExecutionState.PENDING),
    CubeRow.id.not_in(sa.select(JobRow.cube_id).where(JobRow.state.in_(ACTIVE), JobRow.cube_id.is_not(None))),
)
_DUE = sa.select(CubeRow.id).where(_IS_DUE)
_ONE_IF_DUE = _DUE.where(CubeRow.id == sa.bindparam("id"))
_BY_NAME = sa.select(CubeRow).where(CubeRow.name == sa.bindparam("name"))
# One statement is one snapshot, so a cube's row and its tables' versions agree.
_WITH_FRESHNESS = sa.select(CubeRow, _IS_FRESH, _IS_BEHIND)
_WITH_FRESHNESS_BY_NAME = _WITH_FRESHNESS.where(CubeRow.name == sa.bindparam("name"))
_TABLES = sa.select(TableRow).join(CubeTableRow).where(CubeTableRow.cube_id == sa.bindparam("id"))
_SEEN = sa.select(CubeTableRow).where(CubeTableRow.cube_id == sa.bindparam("id"))
_SERVING = sa.select(JobRow).where(JobRow.state.in_(ACTIVE), JobRow.serves_cube_id == sa.bindparam("id"))


class CubeStatus(NamedTuple):
    cube: CubeRow
    is_fresh: bool
    """Whether the version covers the request, and every change to its tables."""
    is_behind: bool


def find(session: Session, name: str, *, lock: bool = False) -> CubeRow | None:
    return session.scalar(locking(_BY_NAME) if lock else _BY_NAME, {"name": name})


def get(session: Session, name: str, *, lock: bool = False) -> CubeRow:
    if cube := find(session, name, lock=lock):
        return cube
    raise NotFound("cube", name, session.scalars(sa.select(CubeRow.name)))


def lock_by_id(session: Session, id: str) -> CubeRow | None:
    return session.scalar(locking(sa.select(CubeRow).where(CubeRow.id == id)))


def lock_or_create(session: Session, name: str) -> CubeRow:
    """A new cube has an empty request, for the caller to fill in."""
    while not (cube := find(session, name, lock=True)):
        insert_if_absent(session, CubeRow, id=new_id(), name=name, request="", shape="", version=0)
    return cube


def lock_dependents_of(session: Session, table: TableRow) -> Sequence[CubeRow]:
    """Lock and return the cubes that read this table."""
    dependents = sa.select(CubeTableRow.cube_id).where(CubeTableRow.table_id == table.id)
    statement = sa.select(CubeRow).where(CubeRow.id.in_(dependents)).order_by(CubeRow.id)
    return session.scalars(locking(statement)).all()


def set_tables(session: Session, cube: CubeRow, tables: Iterable[TableRow]) -> None:
    session.execute(sa.delete(CubeTableRow).where(CubeTableRow.cube_id == cube.id))
    session.add_all(CubeTableRow(cube_id=cube.id, table_id=table.id) for table in tables)


def unfinished_jobs(session: Session, cube: CubeRow) -> Sequence[JobRow]:
    """At most two, oldest first: the one that is active, and the one that is pending."""
    statement = sa.select(JobRow).where(JobRow.cube_id == cube.id, JobRow.state.in_(UNFINISHED))
    return session.scalars(statement.order_by(JobRow.state == ExecutionState.PENDING)).all()


def status(session: Session, name: str) -> CubeStatus:
    if found := session.execute(_WITH_FRESHNESS_BY_NAME, {"name": name}).first():
        return CubeStatus._make(found)
    raise NotFound("cube", name, session.scalars(sa.select(CubeRow.name)))


def page(session: Session, after: str | None, limit: int) -> list[CubeStatus]:
    statement = _WITH_FRESHNESS.where(CubeRow.name > (after or "")).order_by(CubeRow.name).limit(limit)
    return [CubeStatus._make(row) for row in session.execute(statement)]


def everything(session: Session) -> list[CubeStatus]:
    return [CubeStatus._make(row) for row in session.execute(_WITH_FRESHNESS.order_by(CubeRow.name))]


def names_reading(session: Session, table: TableRow) -> Sequence[str]:
    return session.scalars(
        sa.select(CubeRow.name).join(CubeTableRow).where(CubeTableRow.table_id == table.id)
    ).all()


def due(session: Session) -> Sequence[str]:
    """The ids of the cubes that are behind or have a pending job, and have no active one."""
    return session.scalars(_DUE).all()


def behind(session: Session) -> Sequence[str]:
    """The ids of the cubes with a change that none of their jobs covers yet."""
    return session.scalars(sa.select(CubeRow.id).where(_IS_BEHIND)).all()


def is_due(session: Session, cube: CubeRow) -> bool:
    return session.scalar(_ONE_IF_DUE, {"id": cube.id}) is not None


def tables_of(session: Session, cube: CubeRow) -> Sequence[TableRow]:
    return session.scalars(_TABLES, {"id": cube.id}).all()


def seen_versions(session: Session, cube: CubeRow) -> dict[str, int]:
    """By table id."""
    return {row.table_id: row.seen_version for row in session.scalars(_SEEN, {"id": cube.id})}


def set_seen_versions(session: Session, cube: CubeRow, versions: Mapping[str, int]) -> None:
    for row in session.scalars(_SEEN, {"id": cube.id}):
        row.seen_version = versions.get(row.table_id, row.seen_version)


def due_for_maintenance(session: Session) -> Sequence[str]:
    statement = sa.select(CubeRow.id).where(CubeRow.maintenance_due_at <= now())
    return session.scalars(statement.order_by(CubeRow.maintenance_due_at)).all()


def serving_jobs(session: Session, cube: CubeRow) -> Sequence[JobRow]:
    """The active jobs that read a version of the cube, and make no new one."""
    return session.scalars(_SERVING, {"id": cube.id}).all()


def cuboids_job(session: Session, cube_id: str, version: int) -> JobRow | None:
    """The job that is computing a version's stored cuboids, or has computed them and still has them."""
    has_them = JobRow.result.is_not(None) & (JobRow.expires_at.is_(None) | (JobRow.expires_at > now()))
    statement = sa.select(JobRow).where(
        JobRow.serves_cube_id == cube_id,
        JobRow.purpose == Purpose.CUBOIDS,
        JobRow.cube_version == version,
        JobRow.state.in_(ACTIVE) | has_them,
    )
    return session.scalar(statement.order_by(JobRow.id).limit(1))


def jobs_with_kept_cuboids(session: Session, cube: CubeRow) -> Sequence[str]:
    kept = JobRow.state == ExecutionState.SUCCEEDED, JobRow.expires_at.is_(None)
    return session.scalars(sa.select(JobRow.id).where(JobRow.serves_cube_id == cube.id, *kept)).all()
