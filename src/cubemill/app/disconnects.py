"""Stop waiting, and drop the work that was waited for, once a request's client has left."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from contextvars import ContextVar

import anyio
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

_receive: ContextVar[Receive] = ContextVar("receive")


class NoteConnection:
    """Lets `while_connected` find the request's connection, from however deep in a route."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        token = _receive.set(receive)
        try:
            await self._app(scope, receive, send)
        finally:
            _receive.reset(token)


@asynccontextmanager
async def while_connected() -> AsyncIterator[None]:
    """Cancel the block, and raise `ClientDisconnect`, if the client leaves.

    Whatever is unread of the request's body is discarded. A change must stay outside the block, so that it is
    never left half made. A thread of anyio's runs on until it calls `anyio.from_thread.check_cancelled`.
    """

    async def watch() -> None:
        if receive := _receive.get(None):
            while (await receive())["type"] != "http.disconnect":
                pass
            block.cancel()

    with anyio.CancelScope() as block:
        watcher = asyncio.create_task(watch())
        try:
            yield
        finally:
            watcher.cancel()
    if block.cancelled_caught:
        raise ClientDisconnect
