"""The API key."""

import hmac

from fastapi.security import HTTPBearer
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from cubemill.app.problems import problem
from cubemill.app.settings import Settings
from cubemill.engine.errors import CubemillError

OPEN_PATHS = frozenset({"/", "/health", "/docs", "/openapi.json"})

bearer = HTTPBearer(auto_error=False, description="The value of CUBEMILL_API_KEY, if the server has one.")
"""Only tells the OpenAPI page of the key. `RequireKey` enforces it."""


def refuse_open_access(settings: Settings) -> None:
    if settings.api_key is None and not settings.is_loopback:
        raise CubemillError(
            f"Anyone who can reach {settings.host!r} could read and change the data. "
            "Set CUBEMILL_API_KEY, or listen on 127.0.0.1."
        )


def is_authorised(settings: Settings, headers: Headers) -> bool:
    if settings.api_key is None:
        return True
    scheme, _, key = headers.get("authorization", "").partition(" ")
    expected = settings.api_key.get_secret_value().encode()
    return scheme.lower() == "bearer" and hmac.compare_digest(key.strip().encode("latin-1"), expected)


class RequireKey:
    """Guards every path that is not listed as open, before any of a request's body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_guarded = scope["type"] == "http" and scope["path"] not in OPEN_PATHS
        if is_guarded and not is_authorised(self._settings, Headers(scope=scope)):
            detail = "The API key is missing or wrong. Send it as Authorization: Bearer KEY."
            await problem(401, detail, {"WWW-Authenticate": "Bearer"})(scope, receive, send)
        else:
            await self._app(scope, receive, send)
