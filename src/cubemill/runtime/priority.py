"""Let a server's loads go before its background loops, with which they share the GIL and the write lock."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

LONGEST_WAIT_SECONDS = 0.1


class Priority:
    def __init__(self) -> None:
        self._idle = threading.Condition()
        self._running = 0
        self._background_until = 0.0

    @contextmanager
    def foreground(self) -> Iterator[None]:
        with self._idle:
            self._running += 1
        try:
            yield
        finally:
            with self._idle:
                self._running -= 1
                self._idle.notify_all()

    def give_way(self) -> None:
        """Wait for foreground work. The loops then run for as long as they waited, so they never starve."""
        with self._idle:
            if self._running and (started := time.monotonic()) >= self._background_until:
                self._idle.wait_for(lambda: not self._running, LONGEST_WAIT_SECONDS)
                self._background_until = 2 * time.monotonic() - started
