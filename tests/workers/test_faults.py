"""Faults that both modes meet. In each, the job ends with the right cells, and no batch is lost."""

import os
import signal
from collections import Counter

import pytest

from tests.support.builds import BATCHES, KINDS, assert_built_once_and_right, start_cube
from tests.support.client import WAIT, detail, ok
from tests.support.faults import eventually, have_ended
from tests.support.sales import cells, cube_sql, expected_cells, sales


@pytest.mark.parametrize("kind", KINDS)
def test_a_worker_process_is_killed(api, faults, kind):
    table = api.new_table(*BATCHES)
    death = faults.add(table, kind, "die", moment="after")
    name, job_id = start_cube(api, table)
    assert_built_once_and_right(api, name, job_id)
    [lost] = api.attempts(job_id, "lost")
    assert lost["worker"].endswith(f":{death.wait_for_hit()}")
    assert "process died" in lost["error"]


@pytest.mark.slow
def test_the_server_is_killed_during_each_kind_of_stage(deployment, api, faults):
    table = api.new_table(*BATCHES)
    holds = [faults.add(table, kind, "hold", moment="after", times=8) for kind in KINDS]
    name, job_id = start_cube(api, table)
    for number, hold in enumerate(holds):
        hold.wait_for_hit()
        other = api.new_table(sales(number))
        family = deployment.server.processes()
        os.kill(deployment.server.pid, signal.SIGKILL)
        eventually(lambda family=family: have_ended(family))
        hold.lift()
        deployment.server.restart()
        assert ok(api.get(f"/v1/tables/{other}"))["rows"] == 400
    assert_built_once_and_right(api, name, job_id)
    assert Counter(api.query(cube_sql(other))) == expected_cells(sales(number))


@pytest.mark.slow
def test_a_frozen_worker_wakes_after_its_lease_went_to_another(deployment, api, faults):
    table = api.new_table(*BATCHES)
    hang = faults.add(table, "commit", "hang", moment="after")
    name, job_id = start_cube(api, table)
    frozen = hang.wait_for_hit()
    os.kill(frozen, signal.SIGSTOP)
    try:
        hang.lift()
        api.finish(job_id)
        api.put_batch(table, 0, BATCHES[0])
        before = api.cube(name, **WAIT)
    finally:
        os.kill(frozen, signal.SIGCONT)
    # Once both processes hold other tasks, the one that froze has made its late report.
    other = api.new_table(*BATCHES)
    both = faults.add(other, "map", "hold", times=2)
    later = api.start(cube_sql(other), partitions=2)
    both.wait_for_hit(2)
    both.lift()
    api.finish(later)
    [lost] = api.attempts(job_id, "lost")
    assert lost["worker"].endswith(f":{frozen}") and "lease" in lost["error"]
    assert api.cube(name) == before and before["version"] == 2
    assert cells(api, f"/v1/cubes/{name}") == expected_cells(*BATCHES)


def test_lost_shuffle_files_are_made_again(deployment, api, faults):
    table = api.new_table(*BATCHES)
    hold = faults.add(table, "reduce", "hold", times=2)
    name, job_id = start_cube(api, table)
    hold.wait_for_hit(2)
    shuffles = sorted(key for key in deployment.keys(f"jobs/{job_id}/") if key.endswith("/shuffle"))
    deployment.store.delete(shuffles[1:])
    hold.lift()
    assert_built_once_and_right(api, name, job_id)
    remade = api.attempts(job_id, "lost")
    assert len(remade) == len(shuffles) - 1 > 1
    assert all("went missing" in attempt["error"] for attempt in remade)


def test_a_lost_batch_fails_the_job_and_says_what_to_do(deployment, api):
    before = deployment.keys("batches/")
    table = api.new_table(sales())
    deployment.store.delete(list(deployment.keys("batches/") - before))
    assert "put that batch again" in api.finish(api.start(cube_sql(table)), "failed")["error"]
    api.put_batch(table, 0, sales())
    assert Counter(api.query(cube_sql(table))) == expected_cells(sales())


def test_a_straggler_gets_a_second_attempt_elsewhere(api, faults):
    table = api.new_table(*BATCHES)
    straggling = faults.add(table, "map", "straggle")
    name, job_id = start_cube(api, table)
    assert_built_once_and_right(api, name, job_id)
    [slow] = api.attempts(job_id, "superseded")
    [winner] = [
        a
        for a in api.attempts(job_id, "succeeded")
        if (a["stage"], a["task"]) == (slow["stage"], slow["task"])
    ]
    assert slow["worker"].endswith(f":{straggling.wait_for_hit()}")
    assert winner["worker"] != slow["worker"]


def test_a_straggler_that_finishes_first_counts(api, faults):
    table = api.new_table(*BATCHES)
    first = faults.add(table, "map", "straggle", moment="after")
    second = faults.add(table, "map", "hold", skip=4)
    # The index would have map tasks of its own.
    name, job_id = start_cube(api, table, index=False)
    second.wait_for_hit(5)
    first.lift()
    assert_built_once_and_right(api, name, job_id)
    assert [attempt["attempt"] for attempt in api.attempts(job_id, "superseded")] == [2]


def test_a_task_that_fails_now_and_then_is_retried(api, faults):
    table = api.new_table(*BATCHES)
    faults.add(table, "reduce", "raise", moment="after", times=3)
    name, job_id = start_cube(api, table)
    assert_built_once_and_right(api, name, job_id)
    assert len(api.attempts(job_id, "failed")) == 3


@pytest.mark.parametrize(
    ("action", "state", "cause"),
    [("raise", "failed", "the gears are jammed"), ("die", "lost", "process died")],
)
def test_a_task_that_never_succeeds_fails_its_job_with_the_cause(api, faults, action, state, cause):
    table = api.new_table(sales())
    faults.add(table, "commit", action, times=100)
    job = api.finish(api.start(cube_sql(table)), "failed")
    assert "4 times" in job["error"] and cause in job["error"]
    assert [attempt["attempt"] for attempt in api.attempts(job["id"], state)] == [1, 2, 3, 4]


def test_a_full_disk_is_a_clear_error(embedded):
    api = embedded.api
    table = api.new_table(sales(1))
    with embedded.faults.full_disk():
        assert "is full" in detail(api.put(f"/v1/tables/{table}/batches/0", content=b"shop\n1\n"), 507)
        assert "is full" in api.finish(api.start(cube_sql(table)), "failed")["error"]
    assert Counter(api.query(cube_sql(table))) == expected_cells(sales(1))


def test_ctrl_c_answers_those_who_wait_and_leaves_no_process(embedded):
    api = embedded.api
    table = api.new_table(*BATCHES)
    hang = embedded.faults.add(table, "map", "hang", times=2)
    name, job_id = start_cube(api, table)
    hang.wait_for_hit(2)
    family, logged = embedded.server.processes(), len(embedded.logs())
    with api.stream("GET", f"/v1/jobs/{job_id}/events") as events:
        lines = events.iter_lines()
        assert "running" in next(lines)
        # A terminal signals the whole process group, which the server leads.
        os.killpg(embedded.server.pid, signal.SIGINT)
        # This raises if the stream is cut off, rather than closed.
        list(lines)
    eventually(lambda: have_ended(family))
    assert "Traceback" not in embedded.logs()[logged:]
    embedded.server.restart()
    assert_built_once_and_right(api, name, job_id)
