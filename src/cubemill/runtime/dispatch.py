"""Hints between processes. The catalog is the truth, so a hint may be lost or repeated without harm."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

RECHECK_SECONDS = 1.0
"""How often a waiter reads the catalog when it has had no news."""
MAX_WAKE_UPS = 16
"""A worker that sees more tasks waiting makes another offer, so a large stage needs only a few."""


class Dispatch(Protocol):
    """Neither method raises: the sweeper repeats lost offers, and waiters look again every second."""

    def wake(self, tasks: int) -> None:
        """Wake up to this many idle workers. An offer names no task: the worker asks the catalog for one."""

    def announce(self, job_id: str) -> None:
        """Wake whoever waits for news of a job."""


class Watchers:
    """Those in this process who wait for news of a job."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callbacks: dict[str, list[Callable[[], object]]] = {}

    @contextmanager
    def watch(self, job_id: str, callback: Callable[[], object]) -> Iterator[None]:
        """The callback may be called from any thread, and must not block."""
        with self._lock:
            self._callbacks.setdefault(job_id, []).append(callback)
        try:
            yield
        finally:
            with self._lock:
                self._callbacks[job_id].remove(callback)
                if not self._callbacks[job_id]:
                    del self._callbacks[job_id]

    def notify(self, job_id: str) -> None:
        with self._lock:
            for callback in self._callbacks.get(job_id, ()):
                callback()
