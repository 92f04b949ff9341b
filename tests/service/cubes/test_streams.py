"""What a long stream of changes leaves behind, with the workers' and servers' steps taken one at a time."""

from unittest.mock import patch

import pytest

from cubemill.catalog import cubes, garbage, jobs
from cubemill.catalog.models import Purpose, now
from cubemill.engine.planner.index import merging
from cubemill.engine.query import bind
from cubemill.runtime import cache
from cubemill.service.cubes import refresh
from cubemill.workers.scheduler import collector, cube_jobs, maintenance
from cubemill.workers.scheduler.attempts import Worker
from cubemill.workers.scheduler.requests import SqlRequest
from cubemill.workers.worker.runner import Runner
from tests.support.stored_table import StoredTable, open_runtime


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def runtime(request, tmp_path):
    settings = {"checkpoint_every": 2}
    if request.param == "postgres":
        settings["database_url"] = request.getfixturevalue("backing").postgres.create_database()
    with open_runtime(tmp_path, **settings) as runtime:
        yield runtime


class Stream:
    """A cube whose every version has one more row."""

    def __init__(self, runtime):
        self._runtime, self._table, self._rows = runtime, StoredTable(runtime), 1
        self._runner = Runner(runtime, Worker("worker", "worker"))
        self._table.put("first", {"x": [0]})
        sql = f"SELECT x, count(*) AS n FROM {self._table.name} GROUP BY x"
        refresh.define(
            runtime, self._table.name, SqlRequest(sql=sql, options={"refresh": "incremental"}), bind
        )
        self.work()

    def append(self):
        self._table.put(str(self._rows), {"x": [self._rows]})
        self._rows += 1
        cube_jobs.start_due(self._runtime)
        self.work()
        assert (self.manifest().version, self.manifest().rows) == (self._rows, self._rows)

    def work(self):
        while self._runner.run_next():
            pass

    def manifest(self):
        with self._runtime.catalog.read() as session:
            return cache.current_manifest(session, cubes.get(session, self._table.name))

    def jobs(self):
        with self._runtime.catalog.read() as session:
            cube = cubes.get(session, self._table.name)
            return jobs.page(session, None, 100, cube_id=cube.id, maintenance=True)


@pytest.mark.slow
def test_the_records_of_routine_jobs_are_bounded(runtime):
    stream = Stream(runtime)
    for _ in range(6):
        stream.append()
        maintenance.start_due_maintenance(runtime)
        stream.work()
    made = stream.jobs()
    refreshes = [job.id for job in made if job.refresh == "incremental"]
    background = [job.id for job in made if job.purpose]
    assert len(refreshes) == 6 and len(background) > 2

    later = now() + 3 * runtime.config.grace
    with (
        patch.multiple(collector, ROUTINE_JOBS_KEPT=2, now=lambda: later),
        patch.object(garbage, "now", lambda: later),
    ):
        collector.collect(runtime)

    kept = {job.id for job in stream.jobs() if job.purpose != Purpose.CUBOIDS}
    assert kept <= {*refreshes[:2], *background[:2], made[-1].id} and {*refreshes[:2], made[-1].id} <= kept
    # The index still has the files of the jobs that have gone.
    assert set(stream.manifest().files) <= {found.key for found in runtime.store.objects("jobs/")}
    stream.append()


def test_changes_wait_for_a_merge_once_merges_are_far_behind(runtime):
    stream, segments = Stream(runtime), []
    with patch.object(merging, "_BACKLOG", 1):
        for _ in range(6):
            stream.append()
            segments.append(len(stream.manifest().index.segments))
    assert max(segments) == 3 and any(job.purpose == Purpose.MERGE for job in stream.jobs())


def test_a_cube_that_cannot_be_maintained_holds_up_no_other(runtime):
    streams = Stream(runtime), Stream(runtime)
    for stream in streams:
        stream.append()
        stream.append()
    plan_merge, broken = maintenance.plan_merge, streams[0].manifest()

    def plan_or_raise(manifest, *arguments):
        if manifest == broken:
            raise RuntimeError("the gears are jammed")
        return plan_merge(manifest, *arguments)

    with patch.object(maintenance, "plan_merge", plan_or_raise):
        maintenance.start_due_maintenance(runtime)
    assert [stream.jobs()[0].purpose for stream in streams] == [None, Purpose.MERGE]
