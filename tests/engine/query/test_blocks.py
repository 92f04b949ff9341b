"""A bound query has the shape that lets the engine be quick."""

from datetime import UTC, datetime, timedelta

import pytest

from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query import bind_sql
from cubemill.engine.query.model import Origin
from tests.engine.query.interpreter import interpret


@pytest.mark.parametrize(
    "source",
    [
        "sales",
        "(FROM sales)",
        "(FROM sales ORDER BY id)",
        "(WITH t AS (SELECT units AS u, region, id + 1 FROM sales) SELECT u AS units, region FROM t)",
    ],
)
def test_plain_columns_of_one_table_need_no_sql(source, tables):
    [grouping] = bind_sql(f"SELECT region, sum(units) FROM {source} GROUP BY ROLLUP (region)", tables).blocks

    assert (grouping.bare, grouping.where) == (True, None)
    assert grouping.dimensions[0].origin == Origin(input="i0", column="region")
    assert grouping.measures[0].arguments[0].origin == Origin(input="i0", column="units")
    assert [column.name for column in grouping.inputs[0].columns] == ["region", "units"]
    assert [output.sql for output in grouping.outputs] == ["d0", "m0"]


def test_columns_keep_their_origins_in_a_join_and_only_those_read_are_listed(tables):
    sql = "SELECT 1 FROM sales LEFT JOIN (FROM shops WHERE shop > 0) USING (shop) GROUP BY name, paid"
    [grouping] = bind_sql(sql, tables).blocks

    assert not grouping.bare
    assert [dimension.origin for dimension in grouping.dimensions] == [
        None,
        Origin(input="i0", column="paid"),
    ]
    assert [[c.name for c in source.columns] for source in grouping.inputs] == [
        ["shop", "paid"],
        ["shop", "name"],
    ]


@pytest.mark.parametrize(
    ("source", "splittable"),
    [
        ("sales JOIN shops USING (shop)", [True, True]),
        ("sales, shops", [True, True]),
        ("sales LEFT JOIN shops USING (shop)", [True, False]),
        ("sales RIGHT JOIN shops USING (shop)", [False, True]),
        ("sales FULL JOIN shops USING (shop)", [False, False]),
        ("sales SEMI JOIN shops USING (shop)", [True, False]),
        ("sales ANTI JOIN shops USING (shop)", [True, False]),
        ("sales ASOF JOIN shops USING (shop)", [True, False]),
        ("shops a LEFT JOIN (sales JOIN shops b USING (shop)) ON true", [True, False, False]),
        ("sales WHERE EXISTS (FROM shops WHERE shops.shop = sales.shop)", [True, False]),
        ("(SELECT unnest(tags) FROM sales)", [True]),
        ("(FROM sales LIMIT 3), shops", [False, True]),
        ("(SELECT rank() OVER (ORDER BY id) AS r FROM sales) WHERE r > 1", [False]),
        ("(SELECT shop FROM sales UNION ALL SELECT shop FROM shops)", [False, False]),
    ],
)
def test_an_input_is_splittable_just_when_its_parts_add_up(source, splittable, tables):
    [grouping] = bind_sql(f"SELECT count(*) FROM {source}", tables).blocks

    assert [each.splittable for each in grouping.inputs] == splittable


def test_equal_aggregates_are_computed_once(tables):
    sql = "SELECT count(*), count(1), mean(units), avg(sales.units) + 1 FROM sales HAVING AVG(UNITS) > 0"
    [grouping] = bind_sql(sql, tables).blocks

    assert [measure.function for measure in grouping.measures] == ["count_star", "avg"]


def test_a_cte_that_is_read_twice_is_computed_once(tables):
    sql = "WITH t AS (SELECT shop, count(*) AS n FROM sales GROUP BY 1) SELECT sum(a.n * b.n) FROM t a, t b"
    first, second = bind_sql(sql, tables).blocks

    assert [source.block for source in second.inputs] == [first.name, first.name]


def test_an_aggregate_that_depends_on_order_is_ordered_by_its_arguments(tables):
    sql = "SELECT string_agg(region, ',' ORDER BY shop DESC), first(units), sum(units ORDER BY id) FROM sales"
    [grouping] = bind_sql(sql, tables).blocks

    keys = [[(key.expression.origin.column, key.descending) for key in m.order_by] for m in grouping.measures]
    assert keys == [[("shop", True), ("region", False)], [("units", False)], []]


@pytest.mark.parametrize(
    ("having", "thresholds"),
    [
        ("n >= 50 AND 2.5 <= total", [(0, 50), (1, 2.5)]),
        ("n > 2.5 AND total > 7 AND 0 < count(units)", [(0, 3), (1, 7), (2, 1)]),
        ("n BETWEEN 3 AND 9 AND 4 = n", [(0, 3), (0, 4)]),
        ("n >= 50 OR total > 1", [(None, 1)]),
        ("n >= 50 OR total < 1", []),
        ("n <= 50 AND n <> 3 AND NOT n BETWEEN 4 AND 5 AND total > -1 AND n >= 0", []),
        ("count(DISTINCT units) > 2 AND avg(units) > 2 AND n > total AND shop > 1", []),
    ],
)
def test_thresholds(having, thresholds, tables):
    sql = f"SELECT count(*) AS n, sum(price) AS total FROM sales GROUP BY ROLLUP (shop) HAVING {having}"

    found = bind_sql(sql, tables).blocks[0].thresholds
    assert [(each.measure, each.least) for each in found] == thresholds


def test_two_aliases_of_one_column_are_two_keys(database, tables):
    query = bind_sql("SELECT paid AS a, paid AS b FROM sales WHERE paid GROUP BY a, ROLLUP (b)", tables)

    assert set(interpret(query, database)) == {(True, True), (True, None)}


def test_the_clock_is_read_once_at_binding(database, tables):
    before = datetime.now(UTC)
    clocks = "now(), current_timestamp, ago(INTERVAL 1 DAY), current_date, localtime, current_time, age(day)"
    sql = f"SELECT {clocks}, localtimestamp, today() FROM sales LIMIT 1"
    query = bind_sql(sql, tables)
    after = datetime.now(UTC)

    [(now, again, yesterday, today, *_)] = interpret(query, database)
    assert before <= now == again == yesterday + timedelta(days=1) <= after
    assert today == now.date()
    assert [column.type for column in query.columns] == [str(kind) for kind in database.sql(sql).types]
    assert query.reads_clock


def test_a_column_that_has_held_only_nulls_binds():
    table = Table(name="t", version=1, columns=(Column(name="x", type='"NULL"'),), batches={})

    query = bind_sql("SELECT x, count(x), count(DISTINCT x) FROM t GROUP BY ROLLUP (x)", {"t": table})

    assert [column.type for column in query.columns] == ['"NULL"', "BIGINT", "BIGINT"]
