"""Keep a Celery worker working through faults of Redis and of Postgres."""

import logging
import time
import warnings
from collections.abc import Callable
from typing import Any

from celery.exceptions import CPendingDeprecationWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from redis.exceptions import ConnectionError as RedisConnectionError

from cubemill.catalog import tasks
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import AttemptRow
from cubemill.runtime.connections import Runtime

log = logging.getLogger(__name__)

RETRY_SECONDS = 0.5

_REFUSALS = ("authentication failed", "does not exist", "no password supplied", "pg_hba.conf", "certificate")
"""libpq gives no code for a connection that failed, and waiting mends none of these."""


def once_catalog_answers(step: Callable[[], None]) -> None:
    """Take a step of a worker's start, waiting for a Postgres that is down or read-only."""
    while True:
        try:
            return step()
        except CatalogUnavailable as error:
            if any(words in str(error) for words in _REFUSALS):
                raise
            log.warning("Waiting for the catalog. %s", error)
            maybe_shutdown()
            time.sleep(2 * RETRY_SECONDS)


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Tries Redis at a steady pace. Celery's own pauses grow to half a minute."""

    def ensure_connected(self, connection: Any) -> Any:
        connection.ensure_connection(
            lambda error, _: log.warning("The broker does not answer: %s", error),
            max_retries=None,
            interval_start=RETRY_SECONDS,
            interval_step=0,
            interval_max=RETRY_SECONDS,
            callback=maybe_shutdown,
        )
        self.first_connection_attempt = False
        return connection

    def on_connection_error_after_connected(self, error: Exception) -> None:
        log.warning("Connecting to the broker again: %s", error)
        with warnings.catch_warnings():
            # It warns that running tasks are not cancelled, which is as intended.
            warnings.simplefilter("ignore", CPendingDeprecationWarning)
            super().on_connection_error_after_connected(error)
        time.sleep(RETRY_SECONDS)


class WakeUpCheck:
    """Notices that wake-ups no longer arrive, as when Redis was restarted while every slot was busy."""

    def __init__(self, runtime: Runtime, worker_id: str, concurrency: int) -> None:
        self._runtime, self._worker_id, self._concurrency = runtime, worker_id, concurrency
        self._look_at = 0.0
        self._was_overlooked = False

    def note_wake_up(self, **_: object) -> None:
        self._was_overlooked = False

    def tick(self) -> None:
        """Raise, so that Celery connects again, if a slot and a task have both waited for a heartbeat."""
        if time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + self._runtime.config.heartbeat.total_seconds()
        before, self._was_overlooked = self._was_overlooked, self._could_work()
        if before and self._was_overlooked:
            self._was_overlooked = False
            raise RedisConnectionError("Tasks are waiting, but no wake-up has come.")

    def _could_work(self) -> bool:
        try:
            with self._runtime.catalog.read() as session:
                if not tasks.runnable_jobs(session, self._worker_id):
                    return False
                running = tasks.running(session, AttemptRow.worker_id == self._worker_id)
        except CatalogUnavailable:
            return False
        return len(running) < self._concurrency
