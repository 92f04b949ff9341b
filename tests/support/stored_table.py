"""A table in a real catalog and store, changed through the service's functions, with no server."""

from contextlib import closing, contextmanager
from datetime import timedelta
from unittest.mock import Mock, patch

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.app.settings import Settings
from cubemill.catalog import shared_files, tables
from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import ExecutionState, JobRow, new_id, now
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.metadata.tables import ROW_ID
from cubemill.engine.storage import tiers
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import configuring, indexing, loading, table_changes
from cubemill.service.tables.maintenance import Maintenance
from cubemill.workers.scheduler import table_files
from tests.support.client import unique


@contextmanager
def open_runtime(home, **settings):
    runtime = Runtime.open(Settings(home=home, **settings).config(), Mock())
    with closing(runtime.catalog):
        migrate(runtime.catalog)
        yield runtime


@contextmanager
def eager_merges():
    """Make a few small batches enough for every kind of background work."""
    with (
        patch.multiple(tiers, FAN_IN=2, _GROWTH=1.3),
        patch.object(indexing, "UNINDEXED_BATCHES", 1),
        patch.object(shared_files, "REWRITE_AFTER", timedelta()),
    ):
        yield


class StoredTable:
    def __init__(self, runtime, key=(), name=None):
        self.runtime, self.name = runtime, name or unique("t")
        self.set_key(key)

    def set_key(self, key):
        configuring.configure_table(self.runtime, self.name, TableSettings(key=key))

    def put(self, name, columns):
        path = self.runtime.config.upload_folder / unique("rows")
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path)
        return loading.put_batch(self.runtime, self.name, name, path)

    def delete(self, name):
        table_changes.delete_batch(self.runtime, self.name, name)

    def maintain(self):
        """Do all the background work that is due."""
        maintenance = Maintenance(self.runtime)
        # A pass that was overtaken, or saw an earlier version, leaves the rest to the next.
        for _ in range(2):
            while maintenance.step():
                pass
        assert self.ask().maintained_in == self.ask().version

    def pin(self, version=None):
        """Hold a version, by default the latest, as a job does, and return the job's id."""
        job = JobRow(id=new_id(), state=ExecutionState.SUCCEEDED, turn=now(), created_at=now())
        with self.runtime.catalog.write() as session:
            table = tables.get(session, self.name)
            session.add(job)
            session.flush()
            tables.pin(session, job.id, [(table.id, version or table.version)])
        return job.id

    def unpin(self, job_id):
        with self.runtime.catalog.write() as session:
            tables.unpin(session, job_id)

    def collect(self):
        """Collect the garbage as if the grace period were over."""
        with patch.object(table_files, "now", lambda: now() + timedelta(hours=1)):
            table_files.collect_tables(self.runtime)

    def files(self, kind=""):
        return {found.key for found in self.runtime.store.objects("batches/") if found.key.endswith(kind)}

    def ask(self, query=lambda session, table: table, *arguments):
        """Call a function of a session and the table's row."""
        with self.runtime.catalog.read() as session:
            return query(session, tables.get(session, self.name), *arguments)

    def snapshot(self, version=None):
        return self.ask(tables.snapshot, version)

    def scan(self, table=None, names=("v",)):
        """In order, each row's id and some of its values."""
        table = table or self.snapshot()
        columns = [ROW_ID, *(column for name in names for column in table.columns if column.name == name)]
        pieces = (
            piece
            for file in files_of(table)
            for piece in read_file(self.runtime.store, file, columns, None, 2)
        )
        return [tuple(row.values()) for piece in pieces for row in piece.to_pylist()]

    def values(self):
        return [value for _, value in self.scan()]
