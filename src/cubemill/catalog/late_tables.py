"""When each table was last loaded, and the spells of lateness that have been reported."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.models import Base, BatchRow, TableRow


class LateTableRow(Base):
    """The last spell for which `table.late` was sent."""

    __tablename__ = "late_tables"

    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id", ondelete="CASCADE"), primary_key=True)
    reported_at: Mapped[datetime]
    """Only a load after this time begins another spell."""


def with_intervals(session: Session) -> Sequence[TableRow]:
    """The tables that expect a load `every` so often, and perhaps a few more. It parses no settings."""
    may_expect = TableRow.settings.like('%"expect":{%"every":%')
    statement = sa.select(TableRow).where(TableRow.deleted_at.is_(None), may_expect)
    return session.scalars(statement.order_by(TableRow.folded_name)).all()


def last_load(session: Session, table: TableRow) -> datetime | None:
    """When the newest batch that the catalog still knows of was added."""
    return session.scalar(sa.select(sa.func.max(BatchRow.added_at)).where(BatchRow.table_id == table.id))


def reported_at(session: Session, table: TableRow) -> datetime | None:
    return session.scalar(sa.select(LateTableRow.reported_at).where(LateTableRow.table_id == table.id))


def mark_reported(session: Session, table: TableRow, time: datetime) -> None:
    """The table must be locked."""
    session.merge(LateTableRow(table_id=table.id, reported_at=time))
