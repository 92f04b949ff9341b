"""Faults that only a cluster meets. In each, the job ends with the right cells, and no batch is lost."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
import redis

from cubemill.workers.transport.broker import QUEUE
from tests.support.builds import BATCHES, KINDS, assert_built_once_and_right, start_cube
from tests.support.client import WAIT, Client, detail, ok
from tests.support.deployment import KEY, LEASE_SECONDS
from tests.support.faults import eventually, have_ended
from tests.support.sales import cells, cube_sql, expected_cells, sales


@pytest.fixture
def deployment(cluster):
    return cluster


def worker_of(cluster, process):
    return next(w for w in cluster.workers if process in [child.pid for child in w.processes()])


def worker_names(api):
    return {worker["name"] for worker in ok(api.get("/v1/workers"))["items"]}


def times_seen(api):
    return [datetime.fromisoformat(worker["seen_at"]) for worker in ok(api.get("/v1/workers"))["items"]]


def parts_down(api):
    return {part for part, state in api.get("/health").json()["parts"].items() if state == "down"}


def test_a_worker_is_killed_during_each_kind_of_stage(cluster, api, faults):
    table = api.new_table(*BATCHES)
    holds = [faults.add(table, kind, "hold", moment="after", times=8) for kind in KINDS]
    name, job_id = start_cube(api, table)
    for hold in holds:
        worker = worker_of(cluster, hold.wait_for_hit())
        family = worker.processes()
        os.kill(worker.pid, signal.SIGKILL)
        eventually(lambda family=family: have_ended(family))
        hold.lift()
        worker.restart()
    assert_built_once_and_right(api, name, job_id)
    assert [attempt["state"] for attempt in api.attempts(job_id)][-2:] == ["lost", "succeeded"]


@pytest.mark.slow
def test_workers_leave_and_join_in_the_middle_of_a_job(cluster, api, faults):
    table = api.new_table(*BATCHES)
    maps, reduces = faults.add(table, "map", "hold", times=2), faults.add(table, "reduce", "hold", times=2)
    name, job_id = start_cube(api, table)
    maps.wait_for_hit(2)
    beta = cluster.workers[1]
    os.kill(beta.pid, signal.SIGTERM)
    maps.lift()
    eventually(lambda: not beta.running)
    assert worker_names(api) == {"alpha"}
    beta.restart()
    assert worker_of(cluster, reduces.wait_for_hit(2)) is beta
    reduces.lift()
    assert_built_once_and_right(api, name, job_id)
    assert api.attempts(job_id, "lost") == []


@pytest.mark.slow
def test_messages_are_delivered_twice_or_not_at_all(cluster, api, faults):
    table, blocker = api.new_table(*BATCHES), api.new_table(*BATCHES)
    with redis.Redis.from_url(cluster.settings["CUBEMILL_BROKER_URL"]) as broker:
        for disturb in (lambda messages: broker.lpush(QUEUE, *messages), lambda _: broker.flushall()):
            busy = faults.add(blocker, "map", "hold", times=2)
            blocking = api.start(cube_sql(blocker), partitions=2)
            busy.wait_for_hit(2)
            name, job_id = start_cube(api, table)
            messages = broker.lrange(QUEUE, 0, -1)
            assert messages
            # A cancelled job sends no more wake-ups, which would stand in for those that are lost.
            ok(api.post(f"/v1/jobs/{blocking}/cancel"))
            disturb(messages)
            assert_built_once_and_right(api, name, job_id)
            assert {attempt["attempt"] for attempt in api.attempts(job_id)} == {1}


@pytest.mark.slow
def test_redis_is_restarted(cluster, api, faults):
    table = api.new_table(*BATCHES[:3])
    hold = faults.add(table, "map", "hold", times=2)
    name, _ = start_cube(api, table)
    hold.wait_for_hit(2)
    cluster.backing.redis.kill()
    assert "broker" in detail(api.get("/health"), 503)
    assert parts_down(api) == {"broker"}
    api.put_batch(table, 3, BATCHES[3])
    hold.lift()
    cluster.backing.redis.start()
    assert api.cube(name, **WAIT)["fresh"]
    assert cells(api, f"/v1/cubes/{name}") == expected_cells(*BATCHES)
    back = datetime.now(UTC)
    eventually(lambda: sum(seen > back for seen in times_seen(api)) == 2)


@pytest.mark.slow
def test_postgres_is_down_for_longer_than_a_lease(cluster, api, faults):
    table = api.new_table(*BATCHES)
    hold = faults.add(table, "reduce", "hold", times=2)
    name, job_id = start_cube(api, table)
    hold.wait_for_hit(2)
    with ThreadPoolExecutor() as threads:
        cluster.backing.postgres.kill()
        waiter = threads.submit(api.finish, job_id)
        assert parts_down(api) == {"catalog"}
        assert "catalog" in detail(api.put(f"/v1/tables/{table}/batches/late", content=b"shop\n1\n"), 503)
        assert "cubemill_catalog_up 0" in api.get("/metrics").text
        hold.lift()
        time.sleep(LEASE_SECONDS)
        cluster.backing.postgres.start()
        waiter.result()
    assert_built_once_and_right(api, name, job_id)
    assert api.attempts(job_id, "lost") == []


def test_the_store_answers_5xx_for_a_while(cluster, api, faults):
    table = api.new_table(*BATCHES)
    hold = faults.add(table, "reduce", "hold", times=2)
    name, job_id = start_cube(api, table)
    hold.wait_for_hit(2)
    refused = cluster.proxy.refused
    cluster.proxy.fail_for()
    hold.lift()
    assert parts_down(api) == {"store"}
    assert cluster.proxy.refused > refused and api.job(job_id)["state"] == "running"
    cluster.proxy.recover()
    assert_built_once_and_right(api, name, job_id)
    eventually(lambda: not parts_down(api))


def test_a_store_error_that_its_client_gives_up_on_is_retried_after_a_pause(cluster, api):
    table = api.new_table(*BATCHES)
    cluster.proxy.fail_for(status=403)
    name, job_id = start_cube(api, table)
    assert "S3" in eventually(lambda: api.attempts(job_id, "failed"))[0]["error"]
    assert "S3" in detail(api.put(f"/v1/tables/{table}/batches/late", content=b"shop\n1\n"), 503)
    cluster.proxy.recover()
    assert_built_once_and_right(api, name, job_id)


@pytest.mark.slow
def test_two_servers_share_one_catalog(cluster, api):
    with cluster.new_api("second") as server, Client(server.port, KEY) as other:
        table = api.new_table(sales(0))
        name = other.new_cube(cube_sql(table))
        with ThreadPoolExecutor(6) as threads:
            list(threads.map(lambda n: (api, other)[n % 2].put_batch(table, n, sales(n)), range(1, 7)))
        assert other.cube(name, **WAIT)["fresh"]
        assert cells(api, f"/v1/cubes/{name}") == expected_cells(*map(sales, range(7)))
        assert api.slice(name, by=["region"]) == other.slice(name, by=["region"])
