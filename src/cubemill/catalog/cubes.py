"""Cubes, and the tables that they read."""

from collections.abc import Iterable, Sequence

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
    TableRow,
    new_id,
)


def find(session: Session, name: str, *, lock: bool = False) -> CubeRow | None:
    statement = sa.select(CubeRow).where(CubeRow.name == name)
    return session.scalar(locking(statement) if lock else statement)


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


def page(session: Session, after: str | None, limit: int) -> Sequence[CubeRow]:
    statement = sa.select(CubeRow).where(CubeRow.name > (after or ""))
    return session.scalars(statement.order_by(CubeRow.name).limit(limit)).all()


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


def due(session: Session) -> Sequence[str]:
    """The ids of the cubes that have a pending job and no active one."""
    busy = sa.select(JobRow.cube_id).where(JobRow.state.in_(ACTIVE), JobRow.cube_id.is_not(None))
    pending = sa.select(JobRow.cube_id).where(
        JobRow.state == ExecutionState.PENDING, JobRow.cube_id.not_in(busy)
    )
    return [id for id in session.scalars(pending) if id]


def is_fresh(cube: CubeRow) -> bool:
    """Whether the cube's last job built its current version. Every change to its tables adds a job."""
    return cube.version_job_id is not None and cube.version_job_id == cube.last_job_id


def count_stale(session: Session) -> int:
    stale = CubeRow.version_job_id.is_distinct_from(CubeRow.last_job_id)
    return session.execute(sa.select(sa.func.count()).where(stale)).scalar_one()
