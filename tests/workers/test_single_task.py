import numpy as np
import pyarrow as pa

from tests.support.client import unique

ROWS = 200_000


def test_a_join_runs_in_one_task_on_each_version_of_its_table(api):
    sales = api.new_table(pa.table({"id": np.arange(ROWS), "shop": np.arange(ROWS) % 100}))
    shops = api.new_table(pa.table({"shop": np.arange(100), "size": np.arange(100) % 50}))
    sql = f"SELECT count(*), sum(id) FROM {sales} JOIN {shops} USING (shop) WHERE size = 7"
    ids = [id for id in range(ROWS) if id % 50 == 7]

    job = api.finish(api.start(sql))
    assert [stage["name"] for stage in job["stages"]] == ["whole-1"]
    assert api.rows(f"/v1/jobs/{job['id']}") == [(len(ids), sum(ids))]

    api.put_batch(sales, 0, pa.table({"id": np.arange(ROWS) + 1, "shop": np.arange(ROWS) % 100}))
    assert api.query(sql) == [(len(ids), sum(ids) + len(ids))]


def test_a_task_that_gives_up_has_its_job_planned_again(api):
    big = 10**38 - 1
    values = pa.array([big] * 3 + [-big] * 3 + [1] * ROWS, pa.decimal128(38, 0))
    sales = api.new_table(pa.table({"shop": np.zeros(len(values), int), "x": values}))
    shops = api.new_table(pa.table({"shop": [0, 1]}))

    job = api.finish(api.start(f"SELECT sum(x) FROM {sales} JOIN {shops} s USING (shop) WHERE s.shop < 1"))

    names = [stage["name"] for stage in job["stages"]]
    assert names[0] == "whole-1" and "map-1" in names
    assert api.rows(f"/v1/jobs/{job['id']}") == [(ROWS,)]


def test_the_same_sql_is_bound_again_when_a_table_gains_a_column(api):
    table = api.new_table(pa.table({"a": [1]}))
    sql = f"SELECT * FROM {table} ORDER BY a"
    assert api.query(sql) == api.query(sql) == [(1,)]

    api.put_batch(table, 1, pa.table({"a": [2], "b": [3]}))
    assert api.query(sql) == [(1, None), (2, 3)]


def test_the_same_sql_reads_the_clock_again(api):
    assert api.query("SELECT epoch_us(now())") < api.query("SELECT epoch_us(now())")


def test_replaced_rows_are_hidden_in_columns_that_a_worker_has_kept(api):
    sales, shops = unique("t"), api.new_table(pa.table({"shop": [0, 1]}))
    api.configure(sales, key=["id"])
    api.put_batch(sales, 0, pa.table({"id": np.arange(ROWS), "shop": np.zeros(ROWS, int)}))
    counts = f"count(*), (SELECT count(*) FROM {sales})"
    sql = f"SELECT {counts} FROM {sales} JOIN {shops} s USING (shop) WHERE s.shop < 1"
    assert [api.query(sql) for _ in range(3)] == [[(ROWS, ROWS)]] * 3

    api.put_batch(sales, 1, pa.table({"id": [5, 6, ROWS], "shop": [1, 1, 1]}))
    assert api.query(sql) == [(ROWS - 2, ROWS + 1)]


def test_a_remembered_fan_out_holds_only_for_the_versions_that_had_it(api):
    orders = api.new_table(pa.table({"id": [1, 2], "shipping": [5, 7]}))
    lines = api.new_table(pa.table({"id": [1, 1, 2]}))
    sql = f"SELECT sum(shipping) FROM {orders} JOIN {lines} USING (id)"

    def warnings_of_three_jobs():
        return [len(api.finish(api.start(sql))["warnings"]) for _ in range(3)]

    assert warnings_of_three_jobs() == [1, 1, 1]
    api.put_batch(lines, 0, pa.table({"id": [2, 3, 3]}))
    assert warnings_of_three_jobs() == [0, 0, 0]
    api.put_batch(orders, 0, pa.table({"id": [2, 3], "shipping": [5, 7]}))
    assert warnings_of_three_jobs() == [1, 1, 1]
