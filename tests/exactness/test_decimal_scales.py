"""Values that must share a type keep their decimal places, where DuckDB alone would round them."""

from decimal import Decimal

import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError
from tests.exactness.home import home
from tests.exactness.mill import SCATTERED, mill, tuples

PRICE, RATE = Decimal("10.25"), Decimal("0.1234")
ROWS = pa.table(
    {
        "k": [1, 2],
        "price": pa.array([PRICE, None], pa.decimal128(12, 2)),
        "wide": pa.array([Decimal("0.12"), None], pa.decimal128(38, 2)),
        "rate": pa.array([RATE, RATE], pa.decimal128(8, 4)),
    }
)
SUMS = "(SELECT k, sum(price) AS total, max(rate) AS rate FROM t GROUP BY k)"


@pytest.fixture(scope="module")
def engine():
    with mill(SCATTERED, t=ROWS) as made:
        yield made


@pytest.mark.parametrize(
    ("sql", "values"),
    [
        ("SELECT coalesce(sum(price), max(rate)) FROM t GROUP BY k", [PRICE, RATE]),
        ("SELECT ifnull(sum(price), 0.1234) FROM t GROUP BY k", [PRICE, RATE]),
        (
            "SELECT CASE WHEN k = 1 THEN sum(price) + k ELSE max(rate) END FROM t GROUP BY k",
            [PRICE + 1, RATE],
        ),
        ("SELECT CASE k WHEN 0 THEN sum(k) WHEN 1 THEN 0.5 ELSE 0.1234 END FROM t GROUP BY k", [0.5, RATE]),
        ("SELECT if(k = 1, total, rate) FROM " + SUMS, [PRICE, RATE]),
        ("SELECT least(total, rate) FROM " + SUMS, [RATE, RATE]),
        ("SELECT greatest(wide, rate) FROM t", [RATE, RATE]),
        ("SELECT [wide, rate][2] FROM t", [RATE, RATE]),
        ("SELECT sum(coalesce(wide, rate)) FROM t", [Decimal("0.2434")]),
        ("SELECT coalesce(wide, rate) AS x FROM t GROUP BY x ORDER BY x", [Decimal("0.12"), RATE]),
        ("SELECT coalesce(sum(price) OVER (PARTITION BY k), rate) FROM t", [PRICE, RATE]),
        ("SELECT coalesce((SELECT sum(price) FROM t u WHERE u.k = t.k), rate) FROM t", [PRICE, RATE]),
        ("SELECT coalesce(sum(price) * grouping(k), max(rate)) FROM t GROUP BY ROLLUP (k)", [0, RATE, PRICE]),
        ("SELECT coalesce(coalesce(wide, 0.125), rate) FROM t", [Decimal("0.12"), 0.125]),
        ("SELECT sum(price) FROM t UNION ALL SELECT max(rate) FROM t", [PRICE, RATE]),
        ("SELECT wide FROM t WHERE k = 1 UNION SELECT rate FROM t ORDER BY 1", [Decimal("0.12"), RATE]),
        ("SELECT 0.1234 AS x UNION ALL BY NAME SELECT sum(price) AS x FROM t", [PRICE, RATE]),
        ("SELECT rate FROM t EXCEPT SELECT wide FROM t", [RATE]),
        ("SELECT wide FROM t INTERSECT SELECT rate FROM t", []),
        ("SELECT k FROM t WHERE wide IN (SELECT rate FROM t)", []),
        ("SELECT k FROM t WHERE rate = ANY (SELECT wide FROM t)", []),
        ("SELECT x FROM (VALUES (10.25::DECIMAL(38, 2)), (0.1234)) v(x)", [PRICE, RATE]),
        ("SELECT coalesce(x, 0.1234) FROM (VALUES (10.25::DECIMAL(38, 2)), (NULL)) v(x)", [PRICE, RATE]),
        (
            f"SELECT x FROM t, LATERAL (SELECT coalesce(total, t.rate) x FROM {SUMS} s WHERE s.k = t.k)",
            [PRICE, RATE],
        ),
        (
            "SELECT x FROM (SELECT sum(price) x FROM t) FULL JOIN (SELECT max(rate) x FROM t) USING (x)",
            [PRICE, RATE],
        ),
    ],
)
def test_no_branch_is_rounded(engine, sql, values):
    assert sorted(value for (value,) in engine.rows(sql)) == sorted(values)


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        ("coalesce(wide, rate)", "DECIMAL(38,4)"),
        ("coalesce(wide, 0)", "DECIMAL(38,2)"),
        ("coalesce(wide, 0.5000)", "DECIMAL(38,2)"),
        ("coalesce(wide, price)", "DECIMAL(38,2)"),
        ("coalesce(price, rate)", "DECIMAL(14,4)"),
        ("coalesce(wide, rate, 1e0)", "DOUBLE"),
        ("list_transform([price], lambda p: coalesce(p, price))", "DECIMAL(12,2)[]"),
    ],
)
def test_a_type_changes_only_if_it_would_round(engine, value, kind):
    assert [column.type for column in engine.bind(f"SELECT {value} FROM t").columns] == [kind]


def test_a_value_that_no_longer_fits_is_an_error(engine):
    with pytest.raises(DataError, match=r"DECIMAL\(38,4\)"):
        engine.rows(f"SELECT coalesce(({'9' * 35} + k)::DECIMAL(38, 2), rate) FROM t")


def test_a_cube_s_measures_and_formulas_are_not_rounded():
    measures = {
        "total": "sum(price)",
        "least": "min(rate)",
        "either": "coalesce(total, least)",
        "each": {"per": "k", "inner": "sum(coalesce(wide, rate))", "outer": "max"},
    }
    with home(t=ROWS) as place:
        cube = place.define({"from": "t", "dimensions": ["k"], "measures": measures})
        found = tuples(cube.slice(by=["k"], measures=["either", "each"]).rows)
    assert found == [(1, PRICE, Decimal("0.12")), (2, RATE, RATE)]
