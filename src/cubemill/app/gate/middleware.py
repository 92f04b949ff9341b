"""Admit or refuse each request, before any of its body is read."""

import math

from fastapi import FastAPI, Request
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cubemill.app import dashboard, problems
from cubemill.app.gate import browsers
from cubemill.app.gate.keyring import ANYONE, Caller, Keyring
from cubemill.app.gate.rate import RateLimit
from cubemill.app.gate.rules import Rule, Rules
from cubemill.app.roles import allows
from cubemill.app.settings import Settings
from cubemill.engine.errors import CubemillError

COOKIE = "cubemill_session"

_REPLY_HEADERS = (
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
)


class Gate:
    def __init__(self, app: ASGIApp, api: FastAPI, settings: Settings) -> None:
        self._app = app
        self._keyring: Keyring = api.state.keyring
        self._rules = Rules(api, settings)
        self._per_second = settings.max_request_rate
        self._rate = RateLimit(self._per_second) if self._per_second else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request, answer = Request(scope), self._app
        rule = self._rules.find(request.method, scope["path"])
        try:
            await self._check_host(request)
            if dashboard.expects_page(request) and not self._rules.knows(request.method, scope["path"]):
                answer = dashboard.not_found()
            else:
                await self._admit(request, rule)
                receive = rule.body.enforce(request.headers, receive)
        except (HTTPException, CubemillError) as refusal:
            answer = await problems.explain(request, refusal)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                chosen = {name for name, _ in message["headers"]}
                message["headers"] = [*message["headers"], *(h for h in _REPLY_HEADERS if h[0] not in chosen)]
            await send(message)

        await answer(scope, receive, send_with_headers)

    async def _check_host(self, request: Request) -> None:
        if not browsers.names_loopback(request.headers) and await self._keyring.is_open():
            raise HTTPException(
                403,
                "This server has no API key, so it answers only when the Host is localhost or a loopback "
                "address. To reach it by another name, set CUBEMILL_API_KEY.",
            )

    async def _admit(self, request: Request, rule: Rule) -> None:
        caller = None if rule.need == "public" else await identify(self._keyring, request)
        if rule.is_counted:
            self._count(request, caller)
        if rule.need == "public":
            return
        if caller is None:
            raise problems.unauthorized(
                "The API key is missing, wrong or revoked. Send it as Authorization: Bearer KEY."
            )
        if not allows(caller.role, rule.need):
            raise HTTPException(403, f"This needs the {rule.need} role, and the API key has {caller.role}.")
        if caller.scope and not rule.enforces_scope:
            raise HTTPException(
                403,
                f"The API key has a scope, so it reads only these cubes: {', '.join(caller.scope.cubes)}.",
            )
        if request.method == "DELETE" and request.scope["path"].endswith("/"):
            # Clients turn `/tables/t/batches/..` into `/tables/t/`, which the router redirects to the table.
            raise HTTPException(
                404, "Nothing was deleted: the path ends in a slash, so a name may be missing."
            )
        request.state.caller = caller

    def _count(self, request: Request, caller: Caller | None) -> None:
        if self._rate is None:
            return
        address = request.client.host if request.client else ""
        if seconds := self._rate.take(caller.id if caller else address):
            limit = f"{self._per_second:g} a second, the limit that CUBEMILL_MAX_REQUEST_RATE sets"
            raise HTTPException(
                429, f"Requests are coming faster than {limit}.", {"Retry-After": str(math.ceil(seconds))}
            )


async def identify(keyring: Keyring, request: Request) -> Caller | None:
    if await keyring.is_open():
        caller: Caller | None = ANYONE
    elif key := bearer_key(request.headers):
        # A browser never adds this header by itself, so whoever sent it has the key.
        return await keyring.holder_of_key(key)
    else:
        cookie = request.cookies.get(COOKIE)
        caller = await keyring.holder_of_cookie(cookie) if cookie else None
    if caller:
        refuse_other_sites(request)
    return caller


def refuse_other_sites(request: Request) -> None:
    if browsers.is_from_another_site(request.method, request.headers):
        raise HTTPException(403, "The request's Origin is another site, whose pages may not use this server.")


def bearer_key(headers: Headers) -> str:
    scheme, _, key = headers.get("authorization", "").partition(" ")
    text = key.encode("latin-1").strip().decode(errors="surrogateescape")
    return text if scheme.lower() == "bearer" else ""
