"""Stream files, and bound the memory that clients who have stopped reading can hold."""

import asyncio
import logging
from collections.abc import AsyncGenerator, Iterator, Mapping
from contextlib import ExitStack, aclosing

import anyio
from fastapi.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

log = logging.getLogger(__name__)

PIECE_BYTES = 1 << 18
"""The server copies whatever a socket does not take at once."""
STALL_SECONDS = 10.0
MOST_STALLED = 8

_stalled: dict[anyio.CancelScope, None] = {}
"""The downloads whose clients have taken nothing for `STALL_SECONDS`, the longest stalled first."""


class Download(StreamingResponse):
    """Each holds a row group, so only a few are kept waiting. One that is cut off lacks its last chunk."""

    def __init__(self, chunks: Iterator[bytes], headers: Mapping[str, str], media_type: str) -> None:
        """The first chunk is made here, while a failure can still be reported."""
        self._pieces = _pieces(next(chunks), chunks)
        super().__init__(self._pieces, headers=headers, media_type=media_type)
        self.lease = ExitStack()
        """Closed when the download ends."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def timed_send(message: Message) -> None:
            timer = asyncio.get_running_loop().call_later(STALL_SECONDS, _note_stall, download)
            try:
                await send(message)
            finally:
                timer.cancel()
                _stalled.pop(download, None)

        # Closing frees the rows at once, where a cancellation's traceback would keep them.
        async with aclosing(self._pieces):
            with self.lease, anyio.CancelScope() as download:
                await super().__call__(scope, receive, timed_send)


async def _pieces(chunk: bytes | None, rest: Iterator[bytes]) -> AsyncGenerator[bytes, None]:
    while chunk is not None:
        for start in range(0, len(chunk), PIECE_BYTES):
            yield chunk[start : start + PIECE_BYTES]
        chunk = await anyio.to_thread.run_sync(lambda: next(rest, None))


def _note_stall(download: anyio.CancelScope) -> None:
    _stalled[download] = None
    if len(_stalled) > MOST_STALLED:
        longest = next(iter(_stalled))
        del _stalled[longest]
        log.warning("A download was cut off: its client had stopped reading, as had %d more.", MOST_STALLED)
        longest.cancel()
