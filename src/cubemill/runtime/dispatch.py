"""Notifications between processes: wake-ups for workers, and job changes for those who wait on them.

A notification only tells its receiver to look at the catalog, so one that is lost or repeated does no harm.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

RECHECK_SECONDS = 1.0
"""How often a waiter reads the catalog when it has had no notification."""
MAX_WAKE_UPS = 16
"""A worker that sees more tasks waiting sends another wake-up, so a large stage needs only a few."""


class Dispatch(Protocol):
    """Sends notifications. It never raises: the sweeper repeats lost wake-ups, and waiters also poll."""

    def wake(self, tasks: int) -> None:
        """Wake up to this many idle workers. A wake-up names no task: the worker asks the catalog."""

    def announce(self, job_id: str) -> None:
        """Notify whoever is waiting for this job to change."""


class Watchers:
    """This process's callbacks for job changes, such as those of requests with `?wait=`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callbacks: dict[str, list[Callable[[], object]]] = {}

    @contextmanager
    def watch(self, job_id: str, callback: Callable[[], object]) -> Iterator[None]:
        """Call `callback` whenever the job changes. It is called from any thread, and must not block."""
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
