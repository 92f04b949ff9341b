"""Keys, columns that change, and tables that empty, as cubes and jobs see them."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from decimal import Decimal
from unittest.mock import Mock

import pyarrow as pa
import pytest

from cubemill.app.settings import Settings
from cubemill.catalog import tables
from cubemill.catalog.migrate import migrate
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import configuring, loading, masking
from tests.support.client import WAIT, Client, detail, ok, parquet, unique
from tests.support.deployment import KEY
from tests.support.faults import eventually


def keyed(api, key="id", **settings):
    table = unique("t")
    api.configure(table, key=key, **settings)
    return table


def fresh_cells(api, cube):
    assert api.cube(cube, **WAIT)["fresh"]
    return Counter(api.rows(f"/v1/cubes/{cube}"))


def by_region(api, table):
    return api.new_cube(f"SELECT region, count(*) AS n, sum(v) AS v FROM {table} GROUP BY ROLLUP (region)")


def test_the_latest_batch_wins_and_rows_come_back_when_it_goes(api):
    table = keyed(api)
    api.put_batch(table, "a", b"id,region,v\n1,east,1\n2,east,2\n3,west,99\n3,west,4\n")
    cube, original = by_region(api, table), Counter([("east", 2, 3), ("west", 1, 4), (None, 3, 7)])
    assert fresh_cells(api, cube) == original
    api.put_batch(table, "b", b"ID,region,v,_deleted\n1,west,10,\n2,,,true\n9,,,true\n")
    assert fresh_cells(api, cube) == Counter([("west", 2, 14), (None, 2, 14)])
    shown = ok(api.get(f"/v1/tables/{table}"))
    assert (shown["rows"], [batch["rows"] for batch in shown["batches"]]) == (2, [1, 1])
    # A batch that is put again keeps its place, so the later one still wins.
    api.put_batch(table, "a", b"id,region,v\n1,east,1\n2,east,2\n3,west,4\n")
    assert fresh_cells(api, cube) == Counter([("west", 2, 14), (None, 2, 14)])
    ok(api.delete(f"/v1/tables/{table}/batches/b"))
    assert fresh_cells(api, cube) == original


def test_a_key_can_be_set_changed_and_removed_on_a_table_with_rows(api):
    table = api.new_table(b"id,region,v\n1,east,1\n2,east,2\n", b"id,region,v\n1,west,4\n1,west,8\n")
    cube = by_region(api, table)
    for key, total in ((["id"], (2, 10)), (["region", "id"], (3, 11)), ([], (4, 15))):
        assert api.configure(table, key=key)["rows"] == total[0]
        assert (None, *total) in fresh_cells(api, cube)
    assert "'absent'" in detail(api.put(f"/v1/tables/{table}", json={"key": "absent"}), 422)
    assert ok(api.get(f"/v1/tables/{table}"))["settings"]["key"] == []


def test_a_batch_without_its_key_is_refused_and_leaves_nothing(deployment, api):
    table = keyed(api)
    api.put_batch(table, "a", b"id,v\n1,1\n")
    before = deployment.keys("batches/")
    for rows in (b"id,v\n1,5\n,6\n", b"v\n5\n"):
        assert "no value for 'id'" in detail(api.put(f"/v1/tables/{table}/batches/b", content=rows), 422)
    assert api.query(f"SELECT id, v FROM {table}") == [(1, 1)]
    assert deployment.keys("batches/") <= before


@pytest.mark.slow
def test_upserts_that_race_through_two_servers_leave_one_row_for_each_key(cluster):
    table = keyed(cluster.api)
    with cluster.new_api("second") as second, Client(second.port, KEY) as other:

        def put(number):
            rows = pa.table({"id": [0, 1 + number % 3], "v": [number] * 2})
            return (cluster.api, other)[number % 2].put_batch(table, number, rows)["version"], number

        with ThreadPoolExecutor(8) as threads:
            order = [number for _, number in sorted(threads.map(put, range(24)))]
    expected = {key: number for number in order for key in (0, 1 + number % 3)}
    assert sorted(cluster.api.query(f"SELECT id, v FROM {table}")) == sorted(expected.items())


@pytest.mark.parametrize("losses", [1, masking.UNLOCKED_TRIES])
def test_a_change_that_is_overtaken_makes_its_masks_again(tmp_path, monkeypatch, losses):
    runtime, write_delta = Runtime.open(Settings(home=tmp_path).config(), Mock()), masking.write_delta
    rivals = list(range(losses))

    def put(name, text):
        (tmp_path / name).write_text(text)
        loading.put_batch(runtime, "t", name, tmp_path / name)

    def let_a_rival_commit(*arguments):
        if rivals:
            with monkeypatch.context() as inner:
                inner.setattr(masking, "write_delta", write_delta)
                put(f"rival-{rivals.pop()}", "id,v\n1,2\n2,2\n")
        return write_delta(*arguments)

    with closing(runtime.catalog):
        migrate(runtime.catalog)
        configuring.configure_table(runtime, "t", TableSettings(key="id"))
        put("first", "id,v\n1,1\n")
        # The rivals stand for other servers, which do not share this one's queue.
        monkeypatch.setattr(masking, "_turn", lambda _: nullcontext())
        monkeypatch.setattr(masking, "write_delta", let_a_rival_commit)
        put("slow", "id,v\n1,3\n")
        with runtime.catalog.read() as session:
            table = tables.snapshot(session, tables.get(session, "t"))
    pieces = [piece for file in files_of(table) for piece in read_file(runtime.store, file, table.columns)]
    assert [row for piece in pieces for row in piece.to_pylist()] == [{"id": 2, "v": 2}, {"id": 1, "v": 3}]
    written = [found for found in runtime.store.objects("batches/") if found.key.endswith("masks")]
    assert len(written) == losses + 1


def test_a_layout_leaves_hidden_rows_out(api):
    table = keyed(api, partition_by="shop")
    api.put_batch(table, "a", pa.table({"id": [1, 2, 3], "shop": [7, 8, 9]}))
    api.put_batch(table, "b", pa.table({"id": [1], "shop": [8]}))
    assert [layout["current"] for layout in api.layouts(table, **WAIT)] == [True]
    assert sum(unit["rows"] for unit in api.units(table)) == 3
    job = api.finish(api.start(f"SELECT count(DISTINCT shop) FROM {table}", partitions=2))
    assert f"Layout of {table}" in job["plan"]["text"]
    assert api.rows(f"/v1/jobs/{job['id']}") == [(2,)]


@pytest.mark.slow
def test_a_job_keeps_the_files_of_its_version_through_merges_and_then_they_are_collected(deployment, api):
    table = keyed(api)
    api.put_batch(table, "first", pa.table({"id": [1, 2, 3], "v": [1, 2, 4]}))
    earlier = deployment.keys("batches/")
    api.put_batch(table, "second", pa.table({"id": [1], "v": [8]}))
    held = {key for key in deployment.keys("batches/") - earlier if key.endswith("rows.parquet")}
    hold = deployment.faults.add(table, "map", "hold", times=100)
    job = api.start(f"SELECT sum(v) FROM {table}")
    for number in range(10):
        api.put_batch(table, number, pa.table({"id": [2], "v": [100 + number]}))
    unheld = deployment.keys("batches/") - earlier - held
    eventually(lambda: len(unheld - deployment.keys("batches/")) >= 6)
    assert held <= deployment.keys("batches/")
    hold.lift()
    api.finish(job)
    assert api.rows(f"/v1/jobs/{job}") == [(14,)]
    eventually(lambda: not held & deployment.keys("batches/"))
    assert api.query(f"SELECT sum(v) FROM {table}") == [(121,)]


def test_a_batch_may_add_a_column_or_widen_a_type_but_not_change_one(api):
    table = api.new_table(pa.table({"region": ["east"], "v": pa.array([1], pa.int8())}))
    cube = by_region(api, table)
    api.put_batch(table, 1, pa.table({"region": ["east"], "v": [2**40], "note": ["new"]}))
    assert (None, 2, 2**40 + 1) in fresh_cells(api, cube)
    api.put_batch(table, 2, pa.table({"v": [Decimal("0.25")]}))
    assert ("east", 2, 2**40 + 1) in (cells := fresh_cells(api, cube))
    assert (None, 3, 2**40 + Decimal("1.25")) in cells
    assert api.query(f"SELECT count(note), count(region) FROM {table}") == [(1, 2)]
    refused = api.put(f"/v1/tables/{table}/batches/0", content=parquet(pa.table({"v": ["many"]})))
    assert "'v'" in detail(refused, 422)
    assert fresh_cells(api, cube) == cells


def test_a_table_may_empty_and_fill_again(api):
    table = keyed(api)
    api.put_batch(table, "a", b"id,region,v\n1,east,1\n")
    cube, nothing = by_region(api, table), Counter([(None, 0, None)])
    api.put_batch(table, "b", b"id,_deleted\n1,true\n")
    assert fresh_cells(api, cube) == nothing
    for batch in "ab":
        ok(api.delete(f"/v1/tables/{table}/batches/{batch}"))
        assert fresh_cells(api, cube) == nothing
    api.put_batch(table, "a", b"id,region,v\n1,east,5\n")
    assert fresh_cells(api, cube) == Counter([("east", 1, 5), (None, 1, 5)])
