import io
import json
from collections import Counter

import pyarrow.parquet as pq
import pytest

from tests.support.client import WAIT, detail, ok
from tests.support.faults import eventually
from tests.support.sales import cells, cube_sql, expected_cells, sales


@pytest.mark.parametrize("options", [{}, {"partitions": 3}])
def test_a_job_gives_the_right_cells(api, options):
    table = api.new_table(sales(1), sales(2))
    job = ok(api.post("/v1/jobs", params=WAIT, json={"sql": cube_sql(table), "options": options}))
    expected = expected_cells(sales(1), sales(2))
    assert (job["state"], job["progress"], job["error"], job["refresh"]) == ("succeeded", 1, None, None)
    assert job["rows"] == len(expected)
    assert cells(api, f"/v1/jobs/{job['id']}") == expected


def test_a_spec_is_a_request_too(api):
    table = api.new_table(b"a,x\nl,1\nl,2\nr,4\n")
    spec = {"from": table, "dimensions": ["a"], "measures": {"total": "sum(x)"}, "options": {"partitions": 2}}
    job = ok(api.post("/v1/jobs", params=WAIT, json=spec))
    assert cells(api, f"/v1/jobs/{job['id']}") == Counter([("l", 3, 0), ("r", 4, 0), (None, 7, 1)])


def test_stages_add_up_their_attempts(api):
    job = api.finish(api.start(cube_sql(api.new_table(sales(1), sales(2), sales(3))), partitions=3))
    attempts = api.attempts(job["id"], "succeeded")
    assert {"map", "reduce", "commit"} <= {stage["kind"] for stage in job["stages"]}
    assert sum(stage["rows_in"] for stage in job["stages"] if stage["kind"] == "map") == 1200
    for stage in job["stages"]:
        own = [attempt for attempt in attempts if attempt["stage"] == stage["name"]]
        assert sorted(attempt["task"] for attempt in own) == list(range(stage["tasks"]))
        for figure in ("rows_in", "rows_out", "bytes_in", "bytes_out"):
            assert stage[figure] == sum(attempt[figure] for attempt in own)
        assert stage["seconds"] >= max(attempt["seconds"] for attempt in own) > 0
        if stage["rows_in"]:
            largest = max(attempt["rows_in"] for attempt in own)
            assert stage["skew"] == pytest.approx(largest / (stage["rows_in"] / len(own)), abs=1e-3)


def test_peak_memory_belongs_to_one_attempt(api, faults):
    table = api.new_table(sales())
    faults.add(table, "map", "allocate")
    hungry, *_ = api.attempts(api.run(cube_sql(table)))
    later = [attempt for _ in range(3) for attempt in api.attempts(api.run(cube_sql(table), partitions=4))]
    same_process = [attempt["peak_memory"] for attempt in later if attempt["worker"] == hungry["worker"]]
    assert hungry["peak_memory"] - max(same_process) > 300_000_000


def test_a_plan_is_shown_without_running(api):
    table = api.new_table(sales())
    newest = ok(api.get("/v1/jobs", params={"limit": 1}))["items"]
    plan = ok(api.post("/v1/plans", json={"sql": cube_sql(table)}))
    assert plan["tables"] == {table: 1}
    assert [column["name"] for column in plan["columns"]] == ["region", "shop", "level", "orders", "revenue"]
    assert len(plan["cuboids"]) == 4
    assert all(stage["name"] in plan["text"] for stage in plan["stages"])
    assert [job["id"] for job in ok(api.get("/v1/jobs", params={"limit": 1}))["items"]] == [
        job["id"] for job in newest
    ]


def test_a_wait_ends_when_its_time_is_up(api, faults):
    table = api.new_table(sales())
    hold = faults.add(table, "map", "hold")
    job_id = api.start(cube_sql(table))
    hold.wait_for_hit()
    assert ok(api.get(f"/v1/jobs/{job_id}", params={"wait": 0.1}))["state"] == "running"
    assert job_id in [job["id"] for job in ok(api.get("/v1/jobs", params={"state": "running"}))["items"]]
    assert "has not ended" in detail(api.get(f"/v1/jobs/{job_id}/result"), 409)
    hold.lift()
    api.finish(job_id)


def test_events_follow_a_job_to_its_end(api, faults):
    table = api.new_table(sales(1), sales(2))
    hold = faults.add(table, "reduce", "hold")
    job_id = api.start(cube_sql(table), partitions=2)
    events = []
    with api.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        for line in filter(None, response.iter_lines()):
            events.append(json.loads(line.removeprefix("data: ")))
            if events[-1]["progress"] > 0:
                hold.lift()
    assert any(0 < event["progress"] < 1 for event in events)
    assert events[-1] == api.finish(job_id)


def test_a_running_job_keeps_the_batches_it_started_with(api, faults):
    table = api.new_table(sales(1))
    hold = faults.add(table, "map", "hold")
    job_id = api.start(cube_sql(table))
    api.put_batch(table, 0, sales(2))
    ok(api.delete(f"/v1/tables/{table}"))
    hold.lift()
    api.finish(job_id)
    assert cells(api, f"/v1/jobs/{job_id}") == expected_cells(sales(1))


def test_bad_data_fails_a_job_at_the_first_attempt(api):
    table = api.new_table(b"x\n1\nseven\n")
    job = api.finish(api.start(f"SELECT sum(CAST(x AS INTEGER)) FROM {table}"), "failed")
    assert "seven" in job["error"]
    assert len(api.attempts(job["id"], "failed")) == 1
    assert "seven" in detail(api.get(f"/v1/jobs/{job['id']}/result"), 409)


@pytest.mark.parametrize("action", ["hold", "hang"])
def test_cancelling_frees_the_workers(api, faults, action):
    table, other = api.new_table(sales(1), sales(2)), api.new_table(sales(3), sales(4))
    stuck = faults.add(table, "map", action, times=2)
    job_id = api.start(cube_sql(table), partitions=2)
    stuck.wait_for_hit(2)
    assert ok(api.post(f"/v1/jobs/{job_id}/cancel"))["state"] == "cancelled"
    both = faults.add(other, "map", "hold", times=2)
    next_job = api.start(cube_sql(other), partitions=2)
    both.wait_for_hit(2)
    both.lift()
    api.finish(next_job)
    assert {attempt["state"] for attempt in api.attempts(job_id)} == {"cancelled"}
    # A task that reaches a cancellation check is stopped without the loss of its process.
    assert (set(both.hits()) == set(stuck.hits())) == (action == "hold")


def test_cancelling_an_ended_job_changes_nothing(api):
    job = api.finish(api.start(cube_sql(api.new_table(sales()))))
    assert ok(api.post(f"/v1/jobs/{job['id']}/cancel")) == job


def test_a_long_job_does_not_starve_a_short_one(api, faults):
    # Small batches would be compacted into a few row groups, and so a few tasks.
    pq.write_table(sales(1, 320), row_groups := io.BytesIO(), row_group_size=20)
    long_table, short_table = api.new_table(row_groups.getvalue()), api.new_table(sales())
    slow = faults.add(long_table, "map", "dawdle", times=16)
    long_job = api.start(cube_sql(long_table), partitions=16)
    slow.wait_for_hit(2)
    short = api.finish(api.start(cube_sql(short_table)))
    maps = next(stage for stage in api.job(long_job)["stages"] if stage["kind"] == "map")
    assert short["finished_at"] and maps["tasks_succeeded"] < maps["tasks"] == 16
    ok(api.post(f"/v1/jobs/{long_job}/cancel"))


def test_only_the_result_is_left_in_the_store(deployment, api):
    job_id = api.run(cube_sql(api.new_table(sales(1), sales(2))), partitions=2)
    eventually(lambda: not any("/scratch/" in key for key in deployment.keys(f"jobs/{job_id}/")))
    assert cells(api, f"/v1/jobs/{job_id}") == expected_cells(sales(1), sales(2))


def test_jobs_and_attempts_are_paged(api):
    table = api.new_table(sales())
    older, newer = api.run(cube_sql(table)), api.run(cube_sql(table))
    first = ok(api.get("/v1/jobs", params={"limit": 1}))
    second = ok(api.get("/v1/jobs", params={"limit": 1, "cursor": first["next"]}))
    assert [page["items"][0]["id"] for page in (first, second)] == [newer, older]
    first = ok(api.get(f"/v1/jobs/{newer}/tasks", params={"limit": 1}))
    rest = ok(api.get(f"/v1/jobs/{newer}/tasks", params={"cursor": first["next"]}))
    assert first["items"] + rest["items"] == api.attempts(newer)
