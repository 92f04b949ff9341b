"""Blocks that run whole in one task give what the distributed plans give, and what Postgres does."""

import math
import random
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError
from cubemill.engine.planner import explain, single_task
from cubemill.engine.stages.in_process import run_to_end
from tests.exactness import test_subqueries
from tests.exactness.home import home
from tests.exactness.mill import Setup, mill, tuples
from tests.reference.compare import assert_same_rows

LINES = Path(__file__).with_name("reductions.sql").read_text().splitlines()
STATEMENTS = [line for line in LINES if line and not line.startswith("--")]
IN_PIECES = Setup(batches=3, row_groups=3, seed=2)


@pytest.fixture(autouse=True)
def however_few_rows(monkeypatch):
    monkeypatch.setattr(single_task, "LEAST_ROWS", 0)


@pytest.fixture(scope="module")
def data():
    chance = random.Random(3)

    def column(values, rows):
        return [chance.choice([None, *values]) for _ in range(rows)]

    owners = {
        "id": range(30),
        "k": column(range(-4, 30), 30),
        "town": column(["ayr", "bath", "cork"], 30),
        "quota": column(range(6), 30),
    }
    pets = {
        "id": range(200),
        "k": pa.array(column(range(-9, 40), 200), pa.int32()),
        "town": column(["bath", "cork", "derby"], 200),
        "age": column(range(7), 200),
        "fee": column([Decimal(cents).scaleb(-2) for cents in range(-200, 900, 75)], 200),
    }
    return {"owners": pa.table(owners), "pets": pa.table(pets)}


@pytest.fixture(scope="module")
def oracle(postgres, data):
    postgres.load(**data)
    return postgres


@pytest.fixture(scope="module")
def engine(data):
    with mill(IN_PIECES, **data) as loaded:
        yield loaded


def run(engine, sql):
    plan, result = run_to_end(engine.plan(engine.bind(sql)), engine.store, f"jobs/{hash(sql)}/")
    return plan, tuples(engine.read(result))


def runs_whole(plan):
    gave_up = any(profile.gave_up for profile in plan.profiles.values())
    return not gave_up and any(stage.work.kind == "whole" for stage in plan.stages)


@pytest.mark.parametrize("sql", STATEMENTS)
def test_reducing_inputs_loses_no_row(sql, engine, oracle):
    plan, rows = run(engine, sql)

    assert runs_whole(plan), explain(plan)
    assert_same_rows(rows, oracle.rows(sql))


@pytest.mark.parametrize("sql", test_subqueries.STATEMENTS)
def test_correlated_subqueries(sql, engine, oracle):
    assert_same_rows(engine.rows(sql), oracle.rows(sql))


def joined(values, sql, setup=IN_PIECES):
    with mill(setup, t=pa.table({"k": [1] * len(values), "x": values}), d=pa.table({"k": [1, 2]})) as engine:
        return run(engine, sql.replace("FROM t", "FROM t JOIN d ON t.k = d.k AND d.k < 2"))


def test_a_float_key_has_one_zero_and_one_nan():
    plan, rows = joined([-0.0, -0.0, math.nan, -math.nan], "SELECT x, count(*) FROM t GROUP BY x ORDER BY x")

    assert runs_whole(plan)
    assert repr(rows) == "[(0.0, 2), (nan, 2)]"


def test_a_sum_is_exact_even_if_duckdb_overflows_on_the_way():
    big = 10**38 - 1
    values = pa.array([big, big, big, -big, -big, -big + 5], pa.decimal128(38, 0))

    plan, rows = joined(values, "SELECT sum(x) FROM t", Setup())

    assert rows == [(5,)]
    assert "one task gave up" in explain(plan)


def test_a_sum_of_over_38_digits_is_an_error():
    with pytest.raises(DataError, match="38 digits"):
        joined(pa.array([6 * 10**37] * 2, pa.decimal128(38, 0)), "SELECT sum(CAST(x AS HUGEINT)) FROM t")


@pytest.mark.parametrize("measure", ["first(x)", "mode(x)", "string_agg(CAST(x AS VARCHAR))"])
def test_measures_that_depend_on_order_stay_in_our_engine(measure):
    plan, rows = joined([2, 1], f"SELECT {measure} FROM t", Setup())

    assert not runs_whole(plan)
    assert rows in ([(1,)], [("1,2",)])


def test_rows_that_outgrow_the_task_are_distributed():
    pairs = "SELECT a.x, b.x AS y, count(*) AS n FROM t a, t b GROUP BY 1, 2"
    sql = f"SELECT count(*), max(n) FROM ({pairs}) WHERE x + y > 0"
    with mill(Setup(task_memory=1 << 20), t=pa.table({"x": np.arange(300)})) as engine:
        plan, rows = run(engine, sql)

    assert rows == [(300 * 300 - 1, 1)]
    assert "did not fit its memory" in explain(plan)


def test_a_union_with_floats_is_not_reduced_as_integers():
    tables = {"t": pa.table({"k": [2**53 + 1, 2**53 + 9]}), "d": pa.table({"k": [2**53]})}
    both = "SELECT k FROM t UNION ALL SELECT CAST(0.5 AS DOUBLE)"
    with mill(**tables) as engine:
        assert engine.rows(f"SELECT count(*) FROM ({both}) u JOIN d ON u.k = d.k") == [(1,)]


def test_batches_with_narrower_or_missing_columns_are_read_as_the_table_is_now():
    def cents(values, digits, scale):
        return pa.array(map(Decimal, values), pa.decimal128(digits, scale))

    with mill(d=pa.table({"k": [1, 2]})) as engine:
        engine.add_batch(
            "t", pa.table({"k": pa.array([1, 9], pa.int16()), "x": cents(["-1.5", "7.0"], 3, 1)})
        )
        engine.add_batch(
            "t", pa.table({"k": [1, 8], "x": cents(["-0.25", "3.00"], 12, 2), "note": ["a", "b"]})
        )
        plan, rows = run(engine, "SELECT x, note FROM t JOIN d USING (k) ORDER BY x")

    assert runs_whole(plan)
    assert rows == [(Decimal("-1.5"), None), (Decimal("-0.25"), "a")]


def test_a_slice_of_one_side_of_a_self_join_leaves_the_other_side_whole():
    sql = (
        "WITH sizes AS (SELECT k, count(*) AS n FROM t GROUP BY k) "
        "SELECT a.k, a.n, count(DISTINCT b.k) AS peers FROM sizes a JOIN sizes b ON a.n = b.n "
        "WHERE a.k >= 30 GROUP BY a.k, a.n"
    )
    with home(Setup(index=False), t=pa.table({"k": np.arange(200) % 40})) as served:
        found = served.define(sql).slice(by=["n"], where={"k": {"gte": 31, "lte": 33}})

    assert found.answered_from == "rows"
    assert tuples(found.rows) == [(5, 40)]
