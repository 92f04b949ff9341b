"""The background work on tables: indexing keys, merging mask deltas, and compacting batches.

None of it changes a row or a version. Each step writes one new file with no lock, and then commits only if
its inputs are still current. So any number of servers may try at once, and a step that is killed leaves only
a file for the collector.
"""

import logging
import threading
import time
from collections.abc import Iterator

from cubemill.catalog import shared_files, snapshots, tables
from cubemill.catalog.models import BatchRow, TableRow
from cubemill.engine.errors import CubemillError
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.compaction import compact_around, rewrite
from cubemill.service.tables.delta_merging import merge_some_deltas
from cubemill.service.tables.indexing import index_some
from cubemill.service.tables.uploads import Overtaken

log = logging.getLogger(__name__)

RETRY_SECONDS = 30


class Maintenance:
    """Takes one step for each table in turn, so that a large table cannot keep the others waiting."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._passes: dict[str, Iterator[None]] = {}
        self._failed: dict[str, float] = {}

    def run(self, stopping: threading.Event) -> None:
        """Work until nothing is left. Half of the time is left to changes and slices."""
        started = time.thread_time()
        while self.step() and not stopping.wait(time.thread_time() - started):
            started = time.thread_time()

    def step(self) -> bool:
        """Return whether there is more to do at once."""
        with self._runtime.catalog.read() as session:
            for table in tables.unmaintained(session):
                if table.id not in self._passes and self._failed.get(table.id, 0) <= time.monotonic():
                    self._passes[table.id] = _pass(self._runtime, table)
        for id, steps in list(self._passes.items()):
            try:
                next(steps)
            except (StopIteration, Overtaken):
                del self._passes[id]
                self._failed.pop(id, None)
            except Exception as error:
                # One table with a damaged file must not stop the others, or fill the log.
                del self._passes[id]
                self._failed[id] = time.monotonic() + RETRY_SECONDS
                log.warning(
                    "Compaction failed, and will be tried again: %s",
                    error,
                    exc_info=not isinstance(error, CubemillError),
                )
        return bool(self._passes)


def _pass(runtime: Runtime, table: TableRow) -> Iterator[None]:
    """Do what a table's changes up to this version call for, and yield after each step."""
    yield from _keys_and_deltas(runtime, table)
    with runtime.catalog.read() as session:
        position = shared_files.next_changed(session, table, 0)
    while position is not None:
        if (settled := compact_around(runtime, table, position)) is not None:
            with runtime.catalog.read() as session:
                position = shared_files.next_changed(session, table, settled)
        yield
        # Changes wait on the index, so it does not wait for a long compaction.
        yield from _keys_and_deltas(runtime, table)
    with runtime.catalog.read() as session:
        due = shared_files.due(session, table)
    for id in due:
        with runtime.catalog.read() as session:
            batches = snapshots.placed(session, BatchRow.file_id == id, BatchRow.removed_in.is_(None))
        if batches:
            rewrite(runtime, table, batches)
        yield
    with runtime.catalog.write() as session:
        tables.mark_maintained(session, table)


def _keys_and_deltas(runtime: Runtime, table: TableRow) -> Iterator[None]:
    while True:
        with runtime.catalog.read() as session:
            latest = tables.by_id(session, table.id)
        if not latest or latest.deleted_at:
            raise Overtaken
        if not (index_some(runtime, latest) | merge_some_deltas(runtime, latest)):
            return
        yield
