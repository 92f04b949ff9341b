"""Queries on workers. A worker is live while its heartbeat renews its lease."""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.models import WorkerRow, now

_LIVE = sa.select(WorkerRow).where(WorkerRow.leased_until > sa.bindparam("now")).order_by(WorkerRow.id)


def live(session: Session) -> Sequence[WorkerRow]:
    return session.scalars(_LIVE, {"now": now()}).all()


def named(session: Session, host: str, name: str) -> Sequence[WorkerRow]:
    return session.scalars(sa.select(WorkerRow).where(WorkerRow.host == host, WorkerRow.name == name)).all()


def remove(session: Session, id: str) -> None:
    session.execute(sa.delete(WorkerRow).where(WorkerRow.id == id))
