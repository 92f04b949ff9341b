"""A change succeeds even if the catalog drops right after its commit, and its refresh still happens."""

from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import replace
from unittest.mock import Mock

import pytest

from cubemill.app.settings import Settings
from cubemill.catalog import cubes
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.migrate import migrate
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.cubes.answer import SliceOfVersion
from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.request import SliceRequest
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.query import bind
from cubemill.engine.storage.file_cache import FileCache
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.service import submit
from cubemill.service.cubes import refresh
from cubemill.service.tables import configuring, loading, table_changes
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.scheduler.requests import SqlRequest
from cubemill.workers.scheduler.sweeper import Sweeper
from cubemill.workers.worker.runner import Runner

SUMS = "SELECT id, sum(v) AS v FROM t GROUP BY ROLLUP (id)"


class DroppingCatalog:
    """Stops answering after the commit that leaves a cube's job ready to start."""

    def __init__(self, catalog):
        self._catalog, self.is_down = catalog, False

    def read(self):
        self._refuse_if_down()
        return self._catalog.read()

    @contextmanager
    def write(self, *, durable=False):
        self._refuse_if_down()
        with self._catalog.write(durable=durable) as session:
            yield session
        with self._catalog.read() as session:
            self.is_down = bool(cubes.due(session))

    def _refuse_if_down(self):
        if self.is_down:
            raise CatalogUnavailable("The catalog does not answer.")


@pytest.fixture
def runtime(tmp_path):
    runtime = Runtime.open(Settings(home=tmp_path / "home").config(), Mock())
    with closing(runtime.catalog):
        migrate(runtime.catalog)
        put(runtime, tmp_path / "a", "1,1")
        put(runtime, tmp_path / "b", "1,2")
        refresh.define(runtime, "c", SqlRequest(sql=SUMS), bind)
        work(runtime)
        yield runtime


def put(runtime, path, row):
    path.write_text(f"id,v\n{row}\n")
    loading.put_batch(runtime, "t", path.name, path)


def work(runtime):
    runner = Runner(runtime, Worker("worker", "worker"))
    while runner.run_next():
        pass


def fresh_cells(runtime):
    """None if the cube is stale."""
    with runtime.catalog.read() as session:
        status = cubes.status(session, "c")
        manifest = cache.current_manifest(session, status.cube)
    reader = CubeReader(
        as_cube(manifest.query), manifest, FileCache(runtime.store, 1 << 20), run_on_rows=None
    )
    rows = SliceOfVersion(
        SliceRequest(by=["id"], totals="grand"), reader.cube, status.cube.manifest_id
    ).all_rows(reader)
    return Counter((row["id"], row["v"]) for row in rows.to_pylist()) if status.is_fresh else None


@contextmanager
def dropping(runtime):
    catalog = DroppingCatalog(runtime.catalog)
    yield replace(runtime, catalog=catalog)
    assert catalog.is_down


def cells_after_a_sweep(runtime):
    """No worker is woken, so only the sweeper can have started the job."""
    assert fresh_cells(runtime) is None
    Sweeper(runtime, repeat_wake_up=lambda: None).sweep()
    assert Runner(runtime, Worker("worker", "worker")).run_next()
    work(runtime)
    return fresh_cells(runtime)


def redefine(runtime, _):
    refresh.define(runtime, "c", SqlRequest(sql=SUMS.replace("sum(v)", "sum(10 * v)")), bind)


def rebuild(runtime, _):
    refresh.refresh(runtime, "c", full=True)


def put_a_batch(runtime, folder):
    put(runtime, folder / "c", "1,4")


def delete_a_batch(runtime, _):
    table_changes.delete_batch(runtime, "t", "b")


def set_a_key(runtime, _):
    configuring.configure_table(runtime, "t", TableSettings(key="id"))


@pytest.mark.parametrize(
    ("change", "total"),
    [
        (redefine, 30),
        (rebuild, 3),
        (put_a_batch, 7),
        (delete_a_batch, 1),
        (set_a_key, 2),
    ],
)
def test_a_change_succeeds_and_the_sweeper_starts_its_refresh(runtime, tmp_path, change, total):
    with dropping(runtime) as server:
        change(server, tmp_path)
    assert cells_after_a_sweep(runtime) == Counter([(1, total), (None, total)])


def test_a_cancellation_succeeds_and_the_sweeper_starts_the_job_behind(runtime, tmp_path):
    ahead = refresh.refresh(runtime, "c", full=True)
    put_a_batch(runtime, tmp_path)
    with dropping(runtime) as server:
        submit.cancel(server, ahead)
    assert cells_after_a_sweep(runtime) == Counter([(1, 7), (None, 7)])
