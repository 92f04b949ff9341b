from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok, unique
from tests.support.sales import cells, cube_sql, expected_cells, sales


def total(api, cube):
    answer = api.slice(cube, measures=["orders"])
    return answer["version"], answer["rows"][0][0]


def test_a_cube_is_described_served_and_sliced(api):
    table = api.new_table(b"region,shop,amount\nnorth,1,10\nnorth,2,20\nsouth,1,40\nsouth,3,80\n")
    name = unique("c")
    job = ok(api.put(f"/v1/cubes/{name}", params=WAIT, json={"sql": cube_sql(table)}))
    cube = api.cube(name)
    assert (job["state"], job["refresh"], job["cube"]) == ("succeeded", "full", name)
    assert (cube["version"], cube["fresh"], cube["last_job"], cube["rows"]) == (1, True, job["id"], 10)
    assert [dimension["name"] for dimension in cube["dimensions"]] == ["region", "shop"]
    assert [measure["name"] for measure in cube["measures"]] == ["orders", "revenue"]
    assert sorted(cube["cuboids"]) == [[], ["region"], ["region", "shop"], ["shop"]]
    assert cube in ok(api.get("/v1/cubes", params={"limit": 10_000}))["items"]

    answer = api.slice(name, by=["region"], measures=["revenue"])
    assert (answer["rows"], answer["answered_from"]) == ([["north", 30], ["south", 120]], "cells")
    assert [column["name"] for column in answer["columns"]] == ["region", "revenue"]
    merged = api.slice(name, by=["region"], where={"shop": [1, 2]}, measures=["revenue"])
    assert (merged["rows"], merged["version"]) == ([["north", 30], ["south", 40]], 1)
    assert "region" in detail(api.post(f"/v1/cubes/{name}/slice", json={"by": ["regoin"]}), 422)


def test_a_cube_follows_every_kind_of_change(api):
    table = api.new_table(sales(1))
    name = api.new_cube(cube_sql(table))
    changes = [
        (lambda: api.put_batch(table, 1, sales(2)), [sales(1), sales(2)]),
        (lambda: api.put_batch(table, 0, sales(3)), [sales(3), sales(2)]),
        (lambda: ok(api.delete(f"/v1/tables/{table}/batches/1")), [sales(3)]),
    ]
    for version, (change, batches) in enumerate(changes, start=2):
        change()
        cube = api.cube(name, **WAIT)
        assert (cube["version"], cube["fresh"]) == (version, True)
        assert cells(api, f"/v1/cubes/{name}") == expected_cells(*batches)


def test_a_change_to_a_joined_table_counts(api):
    facts, shops = api.new_table(b"shop,amount\n1,10\n2,20\n"), api.new_table(b"shop,side\n1,east\n2,west\n")
    spec = {
        "from": facts,
        "joins": [{"table": shops, "on": {"shop": "shop"}}],
        "dimensions": ["side"],
        "measures": {"revenue": "sum(amount)"},
    }
    name = unique("c")
    ok(api.put(f"/v1/cubes/{name}", params=WAIT, json=spec))
    api.put_batch(shops, 0, b"shop,side\n1,west\n2,west\n")
    assert api.cube(name, **WAIT)["request"] == spec
    assert api.slice(name, by=["side"])["rows"] == [["west", 30]]


def test_a_burst_of_batches_is_folded_into_the_next_refresh(api, faults):
    table = api.new_table(sales(0))
    name = api.new_cube(cube_sql(table))
    hold = faults.add(table, "commit", "hold")
    for seed in range(1, 6):
        api.put_batch(table, seed, sales(seed))
        hold.wait_for_hit()
    jobs = ok(api.get("/v1/jobs", params={"cube": name}))["items"]
    assert (len(jobs), jobs[0]["state"], jobs[0]["plan"]) == (3, "queued", None)
    assert ok(api.post(f"/v1/cubes/{name}/refresh"))["id"] == jobs[0]["id"]
    assert not api.cube(name, wait=0.05)["fresh"]
    assert total(api, name) == (1, 400)
    hold.lift()
    assert api.cube(name, **WAIT)["fresh"]
    assert total(api, name) == (3, 2400)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["cube", "cubes", "jobs", "jobs of the cube"])
def test_a_change_has_its_job_as_soon_as_it_is_acknowledged(api, faults, way):
    table = api.new_table(sales(0))
    name = api.new_cube(cube_sql(table))
    # No worker plans a job for the second batch while the first one's is active.
    hold = faults.add(table, "commit", "hold")
    api.put_batch(table, 1, sales(1))
    hold.wait_for_hit()
    api.put_batch(table, 2, sales(2))
    if way == "cube":
        job_id = api.cube(name)["last_job"]
    elif way == "cubes":
        job_id = ok(api.get("/v1/cubes", params={"cursor": name[:-1], "limit": 1}))["items"][0]["last_job"]
    else:
        listed = ok(api.get("/v1/jobs", params={} if way == "jobs" else {"cube": name}))["items"]
        job_id = next(job["id"] for job in listed if job["cube"] == name)
    hold.lift()
    api.finish(job_id)
    assert cells(api, f"/v1/jobs/{job_id}") == expected_cells(sales(0), sales(1), sales(2))


@pytest.mark.slow
def test_a_wait_covers_the_callers_own_batch_while_others_write(api):
    table = api.new_table(pa.table({"writer": [-1]}))
    name = api.new_cube(f"SELECT writer, count(*) AS orders FROM {table} GROUP BY CUBE (writer)")

    def write(writer):
        for count in range(1, 4):
            api.put_batch(table, f"{writer}-{count}", pa.table({"writer": [writer]}))
            api.cube(name, **WAIT)
            assert api.slice(name, where={"writer": writer})["rows"] == [[count]]

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(write, range(4)))
    assert api.cube(name)["fresh"]


def test_a_failed_refresh_leaves_the_last_version_and_says_why(api):
    table = api.new_table(pa.table({"x": ["1", "2"]}))
    name = api.new_cube(f"SELECT sum(CAST(x AS INTEGER)) AS orders FROM {table}")
    api.put_batch(table, "bad", pa.table({"x": ["seven"]}))
    cube = api.cube(name, **WAIT)
    assert not cube["fresh"] and "seven" in cube["error"]
    assert total(api, name) == (1, 3)
    api.put_batch(table, "bad", pa.table({"x": ["7"]}))
    cube = api.cube(name, **WAIT)
    assert (cube["fresh"], cube["error"], total(api, name)) == (True, None, (2, 10))


def test_a_cube_that_no_longer_binds_does_not_block_its_table(api):
    left, right = api.new_table(b"k,x\n1,5\n"), api.new_table(b"k\n1\n")
    name = api.new_cube(f"SELECT sum(x) AS orders FROM {left} JOIN {right} USING (k)")
    api.put_batch(right, 0, b"k,x\n1,9\n")
    assert "x" in api.cube(name, **WAIT)["error"]
    assert total(api, name) == (1, 5)


def test_the_old_definition_serves_until_the_new_one_is_built(api, faults):
    table = api.new_table(sales())
    name = api.new_cube(cube_sql(table))
    hold = faults.add(table, "commit", "hold", times=2)
    overtaken = api.define(name, f"SELECT shop, count(*) AS n FROM {table} GROUP BY shop")
    latest = api.define(name, f"SELECT region, count(*) AS n FROM {table} GROUP BY ROLLUP (region)")
    assert api.job(overtaken)["state"] == "cancelled"
    assert [measure["name"] for measure in api.cube(name)["measures"]] == ["orders", "revenue"]
    assert total(api, name) == (1, 400)
    hold.lift()
    cube = api.cube(name, **WAIT)
    assert (cube["version"], cube["last_job"], cube["measures"][0]["name"]) == (2, latest, "n")


def test_a_fresh_cube_is_rebuilt_only_when_asked_to(api):
    table = api.new_table(sales())
    name = api.new_cube(cube_sql(table))
    built = api.cube(name)["last_job"]
    assert api.define(name, cube_sql(table)) == built
    assert ok(api.post(f"/v1/cubes/{name}/refresh"))["id"] == built
    assert ok(api.post(f"/v1/cubes/{name}/refresh", params=WAIT, json={"full": True}))["id"] != built
    assert total(api, name) == (2, 400)


def test_a_cancelled_build_leaves_the_cube_stale_until_a_refresh(api, faults):
    table, name = api.new_table(sales()), unique("c")
    hold = faults.add(table, "commit", "hold")
    job_id = api.define(name, cube_sql(table))
    assert "no version yet" in detail(api.post(f"/v1/cubes/{name}/slice", json={}), 409)
    ok(api.post(f"/v1/jobs/{job_id}/cancel"))
    hold.lift()
    cube = api.cube(name, **WAIT)
    assert (cube["version"], cube["fresh"]) == (0, False) and "cancelled" in cube["error"]
    ok(api.post(f"/v1/cubes/{name}/refresh", params=WAIT))
    assert total(api, name) == (1, 400)


def test_a_slice_from_rows_reads_the_batches_of_its_version(api):
    table = api.new_table(pa.table({"a": ["l", "l", "r"], "b": [1, 2, 2], "x": ["1", "2", "4"]}))
    name = api.new_cube(
        f"SELECT a, b, sum(CAST(x AS INTEGER)) AS total FROM {table} GROUP BY GROUPING SETS (a, b)",
        index=False,
    )
    api.put_batch(table, 0, pa.table({"a": ["l"], "b": [1], "x": ["seven"]}))
    answer = api.slice(name, by=["a", "b"])
    assert (answer["answered_from"], answer["version"]) == ("rows", 1)
    assert answer["rows"] == [["l", 1, 1], ["l", 2, 2], ["r", 2, 4]]


def test_pages_of_a_cube_come_from_one_version(api):
    table = api.new_table(pa.table({"x": [1, 2, 3]}))
    name = api.new_cube(f"SELECT x, count(*) AS n FROM {table} GROUP BY x ORDER BY x")
    first = ok(api.get(f"/v1/cubes/{name}/result", params={"limit": 2}))
    api.put_batch(table, 0, pa.table({"x": [7, 8, 9]}))
    assert api.cube(name, **WAIT)["version"] == 2
    rest = ok(api.get(f"/v1/cubes/{name}/result", params={"cursor": first["next"]}))
    assert (first["rows"] + rest["rows"], rest["version"]) == ([[1, 1], [2, 1], [3, 1]], 1)


def test_a_table_cannot_be_deleted_from_under_a_cube(api, faults):
    table = api.new_table(sales())
    name = api.new_cube(cube_sql(table))
    assert name in detail(api.delete(f"/v1/tables/{table}"), 409)
    faults.add(table, "commit", "hold")
    rebuild = ok(api.post(f"/v1/cubes/{name}/refresh", json={"full": True}))
    ok(api.delete(f"/v1/cubes/{name}"))
    assert api.job(rebuild["id"])["state"] == "cancelled"
    detail(api.get(f"/v1/cubes/{name}"), 404)
    ok(api.delete(f"/v1/tables/{table}"))


def test_a_request_that_cannot_be_a_cube_changes_nothing(api):
    table = api.new_table(sales())
    name = api.new_cube(cube_sql(table))
    before = api.cube(name)
    assert "aggregates" in detail(api.put(f"/v1/cubes/{name}", json={"sql": f"SELECT * FROM {table}"}), 422)
    assert api.cube(name) == before
