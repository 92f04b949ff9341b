"""Saved experiment reports. A row names jobs, and holds nothing that came from a table's rows.

So an erasure, which removes those jobs, leaves nothing behind here.
"""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import Base, now


class SavedReportRow(Base):
    __tablename__ = "saved_reports"

    name: Mapped[str] = mapped_column(primary_key=True)
    request: Mapped[str]
    """As the API takes it, with only the fields that were given."""
    version: Mapped[int]
    """0 until a job has succeeded."""
    job_id: Mapped[str | None]
    """Of the job whose result is that version."""
    inputs: Mapped[str | None]
    """A digest of the request and the table versions that the job started from."""
    next_job_id: Mapped[str | None]
    """Of a later job, which is unfinished or has not succeeded."""
    next_inputs: Mapped[str | None]
    error: Mapped[str | None]
    """Why the request could not be bound to `next_inputs`."""
    updated_at: Mapped[datetime]


def find(session: Session, name: str, *, lock: bool = False) -> SavedReportRow | None:
    statement = sa.select(SavedReportRow).where(SavedReportRow.name == name)
    return session.scalar(locking(statement) if lock else statement)


def get(session: Session, name: str, *, lock: bool = False) -> SavedReportRow:
    if row := find(session, name, lock=lock):
        return row
    raise NotFound("report", name, session.scalars(sa.select(SavedReportRow.name)))


def lock_or_create(session: Session, name: str) -> SavedReportRow:
    while not (row := find(session, name, lock=True)):
        insert_if_absent(session, SavedReportRow, name=name, request="", version=0, updated_at=now())
    return row


def page(session: Session, after: str | None = None, limit: int | None = None) -> Sequence[SavedReportRow]:
    statement = sa.select(SavedReportRow).where(SavedReportRow.name > (after or ""))
    return session.scalars(statement.order_by(SavedReportRow.name).limit(limit)).all()
