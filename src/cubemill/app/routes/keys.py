"""API keys."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response
from fastapi.openapi.models import Example
from pydantic import BaseModel, Field

from cubemill.app.parameters import VALID_UNICODE, Cursor, Id, Limit, Page, TheKeyring, TheService, page_of
from cubemill.app.roles import Role, as_role, needs
from cubemill.catalog import api_keys
from cubemill.catalog.api_keys import ApiKeyRow
from cubemill.catalog.errors import Conflict
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.record import Record
from cubemill.service.names import Printable
from cubemill.service.scopes import check_scope

router = APIRouter(prefix="/keys", tags=["access"])

_EXAMPLES = {"admin": Example(summary="An admin key", value={"name": "operations", "role": "admin"})}


class KeyRequest(Record):
    name: Printable = Field(
        min_length=1, max_length=api_keys.MAX_NAME, description="Who or what will hold it."
    )
    role: Role
    scope: Scope | None = Field(default=None, description="Limits a read key to some cubes and their cells.")


class Key(BaseModel):
    id: str
    name: str
    role: Role
    hint: str = Field(description="The key's first characters.")
    created_at: datetime
    revoked_at: datetime | None
    scope: dict[str, Any] | None = Field(description="As it was given.")


class NewKey(Key):
    secret: str = Field(description="The key itself. It is shown only this once.")


@router.post("", openapi_extra=needs("admin"))
def create_key(
    request: Annotated[KeyRequest, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    service: TheService,
    keyring: TheKeyring,
) -> NewKey:
    """Make a key. Once a server has had a key, it always asks for one."""
    if keyring.was_open and request.role != "admin":
        raise Conflict(
            "The first key must have the admin role, since the server asks for a key from then on."
        )
    with service.runtime.catalog.write(durable=True) as session:
        if request.scope:
            check_scope(session, request.role, request.scope)
        row, secret = api_keys.create(session, request.name, request.role, request.scope)
    keyring.note_change()
    return NewKey(**dict(_view(row)), secret=secret)


@router.get("", openapi_extra=needs("admin"))
def list_keys(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[Key]:
    """Oldest first, revoked ones included. `CUBEMILL_API_KEY` is not listed."""
    with service.runtime.catalog.read() as session:
        return page_of(api_keys.page(session, cursor, limit + 1), limit, _view, lambda row: row.id)


@router.delete("/{id}", status_code=204, response_class=Response, openapi_extra=needs("admin"))
def revoke_key(id: Id, service: TheService, keyring: TheKeyring) -> None:
    """Revoke a key: at once on this server, and within a second on the others."""
    with service.runtime.catalog.write(durable=True) as session:
        api_keys.revoke(session, id)
    keyring.note_change()


def _view(row: ApiKeyRow) -> Key:
    return Key(
        id=row.id,
        name=row.name,
        role=as_role(row.role),
        hint=row.hint,
        created_at=row.created_at,
        revoked_at=row.revoked_at,
        scope=api_keys.given_scope(row),
    )
