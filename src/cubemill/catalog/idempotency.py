"""Idempotency keys, each with the job that its request started. Only digests are stored."""

import hashlib
import hmac
import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.database import insert_if_absent
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import Base, now

LIFE = timedelta(hours=24)


class IdempotencyKeyRow(Base):
    __tablename__ = "idempotency_keys"

    digest: Mapped[str] = mapped_column(primary_key=True)
    request_digest: Mapped[str]
    job_id: Mapped[str]
    """No foreign key, since a repeat must not run again just because its job has been deleted."""
    expires_at: Mapped[datetime] = mapped_column(index=True)


@dataclass(frozen=True)
class IdempotencyKey:
    digest: str
    request_digest: str

    @classmethod
    def of(cls, caller: str, key: str, request: str) -> Self:
        """The request's digest depends on the key, so the catalog alone cannot confirm a guess at it."""
        secret = json.dumps([caller, key]).encode()
        return cls(
            f"sha256:{hashlib.sha256(secret).hexdigest()}",
            f"hmac-sha512:{hmac.digest(key.encode(), request.encode(), 'sha512')[:32].hex()}",
        )


def find(session: Session, key: IdempotencyKey) -> IdempotencyKeyRow | None:
    live = IdempotencyKeyRow.digest == key.digest, IdempotencyKeyRow.expires_at > now()
    return session.scalar(sa.select(IdempotencyKeyRow).where(*live))


def record(session: Session, key: IdempotencyKey | None, job_id: str) -> None:
    """Call this last in the transaction that starts the job. It raises if another request took the key.

    On Postgres it waits for a rival's transaction, which must therefore need no further lock.
    """
    if key is None:
        return
    session.flush()
    _delete_expired(session, IdempotencyKeyRow.digest == key.digest)
    insert_if_absent(session, IdempotencyKeyRow, **vars(key), job_id=job_id, expires_at=now() + LIFE)
    row = find(session, key)
    if row is None or (row.job_id, row.request_digest) != (job_id, key.request_digest):
        raise Conflict("Another request with this Idempotency-Key came first. Try again.")


def has_expired_keys(session: Session) -> bool:
    return bool(session.scalar(sa.select(sa.exists().where(IdempotencyKeyRow.expires_at <= now()))))


def delete_expired(session: Session) -> None:
    _delete_expired(session, sa.true())


def _delete_expired(session: Session, which: sa.ColumnElement[bool]) -> None:
    session.execute(sa.delete(IdempotencyKeyRow).where(which, IdempotencyKeyRow.expires_at <= now()))
