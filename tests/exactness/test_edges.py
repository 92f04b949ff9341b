"""Small cases, with their answers, at the places where cube engines tend to go wrong."""

import json
from datetime import date
from decimal import Decimal
from pathlib import Path

import duckdb
import pytest

from cubemill.engine.errors import DataError
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.reference.compare import assert_same_rows

CASES = [json.loads(line) for line in Path(__file__).with_name("edges.jsonl").read_text().splitlines()]


def typed(table):
    with duckdb.connect(config={"threads": 1}) as connection:
        columns = ", ".join(f'"{name}" {kind}' for name, kind in table["columns"])
        connection.execute(f"SET TimeZone = 'UTC'; CREATE TABLE t ({columns})").fetchall()
        for row in table["rows"]:
            connection.execute(f"INSERT INTO t VALUES ({', '.join('?' * len(row))})", row).fetchall()
        return connection.sql("FROM t").to_arrow_table()


def from_json(value, like):
    """JSON holds dates, decimals and NaN as strings."""
    if not isinstance(value, str):
        return value
    return {date: date.fromisoformat, Decimal: Decimal, float: float, int: int}.get(like, str)(value)


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED], ids=["plain", "scattered"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_edge(case, setup):
    with mill(setup, **{name: typed(table) for name, table in case["tables"].items()}) as engine:
        if "error" in case:
            with pytest.raises(DataError):
                engine.rows(case["sql"])
            return
        rows = engine.rows(case["sql"])

    types = [next((type(v) for v in column if v is not None), None) for column in zip(*rows, strict=True)]
    expected = [[from_json(*pair) for pair in zip(row, types, strict=True)] for row in case["expected"]]
    assert_same_rows(rows, expected, ordered=case["ordered"])
