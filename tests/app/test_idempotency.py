"""A request that is repeated with its `Idempotency-Key` gets the job of the first try."""

import json
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from tests.support.client import WAIT, Client, detail, ok, unique

ROWS = pa.table({"k": ["a", "b"], "n": [1, 2]})


def keyed(key):
    return {"Idempotency-Key": key}


def jobs_with(api, text):
    return [job["id"] for job in ok(api.get("/v1/jobs"))["items"] if text in json.dumps(job["request"])]


@pytest.fixture
def table(api):
    return api.new_table(ROWS)


def test_a_repeat_gets_the_first_job_and_another_request_is_refused(api, table):
    key, sql = unique("key"), f"SELECT sum(n) FROM {table}"
    first = api.post("/v1/jobs", json={"sql": sql}, headers=keyed(key))
    api.put_batch(table, "later", ROWS)
    again = api.post("/v1/jobs", params=WAIT, json={"options": {}, "sql": sql}, headers=keyed(f'"{key}"'))
    assert ok(again)["id"] == ok(first)["id"] and api.rows(f"/v1/jobs/{ok(first)['id']}") == [(3,)]
    assert [reply.headers.get("Idempotent-Replayed") for reply in (first, again)] == [None, "true"]

    other = api.post("/v1/jobs", json={"sql": f"{sql} WHERE n > 1"}, headers=keyed(key))
    assert f"a different request, which started job {ok(first)['id']}" in detail(other, 422)
    assert jobs_with(api, table) == [ok(first)["id"]]


def test_requests_that_race_start_one_job(api, table):
    key, request = unique("key"), {"sql": f"SELECT sum(n) FROM {table}"}
    with ThreadPoolExecutor(6) as threads:
        replies = list(
            threads.map(lambda _: api.post("/v1/jobs", json=request, headers=keyed(key)), range(6))
        )
    (job,) = jobs_with(api, table)
    assert {ok(reply)["id"] for reply in replies} == {job}
    assert sum("Idempotent-Replayed" not in reply.headers for reply in replies) == 1


def test_a_key_belongs_to_its_caller_and_a_refusal_does_not_use_it_up(api):
    key, table = unique("key"), unique("t")
    request = {"sql": f"SELECT sum(n) FROM {table}"}
    assert table in detail(api.post("/v1/jobs", json=request, headers=keyed(key)), 422)
    api.put_batch(table, "first", ROWS)
    ours = ok(api.post("/v1/jobs", json=request, headers=keyed(key)))["id"]
    with Client(api.base_url.port, api.new_key("write")["secret"]) as other:
        assert ok(other.post("/v1/jobs", json=request, headers=keyed(key)))["id"] != ours
    for bad in ("", "k" * 256, "clé".encode()):
        assert "1 to 255 printable" in detail(api.post("/v1/jobs", json=request, headers=keyed(bad)), 422)


def test_a_late_repeat_neither_redefines_nor_rebuilds_a_cube(api, table):
    cube, defining, rebuilding = unique("c"), keyed(unique("key")), keyed(unique("key"))
    old, new = ({"sql": f"SELECT k, {measure}(n) AS m FROM {table} GROUP BY k"} for measure in ("sum", "max"))
    defined = ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=old, headers=defining))["id"]
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=new))
    assert ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=old, headers=defining))["id"] == defined
    assert "different request" in detail(api.put(f"/v1/cubes/{cube}2", json=old, headers=defining), 422)

    path = f"/v1/cubes/{cube}/refresh"
    rebuilds = {ok(api.post(path, params=WAIT, json={"full": True}, headers=rebuilding))["id"] for _ in "12"}
    assert len(rebuilds) == 1
    assert (api.cube(cube)["request"], api.cube(cube)["version"]) == (new, 3)


def test_an_experiment_takes_a_key(api):
    table = api.new_table(b"member,day,metric,value,experiment,variant\n1,2025-03-01,m,1,e,a\n")
    common = {"table": table, "member": "member", "date": "day"}
    request = {
        "metrics": {**common, "metric": "metric", "value": "value"},
        "assignments": {**common, "experiment": "experiment", "variant": "variant"},
        "control": "a",
        "ranges": [{"name": "March", "start": "2025-03-01", "end": "2025-03-31"}],
    }
    headers = keyed(unique("key"))
    assert len({ok(api.post("/v1/experiments", json=request, headers=headers))["id"] for _ in "12"}) == 1
