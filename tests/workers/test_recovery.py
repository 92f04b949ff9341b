"""Faults of Redis and Postgres after which a cluster must take up its work again, with no help."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import timedelta
from unittest.mock import patch

import psutil
import psycopg
import pytest
import redis
import sqlalchemy as sa

from cubemill.catalog import clock, database, models, postgres_faults
from cubemill.catalog.database import Catalog
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.workers.transport.broker import QUEUE
from tests.support.builds import BATCHES, assert_built_once_and_right, start_cube
from tests.support.client import detail
from tests.support.faults import eventually
from tests.support.sales import cube_sql


def assert_both_workers_take_tasks(cluster):
    table = cluster.api.new_table(*BATCHES)
    hold = cluster.faults.add(table, "map", "hold", times=2)
    name, job_id = start_cube(cluster.api, table)
    hold.wait_for_hit(2)
    hold.lift()
    assert_built_once_and_right(cluster.api, name, job_id)


@pytest.mark.slow
def test_redis_is_restarted_while_every_slot_is_busy(cluster):
    table = cluster.api.new_table(*BATCHES)
    hold = cluster.faults.add(table, "map", "hold", times=2)
    name, job_id = start_cube(cluster.api, table)
    hold.wait_for_hit(2)
    cluster.backing.redis.kill()
    cluster.backing.redis.start()
    hold.lift()
    assert_built_once_and_right(cluster.api, name, job_id)
    assert_both_workers_take_tasks(cluster)


@pytest.mark.slow
def test_workers_that_no_wake_up_reaches_connect_again(cluster):
    api, blocker, table = cluster.api, cluster.api.new_table(*BATCHES), cluster.api.new_table(*BATCHES)
    hold = cluster.faults.add(blocker, "map", "hold", times=2)
    blocking = api.start(cube_sql(blocker), partitions=2)
    hold.wait_for_hit(2)
    name, job_id = start_cube(api, table)
    seen = {worker: len(worker.log.read_text()) for worker in cluster.workers}
    # The server would repeat the wake-ups.
    server = psutil.Process(cluster.server.pid)
    server.suspend()
    try:
        with redis.Redis.from_url(cluster.settings["CUBEMILL_BROKER_URL"]) as broker:
            broker.delete(QUEUE)
        with psycopg.connect(cluster.settings["CUBEMILL_DATABASE_URL"].replace("+psycopg", "")) as connection:
            connection.execute("UPDATE jobs SET state = 'cancelled' WHERE id = %s", [blocking])
            connection.execute("UPDATE attempts SET state = 'cancelled' WHERE job_id = %s", [blocking])
        eventually(lambda: all("no wake-up" in each.log.read_text()[at:] for each, at in seen.items()))
    finally:
        server.resume()
    assert_built_once_and_right(api, name, job_id)
    assert_both_workers_take_tasks(cluster)


@pytest.mark.slow
def test_workers_outlast_errors_in_the_replies_of_redis(cluster):
    with redis.Redis.from_url(cluster.settings["CUBEMILL_BROKER_URL"]) as broker:
        broker.set(QUEUE, "not a list")
        try:
            eventually(lambda: all("WRONGTYPE" in worker.log.read_text() for worker in cluster.workers))
        finally:
            broker.delete(QUEUE)
    assert_both_workers_take_tasks(cluster)


@contextmanager
def read_only(postgres):
    with psycopg.connect(postgres.url(), autocommit=True) as connection:
        connection.execute("ALTER SYSTEM SET default_transaction_read_only = on")
        try:
            connection.execute("SELECT pg_reload_conf()")
            yield
        finally:
            connection.execute("ALTER SYSTEM RESET default_transaction_read_only")
            connection.execute("SELECT pg_reload_conf()")


def test_leases_are_renewed_after_a_spell_of_read_only_postgres(cluster):
    api, url = cluster.api, cluster.settings["CUBEMILL_DATABASE_URL"]
    table = api.new_table(*BATCHES)
    hold = cluster.faults.add(table, "map", "hold", times=2)
    name, job_id = start_cube(api, table)
    hold.wait_for_hit(2)

    def leases():
        with psycopg.connect(url.replace("+psycopg", "")) as connection:
            running = "SELECT id, leased_until FROM attempts WHERE state = 'running' AND job_id = %s"
            return dict(connection.execute(running, [job_id]).fetchall())

    with read_only(cluster.backing.postgres):
        eventually(lambda: all("read-only" in worker.log.read_text() for worker in cluster.workers))
        assert "read-only" in detail(api.put(f"/v1/tables/{table}/batches/late", content=b"shop\n1\n"), 503)
        before = leases()
    eventually(lambda: all(until != before.get(id) for id, until in leases().items()))
    hold.lift()
    assert_built_once_and_right(api, name, job_id)


@pytest.mark.slow
def test_a_worker_that_starts_while_postgres_is_down_waits_for_it(cluster):
    beta = cluster.workers[1]
    beta.kill()
    cluster.backing.postgres.kill()
    with ThreadPoolExecutor() as threads:
        start = threads.submit(beta.start)
        eventually(lambda: start.done() or "Waiting for the catalog" in beta.log.read_text())
        cluster.backing.postgres.start()
        start.result()
    assert_both_workers_take_tasks(cluster)


def catalog_on(postgres, **options):
    return closing(Catalog(postgres.url().replace("postgresql:", "postgresql+psycopg:"), **options))


def test_a_call_to_a_frozen_postgres_ends(backing, monkeypatch):
    monkeypatch.setattr(database, "ANSWER_SECONDS", 0)
    with catalog_on(backing.postgres, lock_seconds=3) as catalog:
        with pytest.raises(CatalogUnavailable, match="silent for 3 s"), catalog.read() as session:
            backend = psutil.Process(session.scalar(sa.text("SELECT pg_backend_pid()")))
            backend.suspend()
            try:
                session.scalar(sa.select(1))
            finally:
                backend.resume()
        with catalog.read() as session:
            assert session.scalar(sa.select(2)) == 2


@pytest.mark.parametrize("hours", [-1, 1])
def test_a_machine_whose_clock_is_wrong_goes_by_that_of_postgres(backing, hours):
    wrong, skew = clock.Clock(), timedelta(hours=hours)
    with (
        patch.object(models, "CLOCK", wrong),
        patch.object(postgres_faults, "CLOCK", wrong),
        patch.object(postgres_faults, "time", wraps=time) as seconds,
        patch.object(clock, "datetime", wraps=clock.datetime) as dates,
        catalog_on(backing.postgres) as catalog,
    ):
        seconds.time = lambda: time.time() + skew.total_seconds()
        dates.now = lambda zone: models.datetime.now(zone) + skew
        with catalog.read() as session:
            assert abs(session.scalar(sa.text("SELECT now()")) - models.now()) < timedelta(minutes=5)
