"""A join that declares no relationship gives SQL's figures, with a warning if it really repeats rows."""

import numpy as np
import pyarrow as pa
import pytest

from cubemill.engine.planner import plan_query
from cubemill.engine.query.analysis.join_sides import later_side
from cubemill.engine.stages import run_plan
from cubemill.engine.stages.joins.repeated_keys import KeyScanner, TooManyScans
from cubemill.runtime import cache
from tests.exactness.home import home
from tests.exactness.mill import SCATTERED, Setup, mill

TABLES = {
    "orders": pa.table({"id": [1, 2, 3, None, None], "buyer": [1, 1, 2, 2, 3], "shipping": [5, 7, 9, 1, 1]}),
    "lines": pa.table({"id": [1, 1, 2, None, None], "n": [1, 2, 1, 1, 1], "units": [3, 4, 5, 6, 7]}),
    "customers": pa.table({"buyer": [1, 2, 9, 9], "credit": [10, 20, 30, 40]}),
    "rates": pa.table({"buyer": [1, 1], "since": [0, 6], "until": [6, 99], "rate": [1, 2]}),
}
LINES = "orders JOIN lines USING (id)"


@pytest.fixture(scope="module")
def warnings_of():
    with mill(SCATTERED, **TABLES) as engine:
        numbers = iter(range(1000))

        def run(sql):
            plan = plan_query(
                engine.bind(sql), engine.tables, engine.options, engine.resources, cube=False, warn=True
            )
            return run_plan(plan, engine.store, f"warned/{next(numbers)}/").warnings

        yield run


@pytest.mark.parametrize(
    ("sql", "words"),
    [
        (
            f"SELECT sum(shipping) AS freight, sum(units) AS sold FROM {LINES}",
            'lines repeats rows, so "freight" counts',
        ),
        (f"SELECT avg(shipping) AS a, count(*) AS b, a / 2 AS c FROM {LINES}", '"a", "b" and "c" count'),
        (f"SELECT buyer, count(buyer) AS a FROM {LINES} GROUP BY 1 ORDER BY 2 LIMIT 1", 'so "a" counts'),
        (f"SELECT buyer FROM {LINES} GROUP BY 1 HAVING sum(shipping) > 1", "so sum(orders.shipping) counts"),
        (f"SELECT max(a) FROM (SELECT sum(shipping) AS a FROM {LINES} GROUP BY id)", "sum(orders.shipping)"),
        (
            "SELECT sum(shipping) FROM lines l, orders o WHERE o.id = l.id",
            "lines has several rows with id = 1.",
        ),
        ("SELECT sum(shipping) FROM orders FULL JOIN lines USING (id)", "id = 1."),
        (
            "SELECT sum(credit) FROM orders LEFT JOIN customers USING (buyer)",
            "orders has several rows with buyer = 1",
        ),
        (f"SELECT sum(units) FROM {LINES} JOIN rates USING (buyer)", "The join of orders with rates"),
        ("SELECT sum(shipping) FROM orders JOIN rates USING (buyer) WHERE shipping >= since", "buyer = 1"),
        ("SELECT sum(shipping * rate) AS due FROM orders JOIN rates USING (buyer)", "rates has several rows"),
        (f"SELECT sum(CASE WHEN units > 1 THEN shipping ELSE 0 END) AS a FROM {LINES}", 'so "a" counts'),
        (f"SELECT sum(shipping) FROM {LINES} WHERE shipping > 8 OR units > 1", "id = 1"),
    ],
)
def test_a_join_that_repeats_rows_is_named_with_its_measures(warnings_of, sql, words):
    [warning] = warnings_of(sql)
    assert words in warning


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT sum(units), sum(units * shipping), max(shipping), count(DISTINCT buyer) FROM {LINES}",
        f"SELECT sum(shipping) FROM {LINES} WHERE n = 1",
        f"SELECT sum(shipping) FROM {LINES} WHERE shipping > 5",
        "SELECT sum(shipping) FROM orders LEFT JOIN lines USING (id) WHERE abs(n) = 1",
        "SELECT sum(shipping) FROM orders o LEFT JOIN lines l ON o.id = l.id AND o.shipping > 5",
        "SELECT sum(shipping), count(*) FROM orders JOIN customers USING (buyer)",
        "SELECT count(*) FROM orders JOIN rates USING (buyer) WHERE shipping BETWEEN since AND until - 1",
        "SELECT sum(shipping) FROM orders SEMI JOIN lines USING (id)",
        "SELECT sum(shipping) FROM orders WHERE id IN (SELECT id FROM lines)",
        "SELECT sum(shipping) FROM orders JOIN (SELECT id FROM lines GROUP BY id) USING (id)",
        f"SELECT max(a) FROM (SELECT sum(shipping) AS a FROM {LINES} GROUP BY n)",
        "SELECT sum(a.units) FROM lines a JOIN lines b USING (id, n)",
    ],
)
def test_a_join_that_repeats_none_of_a_measures_rows_is_not(warnings_of, sql):
    assert warnings_of(sql) == ()


def test_a_cubes_warning_comes_and_goes_with_its_rows():
    def customers(*buyers):
        return pa.table({"buyer": buyers, "credit": [1] * len(buyers)})

    def orders(buyer):
        return pa.table({"id": [8], "buyer": [buyer], "shipping": [2]})

    with home(Setup(refresh="incremental"), orders=TABLES["orders"], customers=customers(1, 2)) as server:
        live = server.define("SELECT sum(shipping) AS freight FROM orders JOIN customers USING (buyer)")

        def state():
            """The figure, whether it has a warning, and whether the refresh read any keys for that."""
            [(freight,)] = live.refresh()
            [check] = live.ask(lambda session, _: cache.plan_of(live.job)).checks.fan_outs
            assert live.job.refresh == "incremental"
            return freight, bool(live.manifest.warnings), check.scans is not None

        assert not live.manifest.warnings
        server.put("orders", orders(1))
        assert state() == (24, False, False)
        server.put("customers", customers(5, 5))
        assert state() == (24, False, True)
        server.put("orders", orders(5), "five")
        assert state() == (28, True, True)
        server.put("orders", orders(2))
        assert state() == (30, True, False)
        server.delete("orders", "five")
        assert state() == (26, False, True)


def test_a_measure_of_two_tables_has_a_warning_only_while_both_repeat_the_key():
    prices = pa.table({"buyer": [1, 2], "rate": [1, 2]})
    with home(Setup(refresh="incremental"), orders=TABLES["orders"], prices=prices) as server:
        live = server.define("SELECT sum(shipping * rate) AS due FROM orders JOIN prices USING (buyer)")
        server.put("orders", TABLES["orders"])
        assert live.refresh() == [(64,)] and not live.manifest.warnings
        assert not any(each.scans for each in live.ask(lambda *_: cache.plan_of(live.job)).checks.fan_outs)
        server.put("prices", prices[:1], "again")
        assert live.refresh() == [(88,)]
        [warning] = live.manifest.warnings
        assert '"due"' in warning and "prices has several rows with buyer = 1" in warning
        server.delete("prices", "again")
        assert live.refresh() == [(64,)] and not live.manifest.warnings


@pytest.mark.parametrize("kind", [pa.int64(), pa.string()])
def test_one_repeat_among_more_keys_than_fit_in_memory_is_found(kind):
    keys = np.random.default_rng(0).permutation(300_000)
    spec = {"from": "a", "joins": [{"table": "b", "on": {"k": "k"}, "relationship": "many_to_one"}]}
    with mill(
        a=pa.table({"k": pa.array([1]).cast(kind)}), b=pa.table({"k": pa.array(keys).cast(kind)})
    ) as engine:
        query = engine.bind(spec | {"measures": {"n": "count(*)"}})
        side, memory = later_side(query.cube_grouping, query.joins[0]), 4 << 20
        assert KeyScanner(engine.store, memory).repeated_key(side, engine.tables["b"]) is None
        engine.add_batch("b", pa.table({"k": pa.array([123_456]).cast(kind)}))
        assert "123456" in KeyScanner(engine.store, memory).repeated_key(side, engine.tables["b"])
        with pytest.raises(TooManyScans):
            KeyScanner(engine.store, memory, most_scans=2).repeated_key(side, engine.tables["b"])
