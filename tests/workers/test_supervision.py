"""Background loops, leases that are about to be taken away, and the alerts for an operator."""

import threading
from datetime import timedelta
from unittest.mock import Mock

import pytest
import sqlalchemy as sa

from cubemill.catalog import tasks
from cubemill.catalog.models import AttemptRow, TaskRow, WorkerRow, now
from cubemill.engine.query import bind
from cubemill.runtime import disks, loops
from cubemill.service.alerts import current_alerts
from cubemill.service.cubes import refresh
from cubemill.service.tables.loading import InlineRows, put_batch
from cubemill.workers.scheduler import attempts, requests
from cubemill.workers.scheduler.sweeper import Sweeper
from cubemill.workers.worker.heartbeat import Heartbeat
from tests.support.client import ok
from tests.support.faults import eventually
from tests.support.stored_table import open_runtime

WORKER = attempts.Worker("one", "one")


@pytest.fixture
def running():
    stopping = threading.Event()
    yield loops.Loops(stopping)
    stopping.set()


@pytest.fixture
def runtime(tmp_path):
    """With one worker, and a task that waits."""
    with open_runtime(tmp_path, lease_seconds=600) as runtime:
        put_batch(runtime, "t", "first", InlineRows(b'[{"a": 1}]'))
        refresh.define(runtime, "c", requests.load('{"sql": "SELECT a, count(*) FROM t GROUP BY a"}'), bind)
        Heartbeat(runtime, WORKER, 1).start()
        yield runtime


def backdate(runtime, column):
    with runtime.catalog.write() as session:
        session.execute(sa.update(column.class_).values({column: now() - timedelta(hours=1)}))


def test_a_loop_outlasts_any_error_and_says_that_it_is_failing(running):
    step = Mock(side_effect=ZeroDivisionError)
    running.repeat("sums", step, 0.01)
    eventually(lambda: running.failing["sums"])
    step.side_effect = None
    eventually(lambda: not running.failing["sums"])


def test_an_idle_process_polls_again_once_it_is_active(running, monkeypatch):
    monkeypatch.setattr(loops, "time", Mock(monotonic=Mock(return_value=1e12)))
    poll, beat = Mock(), Mock()
    running.poll("poll", poll, 0.001, idle_seconds=3600)
    running.repeat("beat", beat, 0.001)
    eventually(lambda: beat.call_count > 20)
    assert not poll.called
    running.note_activity()
    eventually(lambda: poll.called)


@pytest.mark.parametrize("is_renewed", [False, True])
def test_a_lease_that_is_renewed_while_the_sweeper_looks_is_kept(runtime, monkeypatch, is_renewed):
    claim, fail = attempts.claim(runtime, WORKER), attempts.fail
    backdate(runtime, AttemptRow.leased_until)

    def renew_and_fail(*arguments):
        with runtime.catalog.write() as session:
            tasks.renew(session, claim.attempt_id, now() + timedelta(hours=1 if is_renewed else -1))
        fail(*arguments)

    monkeypatch.setattr(attempts, "fail", renew_and_fail)
    Sweeper(runtime, Mock()).sweep()
    with runtime.catalog.read() as session:
        assert tasks.is_running(session, claim.attempt_id) == is_renewed


def test_a_worker_is_stalled_once_it_has_left_a_task_waiting_for_a_lease(runtime):
    backdate(runtime, WorkerRow.started_at)
    assert current_alerts(runtime) == []
    backdate(runtime, TaskRow.available_at)
    assert current_alerts(runtime) == ["worker_stalled"]
    attempts.claim(runtime, WORKER)
    backdate(runtime, TaskRow.available_at)
    assert current_alerts(runtime) == []


def test_a_worker_reports_its_full_disk(runtime, monkeypatch):
    with monkeypatch.context() as full:
        full.setattr(disks, "shutil", Mock(disk_usage=lambda _: Mock(free=0)))
        assert current_alerts(runtime) == ["disk_full"]
        Heartbeat(runtime, WORKER, 1).start()
    assert current_alerts(runtime) == ["disk_full"]
    Heartbeat(runtime, WORKER, 1).start()
    assert current_alerts(runtime) == []


def test_a_sound_deployment_has_no_alerts(api):
    eventually(lambda: ok(api.get("/health"))["alerts"] == [])
    assert not any(each["stalled"] or each["disk_full"] for each in ok(api.get("/v1/workers"))["items"])
    gauges = {"cubemill_workers_stalled 0.0", "cubemill_workers_disk_full 0.0", "cubemill_disk_full 0.0"}
    assert gauges <= set(api.get("/metrics").text.splitlines())
