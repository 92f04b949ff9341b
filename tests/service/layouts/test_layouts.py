"""Layouts that a table's settings declare. Automatic ones are in `test_automatic_layouts.py`."""

import io
from collections import Counter
from itertools import pairwise

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.client import WAIT, detail, ok, unique
from tests.support.faults import eventually
from tests.support.sales import distinct_sql, expected_distinct, sales


def test_units_hold_all_rows_of_a_key_in_order(deployment, api):
    table = api.new_table(sales(1), sales(2))
    [layout] = api.configure(table, partition_by="SHOP", sort_by=["amount"], unit_limit=100)["layouts"]
    units = api.units(table)
    assert (layout["partition_by"], layout["automatic"], layout["current"]) == (["shop"], False, True)
    assert (layout["units"], layout["unit_limit"]["rows"]) == (len(units), 100)
    assert all(before["high"] < after["low"] for before, after in pairwise(units))

    rows = pa.concat_tables([sales(1), sales(2)]).to_pylist()
    assert sum(unit["rows"] for unit in units) == len(rows)
    for unit in units:
        with deployment.store.open(unit["file"]) as source:
            file = pq.ParquetFile(io.BytesIO(source.read()))
        position = [each["offset"] for each in units if each["file"] == unit["file"]].index(unit["offset"])
        amounts = sorted(row["amount"] for row in rows if unit["low"] <= [row["shop"]] <= unit["high"])
        assert file.read_row_group(position).column(2).to_pylist() == amounts
        assert unit["rows"] <= 100 and not unit["split"]

    first = ok(api.get(f"/v1/tables/{table}/units", params={"limit": 2}))
    assert first["items"] + api.units(table, cursor=first["next"]) == units
    assert api.job(layout["last_job"])["layout_of"] == table
    assert "no rows" in detail(api.get(f"/v1/jobs/{layout['last_job']}/result"), 409)
    api.put_batch(table, 0, sales(3))
    assert "replaced" in detail(api.get(f"/v1/tables/{table}/units", params={"cursor": first["next"]}), 410)


def test_a_key_too_big_for_a_unit_is_marked(api):
    table = api.new_table(pa.table({"k": ["big"] * 25 + ["small"] * 3}))
    api.configure(table, partition_by="k", unit_limit={"rows": 10})
    assert {(unit["low"][0], unit["split"]) for unit in api.units(table)} == {("big", True), ("small", False)}


def test_jobs_read_a_layout_only_while_it_is_current(api):
    table = unique("t")
    [waiting] = api.configure(table, partition_by="shop", unit_limit=100)["layouts"]
    assert (waiting["current"], waiting["error"], api.units(table)) == (False, None, [])
    api.put_batch(table, 0, sales(1))
    eventually(lambda: api.layouts(table)[0]["current"])

    job = api.finish(api.start(distinct_sql(table), partitions=2))
    assert f"Layout of {table}" in job["plan"]["text"]
    assert Counter(api.rows(f"/v1/jobs/{job['id']}")) == expected_distinct(sales(1))
    assert api.layouts(table)[0]["used_at"]

    api.put_batch(table, 1, sales(2))
    assert Counter(api.query(distinct_sql(table), partitions=2)) == expected_distinct(sales(1), sales(2))
    assert sum(unit["rows"] for unit in api.units(table, **WAIT)) == 800


def test_a_burst_of_batches_is_laid_out_once_and_the_same_settings_not_again(api):
    table = unique("t")
    api.configure(table, partition_by="shop")
    for seed in range(6):
        api.put_batch(table, seed, sales(seed))
    [layout] = api.layouts(table, **WAIT)
    jobs = ok(api.get("/v1/jobs", params={"limit": 20}))["items"]
    assert len([job for job in jobs if job["layout_of"] == table]) < 3
    assert api.configure(table, partition_by="shop", types={"amount": "BIGINT"})["layouts"] == [layout]
    assert api.configure(table)["layouts"] == []


def test_a_table_follows_the_index_of_another(api):
    facts = api.new_table(sales(1))
    shops = api.new_table(pa.table({"shop": range(40), "size": [shop % 3 for shop in range(40)]}))
    ok(api.put(f"/v1/tables/{facts}", json={"partition_by": "shop", "unit_limit": 100}))
    assert api.configure(shops, partition_like=facts)["layouts"][0]["partition_by"] == ["shop"]
    sql = f"SELECT size, sum(amount) FROM {facts} JOIN {shops} USING (shop) GROUP BY size"
    followed = api.layouts(shops)[0]["last_job"]

    for batches in ([sales(1)], [sales(1), sales(2)]):
        if len(batches) > 1:
            api.put_batch(facts, 1, batches[-1])
        starts = [unit["low"] for unit in api.units(shops, **WAIT)]
        assert starts == [unit["low"] for unit in api.units(facts, **WAIT) if not unit["delta"]]
        job = api.finish(api.start(sql, join="mesh"))
        assert f"Layout of {shops}" in job["plan"]["text"]
        expected = Counter()
        for row in pa.concat_tables(batches).to_pylist():
            expected[row["shop"] % 3] += row["amount"]
        assert dict(api.rows(f"/v1/jobs/{job['id']}")) == expected
    assert api.layouts(shops)[0]["last_job"] == followed

    assert "circle" in detail(api.put(f"/v1/tables/{facts}", json={"partition_like": shops}), 422)
    mismatch = {"partition_by": "region", "partition_like": facts}
    assert "BIGINT" in detail(api.put(f"/v1/tables/{api.new_table(sales())}", json=mismatch), 422)
    ok(api.delete(f"/v1/tables/{facts}"))
    assert "no layout to follow" in api.layouts(shops, **WAIT)[0]["error"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"partition_by": "shpo"}, "Did you mean 'shop'"),
        ({"partition_by": ["shop", "shop"]}, "twice"),
        ({"sort_by": "shop"}, "set `partition_by`"),
        ({"partition_by": "shop", "unit_limit": 0}, "unit_limit.rows"),
        ({"partition_by": "shop", "unit_limit": {"groups": 5}}, "`sort_by`"),
        ({"partition_like": "absent"}, "no table 'absent'"),
    ],
)
def test_bad_settings_change_nothing(api, settings, cause):
    table = api.new_table(sales())
    before = ok(api.get(f"/v1/tables/{table}"))
    assert cause in detail(api.put(f"/v1/tables/{table}", json=settings), 422)
    assert ok(api.get(f"/v1/tables/{table}")) == before


def test_a_layout_that_cannot_be_built_says_why_and_harms_nothing(api, faults):
    table = unique("t")
    api.configure(table, partition_by="store")
    api.put_batch(table, 0, sales())
    assert "no column 'store'" in api.layouts(table, **WAIT)[0]["error"]
    jam = faults.add(table, "layout reduce", "raise", times=100)
    assert "jammed" in api.configure(table, partition_by="shop")["layouts"][0]["error"]
    jam.lift()
    assert Counter(api.query(distinct_sql(table), partitions=2)) == expected_distinct(sales())
    assert api.configure(table, partition_by="shop")["layouts"][0]["current"]


def test_a_change_during_the_build_is_applied_after_it(api, faults):
    table = api.new_table(sales(1))
    hold = faults.add(table, "layout reduce", "hold")
    [layout] = ok(api.put(f"/v1/tables/{table}", json={"partition_by": "shop"}))["layouts"]
    hold.wait_for_hit()
    api.put_batch(table, 1, sales(2))
    hold.lift()
    assert [(unit["rows"], unit["delta"]) for unit in api.units(table, **WAIT)] == [(400, False), (400, True)]
    assert api.job(layout["last_job"])["state"] == "succeeded"


def test_a_layout_that_has_lost_a_file_is_made_again(deployment, api):
    table = api.new_table(sales())
    api.configure(table, partition_by="shop")
    deployment.store.delete([api.units(table)[0]["file"]])
    assert (
        "Run the request again" in api.finish(api.start(distinct_sql(table), partitions=2), "failed")["error"]
    )
    assert api.layouts(table, **WAIT)[0]["current"]
    assert Counter(api.query(distinct_sql(table), partitions=2)) == expected_distinct(sales())
