"""Keep a server that has no key from listening beyond this machine."""

from contextlib import closing

from cubemill.app.gate import browsers
from cubemill.app.settings import Settings
from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.engine.errors import CubemillError


def refuse_open_access(settings: Settings) -> None:
    """Call before the port is taken."""
    if not browsers.is_loopback(settings.host) and not _has_keys(settings):
        raise CubemillError(
            f"Anyone who can reach {settings.host!r} could read and change the data. "
            "Set CUBEMILL_API_KEY, make a key with `cubemill keys create`, or listen on 127.0.0.1."
        )


def _has_keys(settings: Settings) -> bool:
    if settings.api_key:
        return True
    if not settings.database_url and not settings.home.is_dir():
        return False
    with closing(Catalog(settings.config().database_url)) as catalog:
        migrate(catalog)
        with catalog.read() as session:
            return bool(api_keys.page(session, limit=1))
