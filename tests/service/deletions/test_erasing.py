"""An erasure leaves its rows' values nowhere, on real servers."""

import hashlib
import json
import os
import random
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest

from cubemill.engine.storage.cached import RangeCache
from cubemill.service.webhooks.signatures import signed_headers
from tests.support.client import WAIT, detail, ok, unique
from tests.support.faults import eventually
from tests.support.stored_values import places_of


class Person:
    """One with a name and a number that no other test has, and that are the greatest of their columns."""

    def __init__(self, deployment):
        self.name, self.number = unique("zz"), random.SystemRandom().randrange(2**61, 2**62)
        self._deployment, self._since = deployment, datetime.now(UTC) - timedelta(seconds=2)

    def among(self, others):
        names = [f"user{each}" for each in others]
        return pa.table(
            {"id": [*others, self.number], "name": [*names, self.name], "n": [1] * (len(others) + 1)}
        )

    def places(self):
        deployment, home = self._deployment, self._deployment.folder / "home"
        url = deployment.settings.get("CUBEMILL_DATABASE_URL", f"sqlite:///{home}/catalog.sqlite")
        return places_of([self.name, self.number], deployment.store, url, home, self._since)


def erase(api, table, where, wait=90):
    body = {"where": where, "erase": True}
    return ok(api.post(f"/v1/tables/{table}/delete", params={"wait": wait}, json=body))


def define(api, table):
    cube = unique("c")
    measures = {"total": "sum(n)", "people": "count(DISTINCT id)", "last": "max(id)"}
    ok(
        api.put(
            f"/v1/cubes/{cube}",
            params=WAIT,
            json={"from": table, "dimensions": ["name"], "measures": measures},
        )
    )
    return cube


def test_nothing_holds_an_erased_value(deployment, api):
    person, table, follower = Person(deployment), unique("t"), unique("t")
    api.configure(table, key=["id"])
    api.put_batch(table, "large", person.among(range(20_000)))
    api.put_batch(table, "replaced", person.among([1]))
    cube = define(api, table)
    api.put_batch(table, "replaced", person.among([2]))
    api.cube(cube, wait=90)
    assert api.slice(cube, by=[], where={"name": [person.name]}, measures=["total"])["rows"] == [[1]]
    eventually(lambda: ok(api.get(f"/v1/tables/{table}"))["unindexed_rows"] < 100)

    small = api.new_table(person.among(range(3)))
    api.configure(small, partition_by=["id"], unit_limit=1)
    api.put_batch(follower, "all", pa.table({"id": [0, 1, 2]}))
    api.configure(follower, partition_by=["id"], partition_like=small)
    joined = api.run(f"SELECT a.id, count(*) FROM {small} a JOIN {follower} b USING (id) GROUP BY ALL")
    for worker in deployment.workers:
        # Workers cache only the layouts that are too large for a test.
        copies = (
            deployment.folder / "home/cache" / hashlib.sha256(worker.folder.name.encode()).hexdigest()[:16]
        )
        RangeCache(copies, 1 << 20).put("layout", 0, pa.py_buffer(person.name.encode()))
    of_follower = api.new_cube(f"SELECT id, count(*) AS n FROM {follower} GROUP BY id")
    deleted = define(api, small)
    ok(api.delete(f"/v1/cubes/{deleted}"))

    asked = api.run(f"SELECT * FROM {table} WHERE name = '{person.name}'")
    failing = f"SELECT CAST(name AS INT) FROM {table} WHERE id > 100000"
    assert person.name in api.finish(api.start(failing), "failed")["error"]
    ok(api.post(f"/v1/tables/{table}/delete", params=WAIT, json={"where": f"name = '{person.name}?'"}))
    hook = ok(api.post("/v1/webhooks", json={"table": table}))
    event = json.dumps({"batch": "bad", "rows": [{"id": person.name}]}).encode()
    refused = api.post(hook["url"], content=event, headers=signed_headers([hook["secret"]], "m", event))
    assert person.name in detail(refused, 422)
    from_the_cube = api.run(f"SELECT name, MEASURE(total) FROM cubes.{cube} GROUP BY name")
    unrelated = api.run(f"SELECT count(*) FROM {api.new_table('x' + chr(10) + '1')}")
    left_by_a_dead_server = deployment.folder / "home/uploads" / unique("body")
    left_by_a_dead_server.write_text(person.name)
    os.utime(left_by_a_dead_server, (0, 0))

    before = " ".join(person.places())
    kinds = ["rows.parquet", "/keys", "jobs/", "batches.record", "jobs.request", "jobs.error", "jobs.plan"]
    kinds += ["attempts.error", "webhook_deliveries.detail", "uploads/"]
    for kind in [*kinds, "cache/" if deployment.backing else "catalog.sqlite"]:
        assert kind in before

    first = erase(api, small, f"id = {person.number}", wait=0)
    job = erase(api, table, f"name = '{person.name}'")
    assert (job["state"], job["rows"], job["request"]) == ("succeeded", 1, {"erase": True}), job["error"]
    api.finish(first["id"])
    assert person.places() == set()

    for job_id in (asked, joined, from_the_cube):
        detail(api.get(f"/v1/jobs/{job_id}"), 404)
    assert api.rows(f"/v1/jobs/{unrelated}") == [(1,)]
    assert api.slice(cube, by=[])["rows"] == [[20_000, 20_000, 19_999]]
    assert len(api.slice(of_follower, by=["id"])["rows"]) == 3
    assert sum(unit["rows"] for unit in api.units(follower, wait=90)) == 3
    api.put_batch(table, "upsert", pa.table({"id": [5], "name": ["five"], "n": [11]}))
    api.cube(cube, wait=90)
    assert api.slice(cube, by=[])["rows"] == [[20_010, 20_000, 19_999]]


@pytest.mark.slow
def test_an_erasure_outlasts_its_server(deployment, api, faults):
    person = Person(deployment)
    table = api.new_table(person.among([1, 2]))
    cube = define(api, table)
    hold = faults.add(table, "map", "hold", times=1000)
    reader = api.start(f"SELECT name, count(*) FROM {table} GROUP BY CUBE (name)")
    hold.wait_for_hit()
    job_id = erase(api, table, f"id = {person.number}", wait=0)["id"]
    eventually(lambda: api.job(job_id)["deletion"]["step"] == "rebuilding")
    deployment.server.kill()
    hold.lift()
    deployment.server.start()
    assert api.finish(job_id)["rows"] == 1
    assert person.places() == set()
    detail(api.get(f"/v1/jobs/{reader}"), 404)
    assert api.slice(cube, by=[])["rows"] == [[2, 2, 2]]


def test_an_erasure_fails_while_a_cube_cannot_be_rebuilt(embedded):
    api, person = embedded.api, Person(embedded)
    table = api.new_table(person.among([1, 2]))
    cube = define(api, table)
    jam = embedded.faults.add(table, "map", "raise", times=1000)
    job = erase(api, table, f"id = {person.number}")
    assert job["state"] == "failed" and f"Cube '{cube}' still holds them" in job["error"]
    assert person.places()
    jam.lift()
    job = erase(api, table, f"id = {person.number}")
    assert (job["state"], job["rows"]) == ("succeeded", 0)
    assert person.places() == set()
