"""A layout follows its table's changes by delta units, and merges them."""

import os
import signal
from collections import Counter

import pyarrow as pa
import pytest

from cubemill.engine.planner.layouts.upkeep import MOST_DELTAS
from tests.formats.contents import LASTING, SALES
from tests.formats.restored import Restored
from tests.support.client import WAIT, ok
from tests.support.deployment import Deployment
from tests.support.faults import eventually, have_ended
from tests.support.sales import distinct_sql, expected_distinct, sales


def laid_out(api, *batches, **settings):
    table = api.new_table(*batches)
    api.configure(table, partition_by="shop", unit_limit=500, **settings)
    return table


def assert_read_from_layout(api, table, *batches):
    job = api.finish(api.start(distinct_sql(table), partitions=2))
    assert f"Layout of {table}" in job["plan"]["text"]
    assert Counter(api.rows(f"/v1/jobs/{job['id']}")) == expected_distinct(*batches)


def last_job(api, table):
    return api.job(api.layouts(table, **WAIT)[0]["last_job"])


def test_a_change_reads_only_itself_and_leaves_the_units_in_place(api):
    base, mistake, late = sales(1, rows=2000), sales(2, rows=30), sales(3, rows=10)
    table = laid_out(api, base, mistake)
    before = api.units(table)
    api.put_batch(table, 1, late)

    [layout] = api.layouts(table, **WAIT)
    units = api.units(table)
    assert [unit for unit in units if not unit["delta"]] == before
    assert [unit["low"] for unit in units] == sorted(unit["low"] for unit in units)
    assert sum(unit["rows"] for unit in units if unit["delta"]) == 10
    assert (layout["delta_units"], layout["hidden_rows"]) == (len(units) - len(before), 30)
    assert [stage["rows_in"] for stage in last_job(api, table)["stages"] if stage["kind"] == "map"] == [10]
    assert_read_from_layout(api, table, base, late)

    ok(api.delete(f"/v1/tables/{table}/batches/0"))
    assert sum(unit["rows"] for unit in api.units(table, **WAIT)) == 10
    assert_read_from_layout(api, table, late)


def test_many_deltas_are_merged_while_jobs_read_them(api, faults):
    batches = [sales(0, rows=2000), *(sales(seed, rows=5) for seed in range(1, MOST_DELTAS + 1))]
    table = laid_out(api, batches[0])
    base = api.units(table)
    hold = faults.add(table, "layout commit", "hold", skip=MOST_DELTAS)
    for name in range(1, len(batches)):
        api.put_batch(table, name, batches[name])
        assert api.layouts(table, **WAIT)[0]["current"]
    hold.wait_for_hit()
    assert len({unit["file"] for unit in api.units(table) if unit["delta"]}) >= MOST_DELTAS
    assert_read_from_layout(api, table, *batches)

    hold.lift()
    eventually(lambda: "merge the last" in last_job(api, table)["plan"]["text"])
    units = api.units(table)
    assert [unit for unit in units if not unit["delta"]] == base and len(units) <= 2 * len(base)
    assert_read_from_layout(api, table, *batches)


@pytest.mark.slow
def test_the_files_that_a_layout_uses_are_kept_and_all_others_collected(tmp_path):
    with Deployment(tmp_path, None, lease_seconds=1, result_seconds=1) as deployment:
        api = deployment.api
        table = laid_out(api, sales(1), sales(2, rows=2000))
        build = last_job(api, table)["id"]
        api.put_batch(table, 2, sales(3, rows=10))
        change = last_job(api, table)["id"]
        ok(api.delete(f"/v1/tables/{table}/batches/0"))
        removal = last_job(api, table)["id"]
        # A result that is younger than all of the layout's has expired, so the collector has seen those.
        later = api.run(distinct_sql(table))
        eventually(lambda: not deployment.keys(f"jobs/{later}/"))
        assert_read_from_layout(api, table, sales(2, rows=2000), sales(3, rows=10))

        ok(api.delete(f"/v1/tables/{table}/batches/1"))
        assert "rewrite the units" in last_job(api, table)["plan"]["text"]
        eventually(lambda: not any(deployment.keys(f"jobs/{id}/") for id in (build, change, removal)))
        assert_read_from_layout(api, table, sales(3, rows=10))


def test_only_a_table_that_has_outgrown_its_index_is_laid_out_again_and_its_follower_too(api):
    table = laid_out(api, sales(1))
    shops = api.new_table(pa.table({"shop": range(40)}))
    api.configure(shops, partition_like=table)
    api.put_batch(table, 1, sales(2, rows=3000))
    assert "build it again" in last_job(api, table)["plan"]["text"]
    units = api.units(table)
    assert len(units) > 4 and not any(unit["delta"] for unit in units)
    assert [unit["low"] for unit in api.units(shops, **WAIT)] == [unit["low"] for unit in units]


def test_a_new_column_is_a_change_but_a_wider_type_is_a_rebuild(api):
    table = laid_out(api, pa.table({"shop": [1, 2], "x": [1, 2]}))
    sql = f"SELECT shop, sum(x), count(note) FROM {table} GROUP BY shop"
    api.put_batch(table, 1, pa.table({"shop": [2], "x": [5], "note": ["late"]}))
    assert api.layouts(table, **WAIT)[0]["delta_units"] == 1
    assert sorted(api.query(sql, partitions=2)) == [(1, 1, 0), (2, 7, 1)]
    api.put_batch(table, 2, pa.table({"shop": [1], "x": [0.5]}))
    assert "type has changed" in last_job(api, table)["plan"]["text"]
    assert sorted(api.query(sql, partitions=2)) == [(1, 1.5, 0), (2, 7, 1)]


def test_a_change_that_cannot_be_applied_has_the_layout_built_again(deployment, api):
    table = laid_out(api, sales(1), sales(2))
    deployment.store.delete([api.units(table)[0]["file"]])
    ok(api.delete(f"/v1/tables/{table}/batches/0"))
    assert api.layouts(table, **WAIT)[0]["current"]
    assert_read_from_layout(api, table, sales(2))


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["layout reduce", "layout commit"])
def test_a_worker_that_dies_in_a_change_loses_and_doubles_nothing(api, faults, stage):
    base, late = sales(1, rows=2000), sales(3, rows=10)
    table = laid_out(api, base, sales(2, rows=30))
    death = faults.add(table, stage, "die", moment="after")
    api.put_batch(table, 1, late)
    assert sum(unit["rows"] for unit in api.units(table, **WAIT) if unit["delta"]) == 10 and death.hits()
    assert_read_from_layout(api, table, base, late)


@pytest.mark.slow
def test_the_server_is_killed_in_a_change_and_in_a_merge(deployment, api, faults):
    batches = [sales(0, rows=2000), *(sales(seed, rows=5) for seed in range(1, MOST_DELTAS + 1))]
    table = laid_out(api, batches[0])
    for name in range(1, MOST_DELTAS):
        api.put_batch(table, name, batches[name])
        api.layouts(table, **WAIT)

    def kill_during(hold):
        hold.wait_for_hit()
        family = deployment.server.processes()
        os.kill(deployment.server.pid, signal.SIGKILL)
        eventually(lambda: have_ended(family))
        hold.lift()

    in_change = faults.add(table, "layout commit", "hold", moment="after")
    api.put_batch(table, MOST_DELTAS, batches[-1])
    kill_during(in_change)
    in_merge = faults.add(table, "layout reduce", "hold", moment="after")
    deployment.server.restart()
    kill_during(in_merge)
    deployment.server.restart()

    eventually(lambda: "merge the last" in last_job(api, table)["plan"]["text"])
    assert sum(unit["rows"] for unit in api.units(table)) == sum(map(len, batches))
    assert_read_from_layout(api, table, *batches)


@pytest.mark.slow
def test_a_layout_of_format_1_is_pruned_as_it_is_and_built_again_by_its_first_change(tmp_path):
    with Restored("1", tmp_path, **LASTING) as deployment:
        api, late = deployment.api, sales(3, rows=9)
        sql = "SELECT count(DISTINCT shop), count(*) FROM sales WHERE shop BETWEEN 3 AND 4"
        job = api.finish(api.start(sql, partitions=2))
        shops = [shop for batch in SALES.values() for shop in batch["shop"].to_pylist() if 3 <= shop <= 4]
        assert "binary search" in job["plan"]["text"]
        assert api.rows(f"/v1/jobs/{job['id']}") == [(2, len(shops))]

        api.put_batch("sales", "later", late)
        assert "has no row ids" in last_job(api, "sales")["plan"]["text"]
        api.put_batch("sales", "again", late)
        assert api.layouts("sales", **WAIT)[0]["delta_units"] == 1
        assert_read_from_layout(api, "sales", *SALES.values(), late, late)
