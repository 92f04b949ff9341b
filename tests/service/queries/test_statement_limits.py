"""What stops a statement on POST /v1/query, and what is dropped when its rows are erased."""

import json
from contextlib import ExitStack, closing
from http.client import HTTPConnection

import pyarrow as pa

from stack.process import HOST
from tests.support.client import WAIT, Client, detail, ok
from tests.support.deployment import KEY, Deployment
from tests.support.faults import eventually

ROWS = pa.table({"a": [1, 1, 2], "b": [1, 2, 3], "x": [5, 6, 7]})
MOST_JOBS = 16


def unanswered(deployment, sql, key=KEY):
    """Send a statement, and hang up on leaving."""
    connection = HTTPConnection(HOST, deployment.server.port)
    headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
    connection.request("POST", "/v1/query", json.dumps({"sql": sql}), headers)
    return closing(connection)


def newest_jobs(api):
    return {job["id"]: job["state"] for job in ok(api.get("/v1/jobs", params={"limit": 50}))["items"]}


def test_a_statement_that_runs_too_long_is_cancelled_with_its_job(tmp_path):
    with Deployment(tmp_path, max_statement_seconds=1) as deployment:
        api = deployment.api
        table = api.new_table(ROWS)
        deployment.faults.add(table, "map", "hold", times=1000)

        def jobs_after_a_try():
            reply = api.post("/v1/query", json={"sql": f"SELECT sum(x) FROM {table}"})
            assert "CUBEMILL_MAX_STATEMENT_SECONDS" in detail(reply, 504)
            return newest_jobs(api)

        # On a busy machine, the time may run out before the job has started.
        for job_id in eventually(jobs_after_a_try):
            api.finish(job_id, "cancelled")


def test_a_key_has_only_so_many_statements_running_as_jobs(embedded):
    api, key = embedded.api, embedded.api.new_key("read")["secret"]
    table, before = api.new_table(ROWS), max(newest_jobs(api), default="")
    sql, hold = f"SELECT sum(x) FROM {table}", embedded.faults.add(table, "map", "hold", times=1000)

    def started():
        found = (job_id for job_id in newest_jobs(api) if job_id > before)
        return [job_id for job_id in found if (api.job(job_id)["request"] or {}).get("sql") == sql]

    with Client(embedded.server.port, key) as reader:
        with ExitStack() as waiting:
            for each in [key] * MOST_JOBS + [KEY]:
                waiting.enter_context(unanswered(embedded, sql, each))
            eventually(lambda: len(started()) == MOST_JOBS + 1)
            refused = reader.post("/v1/query", json={"sql": sql})
            assert "CUBEMILL_MAX_STATEMENT_JOBS" in detail(refused, 429) and refused.headers["retry-after"]
            # A preview needs no job.
            assert ok(reader.post("/v1/query", json={"sql": f"SELECT x FROM {table} LIMIT 1"}))["rows"] == [
                [5]
            ]
        for job_id in started():
            api.finish(job_id, "cancelled")
        hold.lift()
        assert ok(reader.post("/v1/query", json={"sql": sql}))["rows"] == [[18]]


def test_hanging_up_cancels_the_job_that_a_named_cube_started(deployment, api, faults):
    table = api.new_table(ROWS)
    cube = api.new_cube(f"SELECT a, b, median(x) AS middle FROM {table} GROUP BY a, b", index=False)
    before, hold = max(newest_jobs(api)), faults.add(table, "map", "hold", times=1000)
    with unanswered(deployment, f"SELECT a, MEASURE(middle) FROM cubes.{cube} GROUP BY a"):
        hold.wait_for_hit()
        later = (api.job(job_id) for job_id in newest_jobs(api) if job_id > before)
        (job,) = (job for job in later if job["plan"] and table in job["plan"]["text"])
    api.finish(job["id"], "cancelled")


def test_an_erasure_drops_the_pages_that_a_server_keeps(api):
    table = api.new_table(ROWS)
    api.new_cube(f"SELECT b, sum(x) AS total FROM {table} GROUP BY b")
    body = {"sql": f"SELECT b, sum(x) FROM {table} GROUP BY b ORDER BY b"}
    first = ok(api.post("/v1/query", params={"limit": 2}, json=body))

    def rest_after_deleting(**request):
        job = ok(api.post(f"/v1/tables/{table}/delete", params=WAIT, json={"where": "b = 3", **request}))
        assert job["state"] == "succeeded"
        return api.post("/v1/query", params={"cursor": first["next"]}, json=body)

    assert first["cubes"] and ok(rest_after_deleting())["rows"] == [[3, 7]]
    assert "changed" in detail(rest_after_deleting(erase=True), 410)
