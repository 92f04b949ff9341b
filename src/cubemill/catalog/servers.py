"""The servers that are running. A server is live while its heartbeat renews its lease."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.models import Base, now


class ServerRow(Base):
    __tablename__ = "servers"

    id: Mapped[str] = mapped_column(primary_key=True)
    """Its `process_token`."""
    host: Mapped[str]
    process: Mapped[int]
    uploads_inode: Mapped[str]
    """Of its `uploads/` folder, which containers with different host names may share."""
    started_at: Mapped[datetime]
    leased_until: Mapped[datetime]
    caches_cleared_for: Mapped[datetime | None]
    """The latest `clear_caches_at` of an erasure that it has obeyed."""


def live_ids() -> sa.Select[str]:
    return sa.select(ServerRow.id).where(ServerRow.leased_until > now())


def live(session: Session) -> Sequence[ServerRow]:
    return session.scalars(sa.select(ServerRow).where(ServerRow.leased_until > now())).all()


def remove(session: Session, ids: Sequence[str]) -> None:
    """Those whose leases have run out go too."""
    session.execute(sa.delete(ServerRow).where(ServerRow.id.in_(ids) | (ServerRow.leased_until < now())))
