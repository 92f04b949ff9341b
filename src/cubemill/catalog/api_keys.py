"""API keys, and the dashboard's sign-ins. Only digests are stored, so a copy of the catalog opens nothing."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog import scram_verifiers
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import Base, new_id, now
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.errors import NewerFormat

PREFIX = "cmk_"
"""Lets people, log filters and secret scanners recognise a key."""
HINT_CHARACTERS = 8
MAX_NAME = 128
SCOPE_FORMAT = 1


class ApiKeyRow(Base):
    """A revoked key's row stays, so that revoking the last key does not open the server."""

    __tablename__ = "api_keys"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    role: Mapped[str]
    digest: Mapped[str] = mapped_column(unique=True)
    hint: Mapped[str]
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]
    scope: Mapped[str | None]
    """JSON. Read it with `scope_of`."""


class SignInRow(Base):
    __tablename__ = "sign_ins"

    digest: Mapped[str] = mapped_column(primary_key=True)
    expires_at: Mapped[datetime]


def digest(secret: str) -> str:
    """The secrets that we store hold 256 random bits, so a slow hash would add nothing."""
    return "sha256:" + hashlib.sha256(secret.encode(errors="surrogateescape")).hexdigest()


def create(session: Session, name: str, role: str, scope: Scope | None = None) -> tuple[ApiKeyRow, str]:
    """Return the row, and the key itself, which cannot be had again."""
    secret = PREFIX + secrets.token_urlsafe(32)
    row = ApiKeyRow(
        id=new_id(),
        name=name,
        role=role,
        digest=digest(secret),
        hint=secret[:HINT_CHARACTERS],
        created_at=now(),
        revoked_at=None,
        scope=scope
        and json.dumps({"format": SCOPE_FORMAT, **scope.model_dump(mode="json", exclude_unset=True)}),
    )
    session.add(row)
    scram_verifiers.add(session, row.id, secret)
    return row, secret


def given_scope(row: ApiKeyRow) -> dict[str, Any] | None:
    """For showing, whatever its format."""
    return (
        {name: value for name, value in json.loads(row.scope).items() if name != "format"}
        if row.scope
        else None
    )


def scope_of(row: ApiKeyRow) -> Scope | None:
    if row.scope is None:
        return None
    stored = json.loads(row.scope)
    if (format := stored.pop("format")) > SCOPE_FORMAT:
        raise NewerFormat("API key's scope", format, SCOPE_FORMAT)
    return Scope.model_validate(stored)


def revoke(session: Session, id: str) -> None:
    row = session.get(ApiKeyRow, id)
    if row is None:
        raise NotFound("API key", id)
    row.revoked_at = row.revoked_at or now()


def page(session: Session, after: str | None = None, limit: int | None = None) -> Sequence[ApiKeyRow]:
    """Oldest first, revoked ones included."""
    statement = sa.select(ApiKeyRow).where(ApiKeyRow.id > (after or "")).order_by(ApiKeyRow.id)
    return session.scalars(statement.limit(limit)).all()


def sign_in(session: Session, digest: str, until: datetime) -> None:
    session.execute(sa.delete(SignInRow).where(SignInRow.expires_at <= now()))
    session.add(SignInRow(digest=digest, expires_at=until))


def is_signed_in(session: Session, digest: str) -> bool:
    row = session.get(SignInRow, digest)
    return row is not None and row.expires_at > now()


def sign_out(session: Session, digest: str) -> None:
    session.execute(sa.delete(SignInRow).where(SignInRow.digest == digest))
