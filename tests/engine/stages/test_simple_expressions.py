"""Expressions that the scan evaluates by itself, against Python's own calendar and arithmetic."""

import operator
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Expression, Input
from cubemill.engine.stages.joins.evaluation import values_over
from cubemill.engine.stages.scan.simple_expressions import simple_values

ROWS = 20_000
MEMORY = 1 << 30


def evaluate(sql, result_type, values, column_type, evaluator=simple_values):
    source = Input(name="i0", table="t", columns=(Column(name="x", type=column_type),), splittable=True)
    expression = Expression(sql=sql, type=result_type)
    found = evaluator([expression], source, pa.record_batch({"x": values}), MEMORY)
    return found[expression].to_pylist() if found else None


def moments(chance, start, zone=None):
    """Many lie on a midnight, or a microsecond before one."""
    days, times = chance.integers(0, 90, ROWS), chance.choice([-1, 0, 1, 40_000_000_000], ROWS)
    found = [
        start + timedelta(int(day), microseconds=int(time)) for day, time in zip(days, times, strict=True)
    ]
    return [None if at % 9 == 0 else each.replace(tzinfo=zone) for at, each in enumerate(found)]


@pytest.mark.parametrize("start", [datetime(1969, 11, 20), datetime(2023, 12, 20)], ids=["epoch", "leap day"])
@pytest.mark.parametrize("zone", [None, UTC])
@pytest.mark.parametrize(
    ("sql", "kind", "expected"),
    [
        ("CAST(i0.x AS DATE)", "DATE", lambda at: at.date()),
        ("CAST(date_trunc('month', i0.x) AS DATE)", "DATE", lambda at: at.date().replace(day=1)),
        ("date_part('ISODOW', i0.x)", "BIGINT", lambda at: at.isoweekday()),
        ("week(i0.x)", "BIGINT", lambda at: at.isocalendar().week),
        ("CAST(CAST(i0.x AS DATE) AS VARCHAR)", "VARCHAR", lambda at: at.date().isoformat()),
    ],
)
def test_a_calendar_expression_is_right_for_every_row(chance, start, zone, sql, kind, expected):
    values = moments(chance, start, zone)
    column = pa.array(values, pa.timestamp("us", "UTC" if zone else None))
    found = evaluate(sql, kind, column, "TIMESTAMP WITH TIME ZONE" if zone else "TIMESTAMP")
    assert found == [each and expected(each) for each in values]


@pytest.mark.parametrize(
    "sql",
    [
        "date_trunc('hour', i0.x)",
        "CAST(i0.x AS VARCHAR)",
        "CAST(i0.x + INTERVAL 5 HOUR AS DATE)",
        "CAST(timezone('Asia/Kolkata', i0.x) AS DATE)",
        "CAST(CAST(i0.x AS TIMESTAMP_S) AS DATE)",
    ],
)
def test_an_expression_that_sees_the_time_of_day_is_left_to_duckdb(chance, sql):
    assert evaluate(sql, "VARCHAR", pa.array(moments(chance, datetime(2024, 1, 1))), "TIMESTAMP") is None


def test_infinity_is_left_to_duckdb():
    values = pa.array([2**63 - 1] * ROWS, pa.timestamp("us"))
    assert evaluate("year(i0.x)", "BIGINT", values, "TIMESTAMP", values_over) == [None] * ROWS


def test_a_cast_cannot_fail_on_a_day_that_no_row_has():
    values = pa.array([datetime(2023, 1, 5), datetime(2024, 1, 6)] * (ROWS // 2))
    sql = "CAST(dayofyear(i0.x) AS TINYINT)"
    assert evaluate(sql, "TINYINT", values, "TIMESTAMP", values_over) == [5, 6] * (ROWS // 2)


@pytest.mark.parametrize("constant", [0, 2, 999_999_999])
@pytest.mark.parametrize(
    ("sign", "compare"),
    [
        ("=", operator.eq),
        ("!=", operator.ne),
        ("<", operator.lt),
        ("<=", operator.le),
        (">", operator.gt),
        (">=", operator.ge),
    ],
)
def test_a_number_is_compared_with_an_integer(sign, compare, constant):
    decimals = [None, *map(Decimal, ["-2", "0", "0.01", "1.99", "2", "2.01"])]
    for values, kind, name in (
        (decimals, pa.decimal128(12, 2), "DECIMAL(12,2)"),
        ([None, -128, 0, 2, 127], pa.int8(), "TINYINT"),
    ):
        values *= ROWS // 4
        found = evaluate(f"(i0.x {sign} {constant})", "BOOLEAN", pa.array(values, kind), name)
        assert found == [None if each is None else compare(each, constant) for each in values]


@pytest.mark.parametrize(
    ("kind", "name", "number"),
    [(pa.int64(), "BIGINT", int), (pa.decimal128(12, 2), "DECIMAL(12,2)", Decimal)],
)
def test_a_filter_blanks_the_rows_that_fail_or_are_unknown(kind, name, number):
    values = [None if each is None else number(each) for each in (None, -1, 2, 3, 40)] * ROWS
    found = evaluate("CASE WHEN (i0.x > 2) THEN i0.x END", name, pa.array(values, kind), name)
    assert found == [None, None, None, 3, 40] * ROWS


@pytest.mark.parametrize(
    "sql",
    [
        "CASE WHEN i0.x > 2 THEN i0.x ELSE 0 END",
        "CASE WHEN i0.x > 2 THEN i0.x WHEN i0.x < 1 THEN i0.x END",
        "CASE WHEN i0.x > 2 THEN -i0.x END",
        "CASE WHEN i0.x IS DISTINCT FROM 2 THEN i0.x END",
    ],
)
def test_any_other_case_is_left_to_duckdb(sql):
    assert evaluate(sql, "BIGINT", pa.array(range(ROWS)), "BIGINT") is None
