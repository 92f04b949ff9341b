"""`cubemill keys`. It works on the catalog itself, so it needs no server, and is the way back in."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import get_args

from pydantic import ValidationError
from sqlalchemy.orm import Session

from cubemill.app.roles import Role
from cubemill.app.settings import Settings
from cubemill.app.validation_messages import describe_faults
from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.errors import CubemillError
from cubemill.service.scopes import check_scope


def create(settings: Settings, name: str, role: str, scope: str | None = None) -> None:
    if role not in get_args(Role):
        raise CubemillError("The role must be read, write or admin.")
    if not (name.isprintable() and 0 < len(name) <= api_keys.MAX_NAME):
        raise CubemillError(f"The name must be 1 to {api_keys.MAX_NAME} printable characters.")
    try:
        parsed = None if scope is None else Scope.model_validate_json(scope)
    except ValidationError as error:
        raise CubemillError(f"--scope: {describe_faults(error.errors())}") from None
    if not settings.database_url:
        settings.home.mkdir(parents=True, exist_ok=True)
    with _catalog(settings) as session:
        if parsed:
            check_scope(session, role, parsed)
        _, secret = api_keys.create(session, name, role, parsed)
    print(secret)


def show(settings: Settings) -> None:
    with _catalog(settings) as session:
        for key in api_keys.page(session):
            state = "revoked" if key.revoked_at else "active"
            scope = f"  {json.dumps(api_keys.given_scope(key))}" if key.scope else ""
            print(
                f"{key.id}  {key.hint}  {key.role:5}  {state:7}  {key.created_at.date()}  {key.name}{scope}"
            )


def revoke(settings: Settings, id: str) -> None:
    with _catalog(settings) as session:
        api_keys.revoke(session, id)


@contextmanager
def _catalog(settings: Settings) -> Iterator[Session]:
    if not settings.database_url and not settings.home.is_dir():
        raise CubemillError(f"There is no home at {settings.home}. Name the server's with --home.")
    with closing(Catalog(settings.config().database_url)) as catalog:
        migrate(catalog)
        with catalog.write(durable=True) as session:
            yield session
