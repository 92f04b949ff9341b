"""`cubemill keys`. It works on the catalog itself, so it needs no server, and is the way back in."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import get_args

from sqlalchemy.orm import Session

from cubemill.app.roles import Role
from cubemill.app.settings import Settings
from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.engine.errors import CubemillError


def create(settings: Settings, name: str, role: str) -> None:
    if role not in get_args(Role):
        raise CubemillError("The role must be read, write or admin.")
    if not (name.isprintable() and 0 < len(name) <= api_keys.MAX_NAME):
        raise CubemillError(f"The name must be 1 to {api_keys.MAX_NAME} printable characters.")
    if not settings.database_url:
        settings.home.mkdir(parents=True, exist_ok=True)
    with _catalog(settings) as session:
        _, secret = api_keys.create(session, name, role)
    print(secret)


def show(settings: Settings) -> None:
    with _catalog(settings) as session:
        for key in api_keys.page(session):
            state = "revoked" if key.revoked_at else "active"
            print(f"{key.id}  {key.hint}  {key.role:5}  {state:7}  {key.created_at.date()}  {key.name}")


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
