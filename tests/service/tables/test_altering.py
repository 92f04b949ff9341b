"""Columns are renamed, dropped and cast at once, or not at all."""

import signal
import subprocess
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest

from cubemill.catalog import tables
from cubemill.catalog.errors import Conflict
from cubemill.engine import duck
from cubemill.engine.errors import DataError, InvalidRequest
from cubemill.engine.ingest.casting import cast_exactly
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query import bind
from cubemill.service.tables import altering, column_changes, configuring, loading
from cubemill.service.tables.column_changes import ColumnChanges
from tests.support.client import WAIT, detail, ok, unique
from tests.support.stored_table import StoredTable, eager_merges, open_runtime

ROOT = Path(__file__).parents[3]
ZONED = "TIMESTAMP WITH TIME ZONE"


def cast(value, target):
    values = pa.array([None, value])
    return cast_exactly(values, Column(name="c", type=duck.sql_type(values.type)), target).to_pylist()


@pytest.mark.parametrize(
    ("value", "target", "expected"),
    [
        (7, "VARCHAR", "7"),
        (2.0, "INTEGER", 2),
        (19.99, "DECIMAL(6,2)", Decimal("19.99")),
        (Decimal("19.99"), "DOUBLE", 19.99),
        (1, "BOOLEAN", True),
        (datetime(2025, 3, 1), "DATE", date(2025, 3, 1)),
        ("007", "BIGINT", 7),
        ("9007199254740993.00", "BIGINT", 9007199254740993),
        ("1.5e3", "INTEGER", 1500),
        ("0.10", "DECIMAL(3,1)", Decimal("0.1")),
        ("0.1", "DOUBLE", 0.1),
        ("2025-03-01", "DATE", date(2025, 3, 1)),
        ("2025-03-01 10:00:00+02", ZONED, datetime(2025, 3, 1, 8, tzinfo=UTC)),
        ("10:30:00.5", "TIME", time(10, 30, 0, 500000)),
    ],
)
def test_a_cast_keeps_a_value_that_fits(value, target, expected):
    assert cast(value, target) == [None, expected]


@pytest.mark.parametrize(
    ("value", "target"),
    [
        (1.5, "BIGINT"),
        (float("nan"), "BIGINT"),
        (300, "TINYINT"),
        (2, "BOOLEAN"),
        (2**53 + 1, "DOUBLE"),
        (0.123456789012, "FLOAT"),
        (Decimal("1.25"), "DECIMAL(5,1)"),
        (datetime(2025, 3, 1, 10), "DATE"),
        (datetime(2025, 3, 1, 10), "TIME"),
        (date(2025, 3, 1), "BIGINT"),
        ([1], "BIGINT"),
        ("n/a", "BIGINT"),
        ("", "DOUBLE"),
        ("1.5", "BIGINT"),
        ("15e-1", "BIGINT"),
        ("9007199254740992.25", "BIGINT"),
        ("9007199254740993", "DOUBLE"),
        ("1e999", "DOUBLE"),
        ("0.125", "DECIMAL(5,2)"),
        ("2025-03-01 10:00:00", "DATE"),
        ("2025-03-01 10:00:00.1234567", "TIMESTAMP"),
        ("2025-03-01 10:00:00", "TIME"),
    ],
)
def test_a_cast_that_would_lose_or_round_a_value_is_refused(value, target):
    with pytest.raises(DataError, match="does not fit"):
        cast(value, target)


@pytest.fixture(scope="module")
def runtime(tmp_path_factory):
    with open_runtime(tmp_path_factory.mktemp("home")) as opened:
        yield opened


def alter(table, settings=None, **changes):
    altering.alter_table(table.runtime, table.name, ColumnChanges(**changes), settings or {}, bind)


def rows(table):
    names = [column.name for column in table.snapshot().columns]
    return names, [row[1:] for row in table.scan(names=names)]


def test_changes_reach_every_file_and_keep_what_the_key_hides(runtime):
    table = StoredTable(runtime, "id")
    with eager_merges():
        table.put("a", {"id": [1, 2], "x": pa.array([1, 2], pa.int8()), "y": ["p", "q"], "z": [0, 0]})
        table.put("b", {"id": [2, 3], "x": pa.array([3, 4], pa.int8()), "y": ["r", "s"]})
        table.maintain()
        table.put("c", {"id": [4], "x": [2.5]})
        table.put("d", {"id": [1], "_deleted": [True]})
        alter(table, rename={"X": "y", "y": "x", "id": "key"}, drop=["z"], cast={"x": "text"})
        after = [(2, "3.0", "r", None), (3, "4.0", "s", None), (4, "2.5", None, None)]
        assert rows(table) == (["key", "y", "x", "_deleted"], after)
        settings = table.ask(lambda _, row: tables.settings(row))
        assert (settings.key, settings.types) == (("key",), {"y": "VARCHAR"})

        table.maintain()
        table.put("e", {"key": [3], "y": [9]})
        table.delete("d")
        table.delete("b")
    assert [row[:3] for row in rows(table)[1]] == [
        (1, "1.0", "p"),
        (2, "2.0", "q"),
        (4, "2.5", None),
        (3, "9", None),
    ]


def test_a_batch_that_loses_its_only_column_keeps_its_rows(runtime):
    table = StoredTable(runtime)
    table.put("a", {"v": [1], "w": [2]})
    table.put("b", {"w": [3, 4]})
    alter(table, drop=["w"])
    assert table.values() == [1, None, None]


def test_the_key_and_its_order_follow_the_new_values(runtime):
    table = StoredTable(runtime, "id")
    configuring.patch_settings(runtime, table.name, {"sequence_by": "ver"})
    table.put(
        "a", {"id": ["1", "1", "01"], "ver": ["10", "9", "1"], "gone": [False, False, True], "v": [1, 2, 3]}
    )
    assert table.values() == [2, 3]
    alter(table, cast={"ver": "int"})
    assert table.values() == [1, 3]
    with pytest.raises(DataError, match="different values of 'id'"):
        alter(table, cast={"id": "int"})
    alter(table, rename={"gone": "_deleted"})
    assert table.values() == [1]
    alter(table, {"key": "v", "sequence_by": None}, drop=["id", "ver"])
    assert (table.values(), table.ask().rows) == ([1, 2], 2)


def test_a_refused_change_leaves_nothing(runtime):
    table = StoredTable(runtime, "id")
    table.put("a", {"id": [1], "v": ["1"], "_deleted": [False]})
    table.put("b", {"id": [2], "v": ["two"]})
    before = table.snapshot(), table.files()
    for changes, error, cause in [
        ({"rename": {"id": "n"}, "cast": {"v": "int"}}, DataError, "'two' does not fit"),
        ({"rename": {"v": "ID"}}, InvalidRequest, "Two columns"),
        ({"rename": {"v": "a\x1f b"}}, InvalidRequest, "control character"),
        ({"rename": {"v": "a", "V": "b"}}, InvalidRequest, "twice"),
        ({"drop": ["idd"]}, InvalidRequest, "Did you mean 'id'"),
        ({"drop": ["v"], "cast": {"v": "int"}}, InvalidRequest, "dropped and also"),
        ({"drop": ["id", "v", "_deleted"]}, InvalidRequest, "at least one column"),
        ({"drop": ["id"]}, Conflict, "`key`"),
        ({"cast": {"v": "int"}, "settings": {"retain": {"column": "v", "for": "1d"}}}, Conflict, "`retain`"),
        ({"drop": ["_deleted"]}, Conflict, "would come back"),
        ({"cast": {"_deleted": "text"}}, DataError, "true or false"),
        ({"drop": ["v"], "settings": {"follow": {"source": "lake"}}}, Conflict, "follows a source"),
    ]:
        with pytest.raises(error, match=cause):
            alter(table, **changes)
    assert (table.snapshot(), table.files()) == before


def test_a_batch_that_arrives_during_the_rewriting_is_changed_too(runtime, monkeypatch):
    table, rivals = StoredTable(runtime, "id"), [{"id": [1, 3], "v": [5, 6]}]
    table.put("a", {"id": [1, 2], "v": [1, 2]})

    def overtaken(*arguments):
        while rivals:
            table.put("b", rivals.pop())
        return cast_exactly(*arguments)

    monkeypatch.setattr(column_changes, "cast_exactly", overtaken)
    alter(table, cast={"v": "text"})
    assert table.values() == ["2", "5", "6"]


def test_cubes_and_layouts_follow_a_change_or_refuse_it_by_name(api):
    table = api.new_table("zip,city,amount,note\n9,a,1,x\n10,b,2,y\n", "zip,city,amount,note\n9,c,4,z\n")
    path, follower, view = f"/v1/tables/{table}", api.new_table("city,n\na,1\n"), unique("v")
    api.configure(table, partition_by="city")
    api.configure(follower, partition_like=table)
    cube = api.new_cube(f"SELECT zip, sum(amount) AS total FROM {table} GROUP BY ROLLUP (zip)")
    ok(api.put(f"/v1/views/{view}", json={"cube": cube, "slice": {"by": ["zip"]}}))

    for change, names in [
        ({"rename": {"amount": "net"}}, [cube, view]),
        ({"cast": {"amount": "text"}}, [cube, view]),
        ({"drop": ["city", "zip"]}, [cube, f"layout of table {table!r}"]),
        ({"rename": {"city": "town"}, "partition_by": "town"}, [f"layout of table {follower!r}"]),
    ]:
        refusal = detail(api.patch(path, json=change), 409)
        assert all(name in refusal for name in names), refusal
    assert "'x' does not fit" in detail(api.patch(path, json={"cast": {"note": "date"}}), 422)
    assert "expect.min_rows" in detail(
        api.patch(path, json={"drop": "note", "expect": {"min_rows": -1}}), 422
    )

    reply = ok(api.patch(path, params=WAIT, json={"cast": {"zip": "text"}, "rename": {"note": "memo"}}))
    assert [column["name"] for column in reply["columns"]] == ["zip", "city", "amount", "memo"]
    assert [layout["current"] for layout in reply["layouts"]] == [True]
    api.put_batch(table, "later", "zip,city,amount,memo\n09,a,8,w\n")
    api.cube(cube, wait=90)
    assert api.slice(cube, by=["zip"], order=["zip"])["rows"] == [["09", 8], ["10", 2], ["9", 5]]
    assert api.query(f"SELECT memo FROM {table} WHERE city = 'a' ORDER BY 1") == [("w",), ("x",)]


def test_a_renamed_column_keeps_the_order_of_its_dates(runtime, tmp_path):
    table, file = StoredTable(runtime), tmp_path / "rows.csv"
    file.write_text("v,w\n25/03/2025,03/25/2025\n")
    loading.put_batch(runtime, table.name, "a", file)
    alter(table, rename={"v": "w", "w": "v"})
    file.write_text("v,w\n01/02/2025,01/02/2025\n")
    loading.put_batch(runtime, table.name, "b", file)
    assert table.values() == [date(2025, 3, 25), date(2025, 1, 2)]


def test_declared_columns_can_be_changed_before_the_first_batch(runtime):
    table = StoredTable(runtime, "id")
    configuring.patch_settings(runtime, table.name, {"types": {"id": "int", "a": "int", "b": "int"}})
    alter(table, rename={"id": "n"}, cast={"id": "text"}, drop=["b"])
    snapshot = table.snapshot()
    assert {each.name: each.type for each in snapshot.columns} == {"n": "VARCHAR", "a": "INTEGER"}
    assert snapshot.key == ("n",)


@pytest.mark.slow
def test_a_kill_leaves_all_of_a_change_or_none(tmp_path):
    command = [sys.executable, "-m", "tests.service.tables.killed_altering", tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with open_runtime(tmp_path) as runtime, subprocess.Popen(command, cwd=ROOT, **pipes) as killer:
        table = StoredTable(runtime, "id", "t")
        table.put("a", {"id": [1, 2], "v": [1, 2], "x": [0, 0]})
        table.put("b", {"id": [1], "v": [3]})

        def killed_at(function):
            print(function, file=killer.stdin, flush=True)
            assert int(killer.stdout.readline()) == -signal.SIGKILL
            return rows(table)

        # With one file written, and with all done but the commit.
        for function in ("rewriting.with_text_codes", "altering.rebuild_dependents"):
            assert killed_at(function) == (["id", "v", "x"], [(2, 2, 0), (1, 3, None)])
        assert killed_at("altering.reconcile_table") == (["id", "w"], [(2, "2"), (1, "3")])
