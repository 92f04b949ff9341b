"""A client's socket, as whole messages. It bounds their size, and how long the client may keep it waiting."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, cast

from cubemill.app.postgres.errors import FatalError
from cubemill.app.postgres.protocol.frontend import PROTOCOL_VIOLATION

MAX_OPENING_BYTES = 10_000
"""The longest message from a client that has not signed in."""
_BUFFER_BYTES = 1 << 16
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
"""These find a client whose machine has gone without closing the connection."""


@dataclass(frozen=True)
class Limits:
    message_bytes: int
    idle_seconds: float
    stall_seconds: float


class Channel(asyncio.Protocol):
    """Runs `serve` as a task, and cancels that task as soon as the client has gone."""

    def __init__(self, limits: Limits, serve: Callable[["Channel"], Coroutine[Any, Any, None]]) -> None:
        self._limits, self._serve = limits, serve
        self._received, self._wanted = bytearray(), 0
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0
        self._arrived, self._writable = asyncio.Event(), asyncio.Event()
        self._writable.set()
        self.is_encrypted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = self._socket_transport = cast(asyncio.Transport, transport)
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        self.task = asyncio.create_task(self._serve(self))
        self.task.add_done_callback(lambda _: self._close())

    def connection_lost(self, exc: Exception | None) -> None:
        self.task.cancel()

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) >= self._wanted:
            self._arrived.set()
            if len(self._received) > _BUFFER_BYTES:
                self._transport.pause_reading()

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    async def start_tls(self, context: ssl.SSLContext) -> None:
        if self._received:
            # Anyone on the path could have added these bytes, and they would pass for encrypted ones.
            raise FatalError(PROTOCOL_VIOLATION, "The client sent more before TLS had begun.")
        self._transport.write(b"S")
        loop = asyncio.get_running_loop()
        encrypted = await loop.start_tls(self._transport, self, context, server_side=True)
        self._transport, self.is_encrypted = cast(asyncio.Transport, encrypted), True

    async def receive_opening(self) -> bytes:
        length = int.from_bytes(await self._take(4))
        if not 8 <= length <= MAX_OPENING_BYTES:
            raise FatalError(PROTOCOL_VIOLATION, "This port speaks Postgres's protocol, and that was not it.")
        return await self._take(length - 4)

    async def receive(self, *, signed_in: bool = True) -> tuple[bytes, bytes]:
        """The next message's kind and body."""
        if not self._received:
            await self._await_next_message()
        try:
            async with asyncio.timeout(self._limits.stall_seconds):
                header = await self._take(5)
                length = int.from_bytes(header[1:]) - 4
                self._check_length(length, signed_in)
                return header[:1], await self._take(length)
        except TimeoutError:
            raise self.stalled("sent only part of a message") from None

    def send(self, *messages: bytes) -> None:
        """Queue whole messages, so that those of one reply share a packet."""
        self._unsent += messages
        self._unsent_bytes += sum(map(len, messages))

    async def flush(self) -> None:
        """Send what is queued, and wait while the client is behind with reading."""
        self._write()
        if not self._writable.is_set():
            try:
                async with asyncio.timeout(self._limits.stall_seconds):
                    await self._writable.wait()
            except TimeoutError:
                raise self.stalled("read none of its reply") from None

    async def flush_if_full(self) -> None:
        if self._unsent_bytes > _BUFFER_BYTES:
            await self.flush()

    def _write(self) -> None:
        if self._unsent and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent, self._unsent_bytes = [], 0

    def _close(self) -> None:
        self._write()
        if self._writable.is_set() and not self._socket_transport.get_write_buffer_size():
            self._transport.close()
        else:
            # Closing would keep the socket until the client had read the rest, which it may never do.
            self._socket_transport.abort()

    async def _await_next_message(self) -> None:
        seconds = self._limits.idle_seconds
        try:
            async with asyncio.timeout(seconds):
                await self._fill(1)
        except TimeoutError:
            limit = f"{seconds:g} s, the limit that CUBEMILL_MAX_PG_IDLE_SECONDS sets"
            raise FatalError("57P05", f"The connection was idle for {limit}.") from None

    async def _take(self, count: int) -> bytes:
        await self._fill(count)
        taken = bytes(self._received[:count])
        del self._received[:count]
        if len(self._received) <= _BUFFER_BYTES:
            # Only a socket that is being read reports that the client has closed it.
            self._transport.resume_reading()
        return taken

    async def _fill(self, count: int) -> None:
        self._wanted = count
        while len(self._received) < count:
            self._arrived.clear()
            self._transport.resume_reading()
            await self._arrived.wait()
        self._wanted = 0

    def _check_length(self, length: int, signed_in: bool) -> None:
        if length < 0 or (length > MAX_OPENING_BYTES and not signed_in):
            raise FatalError(PROTOCOL_VIOLATION, "The message's length is not valid.")
        if length > self._limits.message_bytes:
            limit = f"{self._limits.message_bytes:,} bytes, the limit that CUBEMILL_MAX_PG_MESSAGE sets"
            raise FatalError("54000", f"The message is longer than {limit}.")

    def stalled(self, fault: str) -> FatalError:
        limit = f"{self._limits.stall_seconds:g} s, the limit that CUBEMILL_MAX_PG_STALL_SECONDS sets"
        return FatalError("08006", f"The client {fault} in {limit}.")
