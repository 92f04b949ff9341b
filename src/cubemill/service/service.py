"""Start and stop everything that a server runs besides its routes: the transport and background loops."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

from cubemill.catalog import jobs, manifests
from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import UNFINISHED, ExecutionState
from cubemill.engine.errors import CubemillError
from cubemill.engine.storage.file_cache import FileCache
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.runtime.dispatch import Dispatch, Watchers
from cubemill.service.advice.query_log import QueryLog
from cubemill.service.deletions.retention import Retention
from cubemill.service.deletions.runner import run_deletions
from cubemill.service.heartbeat import ServerHeartbeat
from cubemill.service.idempotency import collect_expired_keys
from cubemill.service.layouts.reconcile import reconcile_all
from cubemill.service.sandbox.binder import SandboxedBinder
from cubemill.service.sources.polling import Poller
from cubemill.service.tables.lateness import report_late_tables
from cubemill.service.tables.maintenance import Maintenance
from cubemill.service.webhooks.outbound.sender import Sender
from cubemill.workers.scheduler.collector import collect, collect_webhook_logs
from cubemill.workers.scheduler.maintenance import start_due_maintenance
from cubemill.workers.scheduler.read_leases import ReadLeases
from cubemill.workers.scheduler.sweeper import Sweeper
from cubemill.workers.transport.pool import LocalPool

log = logging.getLogger(__name__)

SWEEP_SECONDS = 0.5
COLLECT_SECONDS = 1.0
LAYOUT_SECONDS = 0.5
POLL_SECONDS = 0.5
TABLE_MAINTENANCE_SECONDS = 1.0
CUBE_MAINTENANCE_SECONDS = 0.25
DELETION_SECONDS = 0.25
RETENTION_SECONDS = 1.0
OUTBOX_SECONDS = 0.25
WEBHOOK_LOG_SECONDS = 10.0
QUERY_LOG_SECONDS = 5.0
EXPIRED_KEY_SECONDS = 60.0
LATE_TABLE_SECONDS = 1.0


class Transport(Dispatch, Protocol):
    """How a server reaches its workers: a local pool, or a broker."""

    def start(self, runtime: Runtime) -> None: ...

    def stop(self) -> None: ...

    def repeat_wake_up(self) -> None:
        """Send a wake-up in place of one that may have been lost."""

    def check(self) -> None:
        """Raise unless wake-ups can reach workers."""


@dataclass(frozen=True)
class Service:
    """A running service, as routes and commands see it."""

    runtime: Runtime
    binder: SandboxedBinder
    watchers: Watchers
    read_leases: ReadLeases
    files: FileCache
    """The cubes' files that this process has read."""
    checks: dict[str, Callable[[], None]]
    """By part of the service, a function that raises if the part is down."""
    stopping: threading.Event
    query_log: QueryLog = field(default_factory=QueryLog)

    def has_ended(self, job_id: str) -> bool:
        return self.state_of(job_id) not in UNFINISHED

    def state_of(self, job_id: str) -> ExecutionState:
        with self.runtime.catalog.read() as session:
            return jobs.state(session, job_id)

    def release_deleted_files(self) -> None:
        """A file takes space for as long as it is mapped, and any server's collector may have deleted it."""
        if held := self.files.held_keys:
            with self.runtime.catalog.read() as session:
                self.files.forget(set(held) - manifests.files_among(session, held))


@contextmanager
def run_service(config: Config, broker_url: str | None, local_workers: int) -> Iterator[Service]:
    """Start the transport and the background loops, and stop them on leaving."""
    watchers = Watchers()
    transport = _transport(broker_url, local_workers, watchers)
    runtime = Runtime.open(config, transport)
    migrate(runtime.catalog)
    checks = {
        "catalog": runtime.catalog.check,
        "store": runtime.store.check,
        "broker" if broker_url else "workers": transport.check,
    }
    files = FileCache(runtime.store, config.index_cache, config.cache_folder)
    service = Service(
        runtime, SandboxedBinder(config), watchers, ReadLeases(runtime), files, checks, threading.Event()
    )
    background = runtime.in_background()
    maintenance = Maintenance(background)
    sender = Sender(runtime, service.stopping)
    heartbeat = config.heartbeat.total_seconds()
    presence = ServerHeartbeat(runtime, service.release_deleted_files)
    presence.start()
    retention = Retention(background, service.stopping)
    # A thread each, so that a slow store cannot hold up leases.
    loops = [
        _repeat(
            Sweeper(background, transport.repeat_wake_up).sweep,
            min(SWEEP_SECONDS, heartbeat),
            service.stopping,
        ),
        _repeat(service.read_leases.renew, heartbeat, service.stopping),
        _repeat(lambda: collect(background), COLLECT_SECONDS, service.stopping),
        _repeat(service.release_deleted_files, heartbeat, service.stopping),
        _repeat(lambda: reconcile_all(background), LAYOUT_SECONDS, service.stopping),
        _repeat(lambda: maintenance.run(service.stopping), TABLE_MAINTENANCE_SECONDS, service.stopping),
        _repeat(lambda: start_due_maintenance(background), CUBE_MAINTENANCE_SECONDS, service.stopping),
        _repeat(presence.tick, min(COLLECT_SECONDS, heartbeat), service.stopping),
        _repeat(lambda: run_deletions(runtime, service.stopping), DELETION_SECONDS, service.stopping),
        _repeat(retention.start_due, RETENTION_SECONDS, service.stopping),
        _repeat(Poller(background, service.stopping).start_due, POLL_SECONDS, service.stopping),
        _repeat(sender.send_due, OUTBOX_SECONDS, service.stopping),
        _repeat(lambda: collect_webhook_logs(background), WEBHOOK_LOG_SECONDS, service.stopping),
        _repeat(lambda: service.query_log.flush(background.catalog), QUERY_LOG_SECONDS, service.stopping),
        _repeat(lambda: collect_expired_keys(background), EXPIRED_KEY_SECONDS, service.stopping),
        _repeat(lambda: report_late_tables(background), LATE_TABLE_SECONDS, service.stopping),
    ]
    try:
        transport.start(runtime)
        yield service
    finally:
        service.stopping.set()
        transport.stop()
        for loop in loops:
            loop.join(COLLECT_SECONDS)
        presence.stop()
        runtime.catalog.close()


def _transport(broker_url: str | None, local_workers: int, watchers: Watchers) -> Transport:
    if not broker_url:
        return LocalPool(local_workers, watchers)
    # Importing Celery and Redis would slow every embedded start.
    from cubemill.workers.transport.broker import Broker

    return Broker(broker_url, watchers)


def _repeat(step: Callable[[], None], seconds: float, stopping: threading.Event) -> threading.Thread:
    def run() -> None:
        while not stopping.wait(seconds):
            try:
                step()
            except CubemillError as error:
                log.warning("%s", error)
            except Exception:
                log.exception("A background step failed, and will be tried again")

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread
