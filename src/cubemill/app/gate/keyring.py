"""Authenticate API keys and sign-in cookies. Keys are cached, so most requests skip the catalog."""

import hmac
import math
import secrets
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta

import anyio
from fastapi.concurrency import run_in_threadpool

from cubemill.app.roles import Role, as_role
from cubemill.app.settings import Settings
from cubemill.catalog import api_keys
from cubemill.catalog.database import Catalog
from cubemill.catalog.models import now
from cubemill.engine.cubes.scope import Scope
from cubemill.engine.errors import NewerFormat

TRUST_SECONDS = 1.0
"""How long another process's change to the keys can go unseen."""
SIGN_IN_LIFE = timedelta(hours=12)


@dataclass(frozen=True)
class Caller:
    id: str
    name: str | None
    role: Role
    digest: str = field(repr=False)
    scope: Scope | None = field(default=None, hash=False)


ANYONE = Caller("anyone", None, "admin", "")
"""Whoever reaches a server that has no key."""


class Keyring:
    def __init__(self, catalog: Catalog, settings: Settings) -> None:
        self._catalog = catalog
        key = settings.api_key and settings.api_key.get_secret_value()
        self._configured = (
            Caller("setting", "CUBEMILL_API_KEY", "admin", api_keys.digest(key)) if key else None
        )
        self._has_had_keys = self._configured is not None
        self._by_digest: dict[str, Caller] = {}
        self._read_at = self._changed_at = -math.inf
        self._reload_lock = anyio.Lock()
        self._read()

    @property
    def was_open(self) -> bool:
        """Whether the server had never had a key, when the catalog was last read."""
        return not self._has_had_keys

    async def is_open(self) -> bool:
        if not self._has_had_keys:
            await self._reload(TRUST_SECONDS)
        return not self._has_had_keys

    def recall(self, key: str) -> Caller | None:
        """The key's holder according to the cache, without reading the catalog."""
        digest = api_keys.digest(key)
        if self._configured and hmac.compare_digest(digest, self._configured.digest):
            return self._configured
        return self._by_digest.get(digest)

    async def holder_of_key(self, key: str) -> Caller | None:
        known = self.recall(key)
        if (known and known is self._configured) or not key.startswith(api_keys.PREFIX):
            return known
        # A key that another server has just made works at once.
        await self._reload(TRUST_SECONDS if known else 0)
        return self.recall(key)

    async def holder_of_cookie(self, cookie: str) -> Caller | None:
        await self._reload(TRUST_SECONDS)
        caller = self._claimed_by(cookie)
        signed_in: bool = caller is not None and await run_in_threadpool(self._is_signed_in, caller, cookie)
        return caller if signed_in else None

    async def holder_of_id(self, id: str) -> Caller | None:
        """None once the key is revoked. An id is no secret, so this proves nothing about who sent it."""
        await self._reload(TRUST_SECONDS if self._with_id(id) else 0)
        return self._with_id(id)

    def sign_in(self, caller: Caller) -> str:
        """Return a cookie that stands for the caller's key, and is worthless once that key is."""
        cookie = f"{caller.id}.{secrets.token_urlsafe(32)}"
        with self._catalog.write() as session:
            api_keys.sign_in(session, _cookie_digest(caller, cookie), now() + SIGN_IN_LIFE)
        return cookie

    def sign_out(self, cookie: str) -> None:
        if caller := self._claimed_by(cookie):
            with self._catalog.write(durable=True) as session:
                api_keys.sign_out(session, _cookie_digest(caller, cookie))

    def note_change(self) -> None:
        self._changed_at = time.monotonic()

    def _claimed_by(self, cookie: str) -> Caller | None:
        return self._with_id(cookie.partition(".")[0])

    def _with_id(self, id: str) -> Caller | None:
        return next((c for c in (self._configured, *self._by_digest.values()) if c and c.id == id), None)

    def _is_signed_in(self, caller: Caller, cookie: str) -> bool:
        with self._catalog.read() as session:
            return api_keys.is_signed_in(session, _cookie_digest(caller, cookie))

    async def _reload(self, seconds: float) -> None:
        """Reload keys older than `seconds`. Requests share one read, so wrong keys cannot flood it."""
        since = max(time.monotonic() - seconds, self._changed_at)
        if self._read_at <= since:
            async with self._reload_lock:
                if self._read_at <= since:
                    await run_in_threadpool(self._read)

    def _read(self) -> None:
        started = time.monotonic()
        with self._catalog.read() as session:
            rows = api_keys.page(session)
        self._has_had_keys |= bool(rows)
        callers = {}
        for row in (row for row in rows if not row.revoked_at):
            # A key whose scope a later release wrote opens nothing here.
            with suppress(NewerFormat):
                scope = api_keys.scope_of(row)
                callers[row.digest] = Caller(row.id, row.name, as_role(row.role), row.digest, scope)
        self._by_digest = callers
        self._read_at = started


def _cookie_digest(caller: Caller, cookie: str) -> str:
    """The digest stored for a cookie. It covers the key too, so a changed key ends its sign-ins."""
    return api_keys.digest(f"{cookie} {caller.digest}")
