"""first, arg_max and their kin, and DISTINCT over several columns, when no task could hold a cell's rows."""

from datetime import date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError
from cubemill.engine.planner import explain
from cubemill.engine.query.lowering import grouping
from tests.exactness.home import home
from tests.exactness.mill import PLAIN, SCATTERED, Setup, mill, tuples
from tests.reference.compare import assert_same_rows

VALUES = {
    "n": pa.array([None, -(2**63), 0, 7, 2**63 - 1]),
    "f": pa.array([None, -np.inf, -1.5, 2.0, np.inf]),
    "s": pa.array([None, "", "a", "ab", "é"]),
    "b": pa.array([None, True, False]),
    "d": pa.array([None, date(1969, 1, 1), date(2024, 2, 29)]),
    "ts": pa.array([None, datetime(1960, 1, 1), datetime(2024, 2, 29, 1)]),
    "wide": pa.array([None, Decimal(-(10**30)), Decimal(1), Decimal(10**30)], pa.decimal128(38, 0)),
    "x": pa.array([None, *range(30)]),
    "y": pa.array([None, *range(30)]),
    "p": pa.array([None, *range(40)]),
    "q": pa.array([None, *range(9)]),
}
# Each call, and the same with the order that the manual gives it spelled out for DuckDB.
CALLS = {
    "first(s)": "first(s ORDER BY s)",
    "last(n)": "last(n ORDER BY n)",
    "any_value(wide)": "any_value(wide ORDER BY wide)",
    "first(DISTINCT d)": "first(d ORDER BY d)",
    "first('k') FILTER (b)": "first('k') FILTER (b)",
    "first(NULL)": "first(NULL)",
    "first(f ORDER BY s DESC NULLS FIRST, x)": "first(f ORDER BY s DESC NULLS FIRST, x, f)",
    "last(ts ORDER BY wide NULLS FIRST, y DESC)": "last(ts ORDER BY wide NULLS FIRST, y DESC, ts)",
    "any_value(b ORDER BY x DESC) FILTER (y > 20)": "any_value(b ORDER BY x DESC, b) FILTER (y > 20)",
    "last(ts::TIMESTAMP_S ORDER BY x)": "last(ts::TIMESTAMP_S ORDER BY x, ts)",
    "first(to_days(x) ORDER BY to_hours(y))": "first(to_days(x) ORDER BY y, x)",
    "arg_max(s, x)": "arg_max(s, x ORDER BY s)",
    "arg_max(x, x)": "max(x)",
    "min_by(x::TINYINT, s) FILTER (b)": "arg_min(x::TINYINT, s ORDER BY x) FILTER (b)",
    "arg_min(x, f ORDER BY y DESC)": "arg_min(x, f ORDER BY y DESC, x)",
    "arg_max(md5(s)::UUID, d)": "arg_max(md5(s)::UUID, d ORDER BY md5(s)::UUID)",
    "arg_max_null(s, y)": "arg_max_null(s, y ORDER BY s)",
    "arg_min_null(d, y)": "arg_min_null(d, y ORDER BY d)",
} | {
    call: call
    for call in (
        "count(DISTINCT (x, y, s))",
        "count(DISTINCT (f, wide)) FILTER (b)",
        "count(DISTINCT CASE WHEN b THEN [x, y] END)",
        "covar_pop(DISTINCT x, y)",
        "regr_count(DISTINCT x, y) FILTER (b)",
    )
}
SMALL = Setup(partitions=2, task_memory=1 << 22, batches=2, row_groups=4, seed=2)


def table(rows, seed=0):
    chance = np.random.default_rng(seed)
    return pa.table({name: each.take(chance.integers(len(each), size=rows)) for name, each in VALUES.items()})


def select(calls, keys="p, q", rest="FROM t GROUP BY ROLLUP (p, q)"):
    return f"SELECT {keys}, {', '.join(f'{call} AS m{at}' for at, call in enumerate(calls))} {rest}"


def by_duckdb(sql, **tables):
    with duckdb.connect() as database:
        for name, rows in tables.items():
            database.register(name, rows)
        return tuples(database.sql(sql).to_arrow_table())


@pytest.mark.parametrize(("rows", "setup"), [(0, PLAIN), (700, PLAIN), (300, SCATTERED)])
def test_they_agree_with_duckdb(rows, setup):
    with mill(setup, t=table(rows)) as engine:
        assert "slow path" not in explain(engine.plan(engine.bind(select(CALLS))))
        assert_same_rows(engine.rows(select(CALLS)), by_duckdb(select(CALLS.values()), t=table(rows)))


@pytest.mark.parametrize("join", ["broadcast", "mesh"])
def test_over_a_join(join):
    calls = {call: CALLS[call] for call in ("arg_max(s, x)", "last(n)", "count(DISTINCT (x, y, s))")}
    tables = {"t": table(300), "u": pa.table({"k": np.arange(60) % 30, "z": np.arange(60) % 7})}
    shape = {"keys": "z, q", "rest": "FROM t JOIN u ON p = k GROUP BY CUBE (z, q)"}
    with mill(Setup(partitions=2, join=join), **tables) as engine:
        found = engine.rows(select(calls, **shape))
    assert_same_rows(found, by_duckdb(select(calls.values(), **shape), **tables))


def test_a_grand_total_of_more_rows_than_a_task_can_hold(monkeypatch):
    """The slow path gathers 32 MiB at this setting, and these measures' arguments have 48 MB."""
    rows = 1_000_000
    sql = (
        "SELECT arg_max(i + 1, -i), last(i + 2 ORDER BY i % 10), any_value(i + 3), "
        "count(DISTINCT (i % 1000, i % 7)) FROM t"
    )
    with mill(Setup(task_memory=1 << 27, row_groups=8), t=pa.table({"i": np.arange(rows)})) as engine:
        assert engine.rows(sql) == [(1, rows + 1, 3, 7000)]
        monkeypatch.setattr(grouping, "STATE_FORMAT", 1)
        with pytest.raises(DataError, match="too many rows"):
            engine.rows(sql + " AS earlier")


@pytest.mark.parametrize("values", [[0, 1], [1, 0]])
def test_equal_values_that_look_different_do_not_show_the_order_of_rows(values):
    zero, month = "if(i = 0, 0.0::DOUBLE, '-0.0'::DOUBLE)", "if(i = 0, to_months(1), to_days(30))"
    sql = f"SELECT first({zero})::VARCHAR, first({month})::VARCHAR, count(DISTINCT ({month}, 1)) FROM t"
    with mill(t=pa.table({"i": values})) as engine:
        assert engine.rows(sql) == [("0.0", "30 days", 1)]


@pytest.mark.slow
@pytest.mark.parametrize("state_format", [1, 2])
def test_a_cube_keeps_the_states_that_it_was_defined_with(state_format, monkeypatch):
    calls = {"sum(x)": "sum(x)", **CALLS, "max(y)": "max(y)"}
    batches = [table(300), table(20, seed=1)]
    with home(SMALL, t=batches[0]) as live:
        with monkeypatch.context() as earlier:
            earlier.setattr(grouping, "STATE_FORMAT", state_format)
            cube = live.define(select(calls))

        def check(rows):
            for key in "pq":
                expected = by_duckdb(select(calls.values(), key, f"FROM t GROUP BY {key}"), t=rows)
                assert_same_rows(tuples(cube.slice(by=[key]).rows), expected)
                merged = cube.slice(by=[key], measures=["m0", "m12"])
                assert_same_rows(tuples(merged.rows), [(row[0], row[1], row[13]) for row in expected])
            assert (merged.answered_from == "rows") == (state_format == 1)

        check(batches[0])
        later = live.put("t", batches[1])
        cube.wait()
        check(pa.concat_tables(batches))
        live.delete("t", later)
        cube.wait()
        check(batches[0])
