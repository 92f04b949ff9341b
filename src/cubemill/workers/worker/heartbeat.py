"""A worker's heartbeat, which tells the scheduler that it is alive and how many tasks it can run."""

import logging
import os
import socket
import time
from collections.abc import Set
from contextlib import suppress
from datetime import datetime

import psutil

from cubemill.catalog import deletions, tasks, workers
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import AttemptRow, ExecutionState, WorkerRow, now
from cubemill.runtime import disks
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import attempts
from cubemill.workers.scheduler.attempts import Failure, Worker
from cubemill.workers.worker.disk_cache import DiskCache

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0


class Heartbeat:
    """Renews the worker's row in the catalog. It runs in the parent of the worker's processes.

    The parent sees a child die at once, so it fails that child's attempt without waiting for the lease to
    expire.
    """

    def __init__(self, runtime: Runtime, worker: Worker, concurrency: int) -> None:
        self._runtime = runtime
        self._worker = worker
        self._concurrency = concurrency
        self._started_at = now()
        self._renew_at = self._retry_at = 0.0
        self._processes: Set[int] = set()
        self._cleared_for: datetime | None = None

    def start(self) -> None:
        """Register, and clean up after any worker of the same name that was killed on this machine."""
        with self._runtime.catalog.read() as session:
            namesakes = workers.named(session, socket.gethostname(), self._worker.name)
        for earlier in namesakes:
            if earlier.process == os.getpid() or not psutil.pid_exists(earlier.process):
                self._remove(earlier.id, Failure("Its worker was killed.", ExecutionState.LOST))
        DiskCache(self._runtime.config, self._worker.name).clear()
        self._renew()

    def tick(self, processes: Set[int]) -> None:
        """Call often, with the live process ids. It writes only if they changed or a heartbeat is due."""
        if time.monotonic() < self._retry_at:
            return
        try:
            if processes != self._processes or time.monotonic() >= self._renew_at:
                self._fail_attempts_of_dead_processes(processes)
                self._renew()
                self._processes = processes
        except CatalogUnavailable as error:
            log.warning("%s", error)
            self._retry_at = time.monotonic() + RETRY_SECONDS

    def stop(self) -> None:
        """Deregister. Running attempts are retried elsewhere, and do not count as failures."""
        DiskCache(self._runtime.config, self._worker.name).clear()
        with suppress(CatalogUnavailable):
            self._remove(
                self._worker.id, Failure("Its worker was shut down.", ExecutionState.LOST, blameless=True)
            )

    def _renew(self) -> None:
        config = self._runtime.config
        with self._runtime.catalog.read() as session:
            asked_at = deletions.last_clearing(session)
        if asked_at and asked_at != self._cleared_for:
            DiskCache(config, self._worker.name).clear()
            self._cleared_for = asked_at
        row = WorkerRow(
            id=self._worker.id,
            name=self._worker.name,
            host=socket.gethostname(),
            process=os.getpid(),
            concurrency=self._concurrency,
            started_at=self._started_at,
            leased_until=now() + config.lease,
            caches_cleared_for=self._cleared_for,
            free_bytes=disks.free_bytes(self._runtime),
        )
        with self._runtime.catalog.write() as session:
            session.merge(row)
        self._renew_at = time.monotonic() + config.heartbeat.total_seconds()

    def _fail_attempts_of_dead_processes(self, processes: Set[int]) -> None:
        cause = "Its process died. If the machine ran out of memory, lower CUBEMILL_TASK_MEMORY."
        self._fail_attempts(self._worker.id, Failure(cause, ExecutionState.LOST), sparing=processes)

    def _remove(self, worker_id: str, failure: Failure) -> None:
        self._fail_attempts(worker_id, failure)
        with self._runtime.catalog.write() as session:
            workers.remove(session, worker_id)

    def _fail_attempts(self, worker_id: str, failure: Failure, sparing: Set[int] = frozenset()) -> None:
        with self._runtime.catalog.read() as session:
            running = tasks.running(session, AttemptRow.worker_id == worker_id)
        for attempt in running:
            if attempt.process not in sparing:
                attempts.fail(self._runtime, attempt.job_id, attempt.id, failure)
