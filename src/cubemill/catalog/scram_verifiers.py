"""SCRAM verifiers, with which the Postgres endpoint checks an API key that the client never sends.

A client is told the salt before it shows which key it holds, so all of a catalog's keys share one. A key
holds 256 random bits, and a salt of its own would add nothing.
"""

import hashlib
import hmac
import secrets
import unicodedata
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.database import insert_if_absent
from cubemill.catalog.models import Base

ITERATIONS = 4096
"""Stored verifiers were made with this many, so it cannot change."""
_ONLY_SALT = 1


class ScramSaltRow(Base):
    __tablename__ = "scram_salts"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    salt: Mapped[str]


class ScramVerifierRow(Base):
    """Neither of its keys, which are in hexadecimal, is enough to sign in with."""

    __tablename__ = "scram_verifiers"

    key_id: Mapped[str] = mapped_column(primary_key=True)
    stored_key: Mapped[str]
    server_key: Mapped[str]


@dataclass(frozen=True)
class Verifier:
    stored_key: bytes
    server_key: bytes


def derive(secret: str, salt: bytes) -> Verifier:
    password = unicodedata.normalize("NFKC", secret).encode(errors="surrogateescape")
    salted = hashlib.pbkdf2_hmac("sha256", password, salt, ITERATIONS)
    client_key = hmac.digest(salted, b"Client Key", "sha256")
    return Verifier(hashlib.sha256(client_key).digest(), hmac.digest(salted, b"Server Key", "sha256"))


def shared_salt(session: Session) -> bytes:
    """The first call makes it, so this needs a transaction."""
    insert_if_absent(session, ScramSaltRow, id=_ONLY_SALT, salt=secrets.token_hex(16))
    return bytes.fromhex(session.get_one(ScramSaltRow, _ONLY_SALT).salt)


def add(session: Session, key_id: str, secret: str) -> None:
    verifier = derive(secret, shared_salt(session))
    stored_key, server_key = verifier.stored_key.hex(), verifier.server_key.hex()
    session.add(ScramVerifierRow(key_id=key_id, stored_key=stored_key, server_key=server_key))


def by_key_id(session: Session) -> dict[str, Verifier]:
    """Those of revoked keys are included."""
    rows = session.scalars(sa.select(ScramVerifierRow))
    return {
        row.key_id: Verifier(bytes.fromhex(row.stored_key), bytes.fromhex(row.server_key)) for row in rows
    }
