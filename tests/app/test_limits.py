"""Past each limit comes a quick refusal that names it, and costs the server little memory."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from stack.process import HOST
from tests.support.client import Client, detail, ok, unique
from tests.support.deployment import KEY, Deployment
from tests.support.faults import eventually, have_ended
from tests.support.sales import cube_sql, sales

JSON = {"Content-Type": "application/json"}
MEMORY_CAP = 256 << 20
LIMITS = {
    "max_upload": "100kB",
    "max_body": "200kB",
    "max_event": "300kB",
    "max_json_depth": 10,
    "max_sql_length": 2000,
    "max_sql_depth": 40,
    "max_cuboids": 8,
    "max_cells": 100_000,
    "max_bind_seconds": 1.5,
    "max_slice_rows": 20,
    "max_slice_cells": 50,
    "max_queued_jobs": 2,
    "max_job_seconds": 5,
}


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("strict"), **LIMITS) as deployment:
        yield deployment


@contextmanager
def capped(deployment, seconds=10):
    """The server can take only a little more memory than it has. It is in good health afterwards."""
    server = psutil.Process(deployment.server.pid)
    before = server.rlimit(psutil.RLIMIT_DATA)
    server.rlimit(psutil.RLIMIT_DATA, (server.memory_info().data + MEMORY_CAP, before[1]))
    started = time.monotonic()
    try:
        yield deployment.api
    finally:
        server.rlimit(psutil.RLIMIT_DATA, before)
    assert time.monotonic() - started < seconds
    assert deployment.api.query("SELECT 6 * 7") == [(42,)]


def plan(api, sql):
    return api.post("/v1/plans", json={"sql": sql})


BODIES = [
    ("PUT", "/v1/tables/never/batches/a/b", "CUBEMILL_MAX_UPLOAD"),
    ("POST", "/v1/jobs", "CUBEMILL_MAX_BODY"),
    ("POST", "/v1/webhooks/{webhook}/events", "CUBEMILL_MAX_EVENT"),
]


@pytest.fixture(scope="module")
def webhook(strict):
    return ok(strict.api.post("/v1/webhooks", json={"table": unique("t")}))


@pytest.mark.parametrize(("method", "path", "setting"), BODIES)
def test_an_announced_length_is_refused_before_the_body_is_sent(strict, method, path, setting):
    head = f"{method} {path.format(webhook='w')} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {KEY}\r\n"
    with capped(strict), socket.create_connection((HOST, strict.server.port), 10) as connection:
        connection.sendall(f"{head}Connection: close\r\nContent-Length: {10**12}\r\n\r\n".encode())
        reply = b"".join(iter(lambda: connection.recv(4096), b"")).decode()
    assert reply.startswith("HTTP/1.1 413") and setting in reply


@pytest.mark.parametrize(("method", "path", "setting"), BODIES)
def test_a_body_of_unknown_length_is_refused_as_it_arrives(strict, webhook, method, path, setting):
    chunks = (b" " * (1 << 20) for _ in range((MEMORY_CAP >> 20) + 50))
    with capped(strict) as api:
        headers = JSON | ({"Authorization": f"Bearer {webhook['secret']}"} if "webhook" in path else {})
        response = api.request(method, path.format(webhook=webhook["id"]), content=chunks, headers=headers)
    assert setting in detail(response, 413)
    detail(api.get("/v1/tables/never"), 404)
    assert not list((strict.folder / "home/uploads").iterdir())


def test_a_body_at_the_limit_is_taken(strict):
    rows = b"n\n" + b"1\n" * 49_999
    strict.api.new_table(rows)
    detail(strict.api.put("/v1/tables/never/batches/1", content=rows + b"1"), 413)


def test_json_depth_counts_brackets_outside_strings(strict):
    with capped(strict) as api:
        for body in (b"[" * 11 + b"]" * 11, b'{"a":' * 30_000, b"[" * 199_000):
            assert "CUBEMILL_MAX_JSON_DEPTH" in detail(api.post("/v1/jobs", content=body, headers=JSON), 422)
        assert "DEPTH" not in detail(api.post("/v1/jobs", content=b"[" * 10 + b"]" * 10, headers=JSON), 422)
        text = '\\"' + "[{" * 20
        assert api.query(f"SELECT '{text}'") == [(text,)]


def test_sql_length_depth_and_cuboids(strict):
    table = strict.api.new_table(sales())
    four = ["region", "shop", "amount", {"name": "odd", "sql": "shop % 2"}]
    with capped(strict) as api:
        ok(plan(api, "SELECT 1".ljust(2000)))
        assert "CUBEMILL_MAX_SQL_LENGTH" in detail(plan(api, "SELECT 1".ljust(2001)), 422)
        ok(plan(api, f"SELECT {'abs(' * 38}1{')' * 38}"))
        assert "CUBEMILL_MAX_SQL_DEPTH" in detail(plan(api, f"SELECT {'abs(' * 39}1{')' * 39}"), 422)
        ok(api.post("/v1/plans", json={"from": table, "dimensions": four[:3]}))
        for request, setting in [
            ({"from": table, "dimensions": four}, "CUBOIDS"),
            ({"sql": f"SELECT 1 FROM {table} GROUP BY CUBE (region, shop, amount, shop % 2)"}, "CUBOIDS"),
            ({"from": table, "dimensions": four[:1], "where": "true".ljust(2001)}, "SQL_LENGTH"),
            ({"from": table, "dimensions": four[:1], "where": "NOT " * 45 + "true"}, "SQL_DEPTH"),
        ]:
            for method, path in (("POST", "/v1/jobs"), ("PUT", "/v1/cubes/never")):
                assert f"CUBEMILL_MAX_{setting}" in detail(api.request(method, path, json=request), 422)


def test_too_many_cells(strict):
    table = strict.api.new_table(sales())
    sql = f"SELECT count(*) FROM {table} a, {table} b GROUP BY CUBE (a.amount, b.amount, a.shop)"
    with capped(strict) as api:
        assert "CUBEMILL_MAX_CELLS" in detail(api.post("/v1/jobs", json={"sql": sql}), 422)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT round(1.5, levenshtein(repeat('a', 300000), repeat('b', 300000))::INT)",
        f"SELECT {'nullif(' * 30}x{', 1)' * 30} FROM (VALUES (1)) t(x)",
        "SELECT round(1.5, length(repeat('x', 2000000000))::INT)",
    ],
    ids=["slow constant", "doubling macro", "large constant"],
)
def test_sql_that_is_costly_to_check_is_stopped(strict, sql):
    server = psutil.Process(strict.server.pid)
    started, resident = time.monotonic(), server.memory_info().rss
    with ThreadPoolExecutor() as threads:
        refusal = threads.submit(plan, strict.api, sql)
        assert strict.api.query("SELECT 1") == [(1,)]
    assert "Checking the request took over" in detail(refusal.result(), 422)
    assert time.monotonic() - started < 30
    assert server.memory_info().rss - resident < 150 << 20


def test_a_binder_that_was_killed_is_replaced(strict):
    binders = [
        p for p in strict.server.processes() if "cubemill.service.sandbox.binder_process" in p.cmdline()
    ]
    assert binders
    for process in binders:
        process.kill()
    eventually(lambda: have_ended(binders))
    assert strict.api.query("SELECT 1") == [(1,)]


def test_slice_rows_and_cells(strict):
    table = strict.api.new_table(sales())
    cube = strict.api.new_cube(
        f"SELECT region, shop, median(amount) AS m FROM {table} GROUP BY GROUPING SETS ((region), (shop))"
    )
    with capped(strict) as api:
        first = api.slice(cube, by=["shop"])
        rest = api.slice(cube, by=["shop"], cursor=first["next"], limit=20)
        assert [row[0] for row in first["rows"] + rest["rows"]] == list(range(40))
        path = f"/v1/cubes/{cube}/slice"
        assert "CUBEMILL_MAX_SLICE_ROWS" in detail(api.post(path, json={"by": ["shop"], "limit": 21}), 422)
        assert "CUBEMILL_MAX_SLICE_CELLS" in detail(api.post(path, json={"by": ["region", "shop"]}), 422)


def test_queued_jobs_and_job_time(strict):
    api, table = strict.api, strict.api.new_table(sales())
    hang = strict.faults.add(table, "map", "hang", times=2)
    jobs = [api.start(cube_sql(table)) for _ in range(2)]
    hang.wait_for_hit(2)
    refusal = api.post("/v1/jobs", json={"sql": "SELECT 1"})
    assert "CUBEMILL_MAX_QUEUED_JOBS" in detail(refusal, 429) and refusal.headers["retry-after"]
    cube = unique("c")
    build = api.define(cube, cube_sql(api.new_table(sales())))
    for job in jobs:
        assert "CUBEMILL_MAX_JOB_SECONDS" in api.finish(job, "failed")["error"]
    # The cube's job waited for as long as those ran, and waiting does not count.
    api.finish(build)
    assert api.query("SELECT 1") == [(1,)]


def test_the_request_rate_is_counted_for_each_key(tmp_path):
    with Deployment(tmp_path, max_request_rate=0.5) as deployment:
        api, port = deployment.api, deployment.server.port
        with Client(port, api.new_key("read")["secret"]) as reader, Client(port) as stranger:
            for client, first in ((reader, 200), (stranger, 401)):
                admitted, refused = client.get("/v1/tables"), client.get("/v1/tables")
                assert admitted.status_code == first
                assert "CUBEMILL_MAX_REQUEST_RATE" in detail(refused, 429)
                ok(client.get("/health"))
            time.sleep(int(refused.headers["retry-after"]))
            ok(reader.get("/v1/tables"))


@pytest.mark.slow
def test_a_sum_of_as_many_columns_as_the_default_allows_is_built_and_refreshed(embedded):
    api, names = embedded.api, [f"c{number}" for number in range(97)]
    rows = f"k,{','.join(names)}\na{',1' * len(names)}\n".encode()
    table = api.new_table(rows)
    cube = api.new_cube(f"SELECT k, sum({' + '.join(names)}) AS s FROM {table} GROUP BY k", partitions=2)
    api.put_batch(table, "more", rows)
    api.cube(cube, wait=60)
    assert api.rows(f"/v1/cubes/{cube}") == [("a", 2 * len(names))]
