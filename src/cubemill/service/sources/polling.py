"""Sync each table that follows a source, as often as its `every` says."""

import logging
import threading
from collections.abc import Iterator

from cubemill.catalog import syncs, tables
from cubemill.catalog.durations import Duration
from cubemill.catalog.models import TableRow, now
from cubemill.catalog.syncs import SyncRow
from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.service.sources.sync import poll_table

log = logging.getLogger(__name__)

CONCURRENT_POLLS = 3
"""Each has a thread, so that a slow source does not keep the others waiting."""


class Poller:
    def __init__(self, runtime: Runtime, stopping: threading.Event) -> None:
        self._runtime, self._stopping = runtime, stopping
        self._running = 0
        self._waiting: list[tuple[TableRow, SyncRow | None]] = []
        self._lock = threading.Lock()

    def start_due(self) -> None:
        with self._runtime.catalog.read() as session:
            due = [(table, state) for table, state in syncs.followed(session) if is_due(table, state)]
        # The longest neglected go first.
        due.sort(key=lambda pair: pair[1].attempted_at.timestamp() if pair[1] and pair[1].attempted_at else 0)
        with self._lock:
            self._waiting = due
            starting = min(len(due), CONCURRENT_POLLS - self._running)
            self._running += starting
        for _ in range(starting):
            threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        for table, state in self._turns():
            try:
                poll_table(self._runtime, table, state, self._stopping)
            except CubemillError as error:
                log.warning("%s", error)
            except Exception:
                log.exception("The sync of table %r failed, and will be tried again", table.name)

    def _turns(self) -> Iterator[tuple[TableRow, SyncRow | None]]:
        while True:
            with self._lock:
                if not self._waiting or self._stopping.is_set():
                    self._running -= 1
                    return
                turn = self._waiting.pop(0)
            yield turn


def is_due(table: TableRow, state: SyncRow | None) -> bool:
    if not (follow := tables.settings(table).follow) or (state and state.is_leased):
        return False
    if not state or not state.attempted_at or state.settings != table.settings:
        return True
    return Duration.parse(follow.every).after(state.attempted_at) <= now()
