"""The watchdog: a thread that renews the running attempt's lease, and stops it if it is no longer wanted.

An attempt stops at its next cancellation check. If it reaches none in time, the whole process exits.
"""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from cubemill.catalog import tasks
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import now
from cubemill.runtime.connections import Runtime
from cubemill.runtime.loops import Loops
from cubemill.workers.scheduler.attempts import Claim

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
PATIENCE_SECONDS = 0.35
"""How long a stopped attempt has to reach a cancellation check, before its process ends and is replaced."""
EXIT_STOPPED = 75


class AttemptStopped(BaseException):
    """The attempt was cancelled, lost or superseded. No `except Exception` in a task can swallow this."""


class PeakMemory:
    """The process's peak memory in one attempt. Exact on Linux, and elsewhere the largest sample."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._sampled = 0
        self._exact = False
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text(_RESET_HIGH_WATER_MARK)
            self._exact = True

    def sample(self) -> None:
        if not self._exact:
            self._sampled = max(self._sampled, self._process.memory_info().rss)

    def read(self) -> int:
        if self._exact and (mark := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())):
            return int(mark[1]) * 1024
        return max(self._sampled, int(self._process.memory_info().rss))


@dataclass
class Watch:
    """What the watchdog's thread and the task's thread share about one attempt."""

    claim: Claim
    memory: PeakMemory = field(default_factory=PeakMemory)
    started: float = field(default_factory=time.monotonic)
    renewed: float = field(default_factory=time.monotonic)
    stop_requested_at: float | None = None
    in_task: bool = True

    def check_cancelled(self) -> None:
        if self.stop_requested_at is not None:
            raise AttemptStopped


class Watchdog:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._watch: Watch | None = None
        Loops(threading.Event()).repeat("watchdog", self._poll, POLL_SECONDS)

    @contextmanager
    def watching(self, claim: Claim) -> Iterator[Watch]:
        self._watch = Watch(claim)
        try:
            yield self._watch
        finally:
            self._watch = None

    def _poll(self) -> None:
        if watch := self._watch:
            with suppress(CatalogUnavailable):
                self._inspect(watch)

    def _inspect(self, watch: Watch) -> None:
        watch.memory.sample()
        if watch.stop_requested_at is not None:
            if watch.in_task and time.monotonic() - watch.stop_requested_at >= PATIENCE_SECONDS:
                log.warning("Ending the process, to stop a cancelled attempt", extra=watch.claim.labels)
                os._exit(EXIT_STOPPED)
            return
        config, catalog = self._runtime.config, self._runtime.catalog
        with catalog.read() as session:
            wanted = tasks.is_running(session, watch.claim.attempt_id)
        if not wanted:
            watch.stop_requested_at = time.monotonic()
        elif time.monotonic() - watch.renewed >= config.heartbeat.total_seconds():
            with catalog.write() as session:
                tasks.renew(session, watch.claim.attempt_id, now() + config.lease)
            watch.renewed = time.monotonic()


_RESET_HIGH_WATER_MARK = "5"
