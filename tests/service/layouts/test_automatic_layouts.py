"""Layouts that are built on the advice of finished jobs."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

from tests.support.client import WAIT, ok
from tests.support.faults import eventually
from tests.support.sales import cube_sql, distinct_sql, expected_distinct, large_sales, sales

LARGE = large_sales()


@pytest.fixture(scope="module")
def expected():
    return expected_distinct(LARGE)


def test_the_second_job_to_want_a_layout_gets_it_made(api, expected):
    table = api.new_table(LARGE)
    api.run(distinct_sql(table))
    assert api.layouts(table, **WAIT) == []
    api.run(distinct_sql(table))
    [layout] = api.layouts(table, **WAIT)
    assert (layout["automatic"], layout["current"], layout["partition_by"][-1]) == (True, True, "shop")
    assert sum(unit["rows"] for unit in api.units(table, layout=layout["id"])) == len(LARGE)

    job = api.finish(api.start(distinct_sql(table)))
    assert f"Layout of {table}" in job["plan"]["text"]
    assert Counter(api.rows(f"/v1/jobs/{job['id']}")) == expected
    [used] = api.layouts(table, **WAIT)
    assert used["used_at"] and used["last_job"] == layout["last_job"]

    api.put_batch(table, 1, sales())
    [followed] = api.layouts(table, **WAIT)
    assert (followed["id"], followed["current"]) == (layout["id"], True) and followed["delta_units"]


def test_a_cubes_layout_is_made_in_the_background_and_serves_its_slices(api, faults):
    table = api.new_table(LARGE[:150_000], LARGE[150_000:])
    hold = faults.add(table, "layout map", "hold", times=100)
    name = api.new_cube(distinct_sql(table), index=False)
    hold.wait_for_hit()
    # It leaves a worker free, though it has another task to run.
    api.run(cube_sql(api.new_table(sales())))
    [layout] = api.layouts(table)
    maps = next(stage for stage in api.job(layout["last_job"])["stages"] if stage["kind"] == "map")
    assert len(hold.hits()) == 1 < maps["tasks"]
    hold.lift()
    eventually(lambda: api.layouts(table)[0]["current"])

    rows = [row for row in LARGE.select(["region", "shop"]).to_pylist() if row["region"] in ("r0", "r1")]
    answer = api.slice(name, where={"region": ["r0", "r1"]})
    assert (answer["answered_from"], answer["rows"]) == ("rows", [[len({row["shop"] for row in rows})]])
    assert f"Layout of {table}" in ok(api.get("/v1/jobs", params={"limit": 1}))["items"][0]["plan"]["text"]


def test_an_indexed_cube_asks_for_no_layout(api):
    table = api.new_table(LARGE)
    name = api.new_cube(distinct_sql(table), refresh="full")
    ok(api.post(f"/v1/cubes/{name}/refresh", params=WAIT, json={"full": True}))
    assert api.layouts(table, **WAIT) == []


def test_advice_for_a_table_that_has_changed_since_is_ignored(api, faults):
    table = api.new_table(LARGE)
    api.run(distinct_sql(table))
    hold = faults.add(table, "commit", "hold", times=2)
    jobs = [api.start(distinct_sql(table)) for _ in range(2)]
    api.put_batch(table, 1, sales())
    hold.lift()
    for job_id in jobs:
        api.finish(job_id)
    assert api.layouts(table, **WAIT) == []


def test_repeated_joins_get_both_tables_cut_alike(api):
    numbers = np.arange(len(LARGE))
    facts = api.new_table(pa.table({"k": numbers % 1000, "x": numbers, "pad": numbers}), pa.table({"k": [0]}))
    other = api.new_table(pa.table({"k": numbers, "g": numbers % 2}))
    sql = f"SELECT g, sum(x) FROM {facts} JOIN {other} USING (k) GROUP BY g"
    # Two jobs vote for the larger table's layout, and two more for the other's to follow it.
    for _ in range(4):
        api.run(sql, join="mesh")
        layouts = {table: api.layouts(table, **WAIT) for table in (facts, other)}
    assert [layout["partition_like"] for table in layouts for layout in layouts[table]] == [None, facts]
    job = api.finish(api.start(sql, join="mesh"))
    assert all(f"Layout of {table}" in job["plan"]["text"] for table in layouts)
    assert dict(api.rows(f"/v1/jobs/{job['id']}")) == {g: int(numbers[g::2].sum()) for g in (0, 1)}
