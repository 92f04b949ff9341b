"""The query log: how often each form of question was asked on each day, and how long that took."""

from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.database import insert_if_absent
from cubemill.catalog.models import Base, now

DAYS_KEPT = 30
MAX_ROWS = 10_000


class QueryLogRow(Base):
    __tablename__ = "query_log"

    day: Mapped[str] = mapped_column(primary_key=True)
    """In UTC, as ISO 8601."""
    digest: Mapped[str] = mapped_column(primary_key=True)
    format: Mapped[int]
    entry: Mapped[str]
    """JSON, which `service/advice/entries.py` describes."""
    count: Mapped[int]
    seconds: Mapped[float]


def add(session: Session, digest: str, format: int, entry: str, count: int, seconds: float) -> None:
    day = now().date().isoformat()
    insert_if_absent(
        session, QueryLogRow, day=day, digest=digest, format=format, entry=entry, count=0, seconds=0
    )
    own = sa.update(QueryLogRow).where(QueryLogRow.day == day, QueryLogRow.digest == digest)
    session.execute(own.values(count=QueryLogRow.count + count, seconds=QueryLogRow.seconds + seconds))


def trim(session: Session) -> None:
    """Drop the days that are too old. Past the limit, drop the oldest rows, the quickest first."""
    session.execute(sa.delete(QueryLogRow).where(QueryLogRow.day < _first_day()))
    if (extra := (session.scalar(sa.select(sa.func.count()).select_from(QueryLogRow)) or 0) - MAX_ROWS) > 0:
        key = QueryLogRow.day, QueryLogRow.digest
        least = sa.select(*key).order_by(QueryLogRow.day, QueryLogRow.seconds).limit(extra)
        session.execute(sa.delete(QueryLogRow).where(sa.tuple_(*key).in_(least)))


def totals(session: Session, format: int) -> list[tuple[str, int, float]]:
    """Each entry of one format, with its count and its seconds over the days that are kept."""
    statement = (
        sa.select(QueryLogRow.entry, sa.func.sum(QueryLogRow.count), sa.func.sum(QueryLogRow.seconds))
        .where(QueryLogRow.format == format, QueryLogRow.day >= _first_day())
        .group_by(QueryLogRow.entry)
        .order_by(QueryLogRow.entry)
    )
    return [(entry, int(count), seconds) for entry, count, seconds in session.execute(statement)]


def _first_day() -> str:
    return (now() - timedelta(days=DAYS_KEPT - 1)).date().isoformat()
