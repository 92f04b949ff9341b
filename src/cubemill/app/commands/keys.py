"""`cubemill keys`. It works on the catalog itself, so it needs no server, and is the way back in."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from pydantic import ValidationError
from sqlalchemy.orm import Session

from cubemill.app.commands import terminal
from cubemill.app.problems import describe_faults
from cubemill.app.routes.keys import KeyRequest
from cubemill.app.settings import Settings
from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.engine.errors import CubemillError
from cubemill.engine.tables import Column


def create(settings: Settings, name: str, role: str) -> None:
    try:
        request = KeyRequest.model_validate({"name": name, "role": role})
    except ValidationError as error:
        raise CubemillError(describe_faults(error.errors())) from None
    if not settings.database_url:
        settings.home.mkdir(parents=True, exist_ok=True)
    with _catalog(settings) as session:
        _, secret = api_keys.create(session, request.name, request.role)
    print(secret)


def show(settings: Settings) -> None:
    with _catalog(settings) as session:
        rows = [
            (key.id, key.name, key.role, key.hint, key.created_at.date(), "revoked" if key.revoked_at else "")
            for key in api_keys.page(session)
        ]
    names = ("id", "name", "role", "hint", "created", "")
    terminal.print_rows([Column(name=name, type="VARCHAR") for name in names], rows)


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
