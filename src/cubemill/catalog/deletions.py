"""The jobs that delete a table's rows. A server runs each, and any other can take it up where it stopped."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog import servers
from cubemill.catalog.database import locking
from cubemill.catalog.models import ACTIVE, Base, JobRow, WorkerRow, now
from cubemill.catalog.servers import ServerRow
from cubemill.engine.record import Record


class Step(StrEnum):
    """In order. Only an erasure goes past the first."""

    REWRITING = "rewriting"
    REBUILDING = "rebuilding"
    PURGING = "purging"
    CLEARING_CACHES = "clearing_caches"


class DeletionRow(Base):
    """Its job's lock guards it."""

    __tablename__ = "deletions"

    job_id: Mapped[str] = mapped_column(sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    table_id: Mapped[str]
    """No foreign key, since an erasure's record outlives its table."""
    table_name: Mapped[str]
    condition: Mapped[str | None]
    """Null once the rows are deleted, or the job has ended."""
    erase: Mapped[bool]
    warning: Mapped[str | None]
    step: Mapped[str | None] = mapped_column(index=True)
    """Null once the job has ended."""
    server_id: Mapped[str | None]
    version: Mapped[int | None]
    """The table's first version without the rows."""
    erasure: Mapped[str | None]
    clear_caches_at: Mapped[datetime | None] = mapped_column(index=True)


class Erasure(Record):
    """What an erasure must remember from the moment at which the rows left their table."""

    format: int = 1
    deleted_at: datetime
    leaders: tuple[str, ...]
    """The table, and those partitioned like it. A layout that follows one holds some of the table's keys."""
    rebuilds: dict[str, str]
    """By id, the cubes that are still to be rebuilt, each with the job that does so."""
    rebuilt: dict[str, int] = {}
    """By id, the other cubes, each with a version from which on it is clean."""
    purge_at: datetime | None = None


_UNFINISHED = sa.select(DeletionRow).where(DeletionRow.step.is_not(None)).order_by(DeletionRow.job_id)
_LAST_CLEARING = sa.select(sa.func.max(DeletionRow.clear_caches_at))


def unfinished(session: Session) -> Sequence[DeletionRow]:
    """Oldest first. A job that was cancelled, or ran out of time, is among them until `close`."""
    return session.scalars(_UNFINISHED).all()


def lock(session: Session, job_id: str) -> DeletionRow:
    """Lock the job first."""
    return session.scalars(locking(sa.select(DeletionRow).where(DeletionRow.job_id == job_id))).one()


def close(deletion: DeletionRow) -> None:
    deletion.step = deletion.condition = deletion.server_id = deletion.erasure = None


def is_running_on(session: Session, table_id: str) -> bool:
    running = DeletionRow.table_id == table_id, DeletionRow.job_id == JobRow.id, JobRow.state.in_(ACTIVE)
    return bool(session.scalar(sa.select(sa.exists().where(*running))))


def last_clearing(session: Session) -> datetime | None:
    """When an erasure last asked every process to clear its caches."""
    return session.scalar(_LAST_CLEARING)


def has_uncleared(session: Session, model: type[ServerRow | WorkerRow], asked_at: datetime) -> bool:
    """Whether a live process has yet to obey. One that is not live does so when it comes back."""
    behind = model.caches_cleared_for.is_(None) | (model.caches_cleared_for < asked_at)
    return bool(session.scalar(sa.select(sa.exists().where(model.leased_until > now(), behind))))


def is_held_by_another(session: Session, deletion: DeletionRow, server_id: str) -> bool:
    holder = servers.live_ids().where(ServerRow.id == deletion.server_id)
    return deletion.server_id != server_id and session.scalar(holder) is not None
