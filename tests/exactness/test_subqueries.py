"""Correlated subqueries that aggregate, against Postgres and against a loop over the outer rows."""

import random
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.lowering import decorrelation
from cubemill.engine.query.parsing import functions, tree
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.reference.compare import assert_same_rows
from tests.support.examples import examples

LINES = Path(__file__).with_name("subqueries.sql").read_text().splitlines()
STATEMENTS = [line for line in LINES if line and not line.startswith("--")]


@pytest.fixture(scope="module")
def data():
    """Both sides have NULL keys, and keys that the other lacks."""
    chance = random.Random(5)

    def column(values, rows):
        return [chance.choice([None, *values]) for _ in range(rows)]

    owners = {
        "id": range(30),
        "k": column(range(8), 30),
        "town": column(["ayr", "bath", "cork"], 30),
        "quota": column(range(6), 30),
    }
    pets = {
        "id": range(60),
        "k": pa.array(column(range(3, 11), 60), pa.int16()),
        "town": column(["bath", "cork", "derby"], 60),
        "age": column(range(7), 60),
        "fee": column([Decimal(cents).scaleb(-2) for cents in range(100, 900, 75)], 60),
    }
    return {"owners": pa.table(owners), "pets": pa.table(pets)}


@pytest.fixture(scope="module")
def oracle(postgres, data):
    postgres.load(**data)
    return postgres


@pytest.fixture(scope="module", params=[PLAIN, SCATTERED], ids=["plain", "scattered"])
def engine(request, data):
    with mill(request.param, **data) as loaded:
        yield loaded


@pytest.mark.parametrize("sql", STATEMENTS)
def test_postgres_agrees(sql, engine, oracle):
    assert_same_rows(engine.rows(sql), oracle.rows(sql))


VALUES = st.none() | st.integers(0, 3)
TESTS = {
    "=": lambda inner, outer: None not in (inner, outer) and inner == outer,
    "<": lambda inner, outer: None not in (inner, outer) and inner < outer,
    "IS NOT DISTINCT FROM": lambda inner, outer: inner == outer,
    "IS DISTINCT FROM": lambda inner, outer: inner != outer,
}


@examples(15)
@given(
    st.lists(VALUES, max_size=6), st.lists(st.tuples(VALUES, VALUES), max_size=8), st.sampled_from([*TESTS])
)
def test_each_outer_row_gets_the_aggregates_of_its_own_rows(outer, inner, test):
    def table(**columns):
        return pa.table({name: pa.array(values, pa.int64()) for name, values in columns.items()})

    expected = []
    for key in outer:
        rows = [x for k, x in inner if TESTS[test](k, key)]
        present = [x for x in rows if x is not None]
        expected.append((key, len(rows), len(set(present)), sum(present) if present else None))

    with mill(o=table(k=outer), t=table(k=[k for k, _ in inner], x=[x for _, x in inner])) as engine:
        aggregates = f"SELECT count(*), count(DISTINCT x), sum(x) FROM t WHERE t.k {test} o.k"
        assert_same_rows(engine.rows(f"SELECT * FROM o, LATERAL ({aggregates})"), expected)


def test_values_that_a_cast_makes_equal_are_counted_together():
    codes = pa.table({"code": ["1", "01", "2"], "big": [2**53, 2**53 + 1, 0]})
    with mill(o=pa.table({"n": [1], "real": [2.0**53]}), t=codes) as engine:
        by_text, by_float = (f"(SELECT count(*) FROM t WHERE {test})" for test in ("code = n", "big = real"))

        assert engine.rows(f"SELECT {by_text}, {by_float} FROM o") == [(2, 2)]


def test_every_aggregate_of_no_rows_is_known():
    checked = set()
    with duckdb.connect() as connection:
        for name in set(functions.aggregates().values()) & functions.ALLOWED:
            for arguments in ("", "x", "x, x", "x > 0", "x, 0.5"):
                try:
                    [(value,)] = connection.sql(f"SELECT {name}({arguments}) FROM range(0) t(x)").fetchall()
                except duckdb.Error:
                    continue
                corrected = decorrelation.of_no_rows(tree.call(name), null := tree.literal(None))
                assert value == (None if corrected is null else 0), name
                checked.add(name)
                break
    assert checked > {"count", "entropy", "list", "median", "regr_count", "sum"}


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("SELECT (SELECT sum(o.k) FROM pets LIMIT 1) FROM owners o", "must read a column of that subquery"),
        (
            "SELECT 1 FROM owners o WHERE 1 IN "
            "(SELECT count(*) FROM pets WHERE k = o.k GROUP BY GROUPING SETS ((), ()))",
            "cannot repeat the empty grouping set",
        ),
        (
            "SELECT (SELECT count(*) FROM pets WHERE age < o.k) FROM (FROM (FROM owners LIMIT 3)) o",
            "nested LIMIT",
        ),
        (
            "SELECT (SELECT count(*) FROM pets WHERE DATE '2021-02-01' + term > DATE '2021-03-01' + k) "
            "FROM (SELECT to_months(k) + to_days(quota) AS term FROM owners) o",
            "outer INTERVAL column",
        ),
    ],
)
def test_what_cannot_be_decorrelated_is_refused(sql, cause, engine):
    with pytest.raises(InvalidRequest, match=cause):
        engine.bind(sql)
