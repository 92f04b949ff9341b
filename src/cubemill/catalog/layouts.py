"""Queries on layouts, both those that a table's settings declare and the automatic ones."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.models import ACTIVE, JobRow, LayoutRow, SnapshotRow, TableRow
from cubemill.engine.metadata.layouts import LayoutSpec

_IN_ORDER = (LayoutRow.automatic, LayoutRow.id)
_BUILT = (
    sa.select(JobRow)
    .where(
        LayoutRow.job_id == JobRow.id,
        LayoutRow.table_id == sa.bindparam("table_id"),
        LayoutRow.table_version == sa.bindparam("version"),
        LayoutRow.units.is_not(None),
    )
    .order_by(*_IN_ORDER)
)


def spec(layout: LayoutRow) -> LayoutSpec:
    return LayoutSpec.model_validate_json(layout.spec)


def everything(session: Session) -> list[tuple[LayoutRow, TableRow]]:
    statement = sa.select(LayoutRow, TableRow).where(LayoutRow.table_id == TableRow.id).order_by(*_IN_ORDER)
    return [(layout, table) for layout, table in session.execute(statement)]


def of_table(session: Session, table: TableRow) -> Sequence[LayoutRow]:
    """A table's layouts, the declared one first."""
    return session.scalars(
        sa.select(LayoutRow).where(LayoutRow.table_id == table.id).order_by(*_IN_ORDER)
    ).all()


def declared(session: Session, table: TableRow) -> LayoutRow | None:
    return session.scalar(sa.select(LayoutRow).where(LayoutRow.table_id == table.id, ~LayoutRow.automatic))


def built_by(session: Session, table_id: str, version: int) -> Sequence[JobRow]:
    """The jobs whose results are the layouts of one version of a table."""
    return session.scalars(_BUILT, {"table_id": table_id, "version": version}).all()


def jobs_to_review(session: Session) -> Sequence[str]:
    return session.scalars(
        sa.select(JobRow.id).where(JobRow.awaits_review == sa.true()).order_by(JobRow.id)
    ).all()


def is_building_in_background(session: Session) -> bool:
    building = sa.exists().where(JobRow.state.in_(ACTIVE), JobRow.background_slots.is_not(None))
    return bool(session.scalar(sa.select(building)))


def may_be_read(session: Session, table_id: str, until: datetime) -> bool:
    """Whether an active job on this table was created before `until`, and so may read its old layout."""
    reader = sa.exists().where(
        JobRow.state.in_(ACTIVE),
        JobRow.created_at < until,
        SnapshotRow.job_id == JobRow.id,
        SnapshotRow.table_id == table_id,
    )
    return bool(session.scalar(sa.select(reader)))
