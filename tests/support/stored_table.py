"""A table in a real catalog and store, changed through the service's functions, with no server."""

from contextlib import closing, contextmanager
from unittest.mock import Mock

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.app.settings import Settings
from cubemill.catalog import tables
from cubemill.catalog.migrate import migrate
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.metadata.tables import ROW_ID
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import loading, table_changes
from tests.support.client import unique


@contextmanager
def open_runtime(home, **settings):
    runtime = Runtime.open(Settings(home=home, **settings).config(), Mock())
    with closing(runtime.catalog):
        migrate(runtime.catalog)
        yield runtime


class StoredTable:
    def __init__(self, runtime, key=(), name=None):
        self.runtime, self.name = runtime, name or unique("t")
        self.set_key(key)

    def set_key(self, key):
        table_changes.configure_table(self.runtime, self.name, TableSettings(key=key))

    def put(self, name, columns):
        path = self.runtime.config.upload_folder / unique("rows")
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(columns), path)
        return loading.put_batch(self.runtime, self.name, name, path)

    def delete(self, name):
        table_changes.delete_batch(self.runtime, self.name, name)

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
