"""A catalog, a store and one worker in this process. Nothing runs by itself, so a test picks the order."""

import itertools
import random
import shutil
import tempfile
import threading
from concurrent.futures import wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields
from datetime import timedelta
from functools import cache as once
from pathlib import Path
from unittest.mock import patch

import pyarrow.parquet as pq
from sqlalchemy import select

from cubemill.app.settings import Settings
from cubemill.catalog import cubes, jobs
from cubemill.catalog.models import ExecutionState, JobRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.plan.options import Options
from cubemill.engine.query import bind
from cubemill.engine.slices import SliceRequest
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.results import result_table
from cubemill.runtime import cache
from cubemill.runtime.config import Config
from cubemill.runtime.connections import Runtime
from cubemill.runtime.dispatch import Watchers
from cubemill.service.cubes import refresh, results
from cubemill.service.cubes.slicing import Slicer
from cubemill.service.service import Service
from cubemill.service.tables import configuring, loading, table_changes
from cubemill.service.tables.maintenance import Maintenance
from cubemill.workers.scheduler import cube_jobs, maintenance, requests
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.scheduler.collector import collect
from cubemill.workers.scheduler.read_leases import ReadLeases
from cubemill.workers.worker.runner import Runner
from tests.exactness.mill import PLAIN, tuples
from tests.support.stored_table import eager_merges, open_runtime


class ImpatientConfig(Config):
    """Whatever nothing needs is garbage at once, so a file that is freed too early is soon missed."""

    grace = timedelta()


@dataclass(frozen=True, kw_only=True)
class RuntimeWithWorkers(Runtime):
    workers: int

    def resources(self, session):
        return super().resources(session).model_copy(update={"workers": self.workers})


class Announcer(Watchers):
    announce = Watchers.notify

    def wake(self, tasks):
        pass


class Home:
    def __init__(self, folder, setup, settings):
        self.folder, self.setup, self._numbers = folder, setup, itertools.count()
        config = Settings(home=folder).config()
        values = {each.name: getattr(config, each.name) for each in fields(config)}
        config = ImpatientConfig(**values | {"task_memory": setup.task_memory} | settings)
        watchers = Announcer()
        opened = Runtime.open(config, watchers)
        self.runtime = RuntimeWithWorkers(
            config, opened.catalog, opened.store, watchers, workers=setup.workers
        )
        files = FileCache(opened.store, config.index_cache, config.cache_folder)
        leases = ReadLeases(self.runtime)
        self.service = Service(self.runtime, bind, watchers, leases, files, {}, threading.Event())
        self.slicer, self._runner = Slicer(self.service), Runner(self.runtime, Worker("only", "only"))

    def load(self, table, rows):
        """Cut the rows into batches of uneven sizes, some perhaps empty."""
        chance = random.Random(self.setup.seed)
        cuts = sorted(chance.randint(0, len(rows)) for _ in range(self.setup.batches - 1))
        for start, end in itertools.pairwise([0, *cuts, len(rows)]):
            self.put(table, rows[start:end])

    def put(self, table, rows, batch=None):
        path = self.folder / f"batch-{next(self._numbers)}"
        pq.write_table(rows, path, row_group_size=len(rows) // self.setup.row_groups + 1)
        loading.put_batch(self.runtime, table, batch or path.name, path)
        return batch or path.name

    def delete(self, table, batch):
        table_changes.delete_batch(self.runtime, table, batch)

    def set_key(self, table, *key):
        configuring.configure_table(self.runtime, table, TableSettings(key=key))

    def define(self, request):
        """Build a cube from SQL or a spec."""
        body = {"sql": request} if isinstance(request, str) else request
        options = {name: value for name, value in vars(self.setup).items() if name in Options.model_fields}
        kind = requests.SqlRequest if "sql" in body else requests.SpecRequest
        cube = LiveCube(self, f"cube{next(self._numbers)}")
        refresh.define(self.runtime, cube.name, kind.model_validate(body | {"options": options}), bind)
        cube.wait()
        return cube

    def step(self):
        """Run one task, or start the refreshes that are due. Returns whether a task ran."""
        return self._runner.run_next() or self._runner.run_next()

    def work(self):
        while self.step():
            pass

    def start_refreshes(self):
        cube_jobs.start_due(self.runtime)

    def start_maintenance(self):
        maintenance.start_due_maintenance(self.runtime)

    def maintain(self):
        """Merge, compact and catch up until nothing is left to do."""
        self.compact()
        self.work()
        while self.start_maintenance() or self.step():
            self.work()
        assert not self.failures()

    def compact(self):
        tables = Maintenance(self.runtime)
        while tables.step():
            pass

    def collect(self):
        for _ in range(3):
            collect(self.runtime)

    def jobs(self, purpose):
        with self.runtime.catalog.read() as session:
            return list(session.scalars(select(JobRow).where(JobRow.purpose == purpose)))

    def failures(self):
        with self.runtime.catalog.read() as session:
            return list(session.scalars(select(JobRow.error).where(JobRow.state == ExecutionState.FAILED)))


class LiveCube:
    def __init__(self, home, name):
        self.home, self.name = home, name

    def ask(self, query):
        with self.home.runtime.catalog.read() as session:
            return query(session, cubes.get(session, self.name))

    @property
    def manifest(self):
        return self.ask(cache.current_manifest)

    @property
    def job(self):
        """The one that made the current version."""
        return self.ask(lambda session, cube: jobs.get(session, cube.version_job_id))

    @property
    def reuse(self):
        return cache.plan_of(self.job).reuse

    @property
    def is_fresh(self):
        return self.ask(lambda session, _: cubes.status(session, self.name).is_fresh)

    def wait(self):
        """Run tasks until the cube is fresh. Background jobs may be left half done."""
        while not self.is_fresh:
            assert self.home.step(), self.ask(lambda _, cube: cube.error)

    def refresh(self):
        self.wait()
        return self.rows()

    def rows(self):
        """Download the current version."""

        def find():
            return results.cube_result(self.home.service, self.name)

        count = self.manifest.rows
        while True:
            try:
                served = find()
                break
            except results.NotReady as awaited:
                self.home.work()
                find = awaited.then
        assert served.result.rows.count == count
        return tuples(result_table(served.result.rows, results.store_for(self.home.service, served)))

    def slice(self, **request):
        answer = self.home.slicer.submit(self.name, SliceRequest.model_validate(request))
        while not answer.done():
            # Only a slice that waits for a job may move other jobs along.
            if any(job.finished_at is None for job in self.home.jobs("slice")):
                self.home.step()
            else:
                wait([answer], timeout=0.01)
        return answer.result()[0]


@once
def _empty_home():
    """Migrations take longer than most examples."""
    folder = tempfile.TemporaryDirectory()
    with open_runtime(Path(folder.name)):
        return folder


@contextmanager
def home(setup=PLAIN, settings=None, **tables):
    with (
        tempfile.TemporaryDirectory() as folder,
        eager_merges(),
        patch.object(maintenance, "QUIET", timedelta()),
    ):
        shutil.copytree(_empty_home().name, folder, dirs_exist_ok=True)
        made = Home(Path(folder), setup, settings or {})
        with closing(made.runtime.catalog):
            for name, rows in tables.items():
                made.load(name, rows)
            yield made
