"""Start and stop everything that a server runs besides its routes: the transport and background loops."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

from cubemill.catalog import jobs, manifests
from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import UNFINISHED, ExecutionState
from cubemill.engine.storage.file_cache import FileCache
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.runtime.dispatch import Dispatch, Watchers
from cubemill.runtime.loops import IDLE_SECONDS, Loops
from cubemill.service.advice.query_log import QueryLog
from cubemill.service.deletions.retention import Retention
from cubemill.service.deletions.runner import run_deletions
from cubemill.service.heartbeat import ServerHeartbeat
from cubemill.service.idempotency import collect_expired_keys
from cubemill.service.layouts.reconcile import reconcile_all
from cubemill.service.reports.following import follow_all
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
REPORT_SECONDS = 2.0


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
    failing_loops: dict[str, bool] = field(default_factory=dict)
    """By background loop, whether its last step raised."""
    query_log: QueryLog = field(default_factory=QueryLog)
    on_erasure: list[Callable[[], None]] = field(default_factory=list)
    """Each drops some rows that are kept in memory. Any thread may call them."""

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

    def clear_caches(self) -> None:
        self.release_deleted_files()
        for forget in self.on_erasure:
            forget()


@contextmanager
def run_service(config: Config, broker_url: str | None, local_workers: int) -> Iterator[Service]:
    """Start the transport and the background loops, and stop them on leaving."""
    watchers = Watchers()
    transport = _transport(broker_url, local_workers, watchers)
    stopping = threading.Event()
    loops = Loops(stopping)
    # Any write may give the loops work, but for those that come by the clock, such as heartbeats.
    routine = Runtime.open(config, transport)
    runtime = replace(routine, catalog=routine.catalog.noting_writes(loops.note_activity))
    migrate(runtime.catalog)
    checks = {
        "catalog": runtime.catalog.check,
        "store": runtime.store.check,
        "broker" if broker_url else "workers": transport.check,
    }
    files = FileCache(runtime.store, config.index_cache, config.cache_folder)
    service = Service(
        runtime,
        SandboxedBinder(config),
        watchers,
        ReadLeases(runtime),
        files,
        checks,
        stopping,
        loops.failing,
    )
    background = runtime.in_background()
    maintenance = Maintenance(background)
    sender = Sender(runtime, service.stopping)
    heartbeat = config.heartbeat.total_seconds()
    presence = ServerHeartbeat(routine, service.clear_caches)
    presence.start()
    retention = Retention(background, service.stopping)
    sweeper = Sweeper(background, transport.repeat_wake_up)

    def sweep() -> None:
        if sweeper.sweep():
            loops.note_activity()

    loops.poll("sweeper", sweep, min(SWEEP_SECONDS, heartbeat))
    loops.poll("collector", lambda: collect(background), COLLECT_SECONDS)
    loops.poll("layouts", lambda: reconcile_all(background), LAYOUT_SECONDS)
    loops.poll("table_maintenance", lambda: maintenance.run(stopping), TABLE_MAINTENANCE_SECONDS)
    loops.poll("cube_maintenance", lambda: start_due_maintenance(background), CUBE_MAINTENANCE_SECONDS)
    loops.poll("deletions", lambda: run_deletions(runtime, stopping), DELETION_SECONDS)
    loops.poll("retention", retention.start_due, RETENTION_SECONDS)
    loops.poll("syncs", Poller(background, stopping).start_due, POLL_SECONDS)
    loops.poll("outbox", sender.send_due, OUTBOX_SECONDS)
    loops.poll("late_tables", lambda: report_late_tables(background), LATE_TABLE_SECONDS)
    loops.poll("reports", lambda: follow_all(background, service.binder), REPORT_SECONDS)
    loops.poll("heartbeat", presence.tick, min(COLLECT_SECONDS, heartbeat), min(IDLE_SECONDS, heartbeat))
    loops.repeat("read_leases", service.read_leases.renew, heartbeat)
    loops.repeat("deleted_files", service.release_deleted_files, heartbeat)
    loops.repeat("webhook_logs", lambda: collect_webhook_logs(routine.in_background()), WEBHOOK_LOG_SECONDS)
    loops.repeat("query_log", lambda: service.query_log.flush(background.catalog), QUERY_LOG_SECONDS)
    loops.repeat("expired_keys", lambda: collect_expired_keys(background), EXPIRED_KEY_SECONDS)
    try:
        transport.start(routine)
        yield service
    finally:
        service.stopping.set()
        transport.stop()
        loops.join()
        presence.stop()
        runtime.catalog.close()


def _transport(broker_url: str | None, local_workers: int, watchers: Watchers) -> Transport:
    if not broker_url:
        return LocalPool(local_workers, watchers)
    # Importing Celery and Redis would slow every embedded start.
    from cubemill.workers.transport.broker import Broker

    return Broker(broker_url, watchers)
