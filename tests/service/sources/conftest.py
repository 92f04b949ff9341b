import threading

import pytest

from cubemill.catalog import syncs, tables
from cubemill.catalog.table_settings import TableSettings
from cubemill.service.sources import sync
from cubemill.service.tables import configuring
from tests.support.client import unique
from tests.support.stored_table import StoredTable, open_runtime


class Followed(StoredTable):
    """A table that follows a folder of its own, with no server to poll it."""

    def __init__(self, runtime, root):
        super().__init__(runtime)
        self.folder = root / unique("source")
        self.folder.mkdir()
        self.configure()

    def configure(self, **settings):
        settings = TableSettings.model_validate({"follow": {"source": str(self.folder)}, **settings})
        configuring.configure_table(self.runtime, self.name, settings)

    def write(self, files):
        """None removes a file."""
        for name, content in files.items():
            (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            if content is None:
                path.unlink()
            else:
                path.write_bytes(content.encode() if isinstance(content, str) else content)

    def sync(self, files=None):
        self.write(files or {})
        return sync.sync_table(self.runtime, self.name)

    def poll(self):
        sync.poll_table(self.runtime, self.ask(), self.state(), threading.Event())

    def state(self):
        return self.ask(lambda session, table: session.get(syncs.SyncRow, table.id))

    def columns(self):
        return {column.name: column.type for column in tables.columns(self.ask())}

    def rows(self, *names):
        found = [row[1:] for row in self.scan(names=names or tuple(self.columns()))]
        assert len(found) == self.ask().rows == sum(batch.rows for batch in self.ask(tables.batches))
        return sorted(found, key=repr)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("imports")


@pytest.fixture(scope="module")
def runtime(tmp_path_factory, root):
    with open_runtime(tmp_path_factory.mktemp("home"), import_from=[str(root)]) as runtime:
        yield runtime


@pytest.fixture
def follow(runtime, root):
    return lambda: Followed(runtime, root)


@pytest.fixture
def table(follow):
    return follow()
