"""A spec means the SQL that the docs say it does."""

import statistics

import pyarrow as pa
import pytest

from cubemill.engine.errors import InvalidRequest, Position
from cubemill.engine.query import Spec, bind_spec
from tests.engine.query.interpreter import interpret
from tests.exactness.mill import mill
from tests.reference.compare import assert_same_rows

DATE = {"name": "date", "levels": [{"name": "month", "sql": "month(day)"}, "day"]}
BASE = {"from": "sales", "dimensions": ["region", DATE], "measures": {"n": "count(*)"}}


def bind(tables, **fields):
    return bind_spec(Spec.model_validate(BASE | fields), tables)


@pytest.mark.parametrize(
    ("fields", "sets"),
    [
        ({}, "CUBE (region), ROLLUP (month, day)"),
        ({"kind": "rollup"}, "ROLLUP (region, month, day)"),
        ({"max_dimensions": 1}, "GROUPING SETS ((), (region), (month), (month, day))"),
        ({"mandatory": ["month"]}, "CUBE (region), month, ROLLUP (day)"),
        ({"mandatory": ["date"]}, "CUBE (region), month, day"),
        ({"mandatory": ["region"], "max_dimensions": 1}, "region, ROLLUP (month, day)"),
        ({"joint": [["date", "region"]], "max_dimensions": 1}, "CUBE ((region, month, day))"),
        ({"max_dimensions": 9}, "CUBE (region), ROLLUP (month, day)"),
        (
            {"grouping_sets": [["month", "region"], ["day"], ["date"], []]},
            "GROUPING SETS ((region, month), (month, day), ())",
        ),
    ],
)
def test_cuboids(fields, sets, database, tables):
    query = bind(tables, **fields)

    sql = f"""
        SELECT region, month(day) AS month, day, count(*), grouping(region, month, day)
        FROM sales GROUP BY {sets}"""
    assert [column.name for column in query.columns] == ["region", "month", "day", "n", "grouping_id"]
    assert_same_rows(interpret(query, database), database.sql(sql).fetchall())
    assert len(query.blocks) == 1


def test_joins_filters_and_measures_that_name_others(database, tables):
    query = bind(
        tables,
        joins=[
            {"table": "shops", "on": {"shop": "shop"}, "type": "left"},
            {"table": "shops", "as": "twin", "on": {"sales.id": "shop"}},
        ],
        where="paid OR units > 5 -- a comment",
        dimensions=["region", {"name": "twin", "sql": "twin.name"}, "shops.name"],
        measures={"n": "count(*)", "units": "sum(units)", "half": "n / 2"},
        having="units > 6",
    )

    sql = """
        SELECT sales.region, twin.name, shops.name, count(*), sum(units), count(*) / 2, grouping()
        FROM sales LEFT JOIN shops USING (shop) JOIN shops AS twin ON id = twin.shop
        WHERE paid OR units > 5 GROUP BY CUBE (1, 2, 3) HAVING sum(units) > 6"""
    expected = database.sql(sql).fetchall()
    assert expected
    assert_same_rows(interpret(query, database), expected)


@pytest.mark.parametrize("name", ["sales", "SHOPS", "units", "name"])
@pytest.mark.parametrize(
    ("measure", "sql"),
    [("sum(units)", "sum(units)"), ({"per": "id", "inner": "max(units)", "outer": "max"}, "max(units)")],
)
def test_a_formula_names_a_measure_that_is_called_like_a_table_or_a_column(
    name, measure, sql, database, tables
):
    measures = {name: measure, "price": f"{name} + 1", "each": f"sum(price) / price - sum(units) * {name}"}
    joins = [{"table": "shops", "on": {"id": "shop"}, "type": "left"}]
    query = bind(tables, joins=joins, dimensions=["paid"], measures=measures, having=f"{name} > 0")

    expected = f"""
        SELECT paid, {sql}, {sql} + 1, sum(price) / ({sql} + 1) - sum(units) * {sql}, grouping(paid)
        FROM sales LEFT JOIN shops ON id = shops.shop GROUP BY CUBE (paid)"""
    assert_same_rows(interpret(query, database), database.sql(expected).fetchall())


def test_a_formula_names_a_dimension_before_a_table_and_a_grouped_column_before_a_measure(database, tables):
    dimensions = [{"name": "sales", "sql": "id % 2"}, {"name": "size", "sql": "units"}]
    measures = {"units": "count(*)", "both": "count(*) + sales + 100 * units"}
    query = bind(tables, dimensions=dimensions, measures=measures, grouping_sets=[["sales", "size"]])

    sql = "SELECT id % 2, units, count(*), count(*) + id % 2 + 100 * units, 0 FROM sales GROUP BY 1, 2"
    assert_same_rows(interpret(query, database), database.sql(sql).fetchall())


def test_a_join_key_with_one_name_needs_no_table(tables):
    query = bind(
        tables, joins=[{"table": "shops", "on": {"shop": "shop"}}], measures={"n": "count(DISTINCT shop)"}
    )

    assert query.blocks[0].measures[0].arguments[0].origin.input == "i0"


@pytest.mark.parametrize(
    ("outer", "call"),
    [
        ("var_samp", "var_samp(x)"),
        ("MEAN", "avg(x)"),
        ("quantile_cont(inner, 0.9)", "quantile_cont(x, 0.9)"),
        ("count(DISTINCT inner)", "count(DISTINCT x)"),
    ],
)
def test_a_two_level_measure_takes_its_inner_aggregate_afresh_in_each_cell(outer, call, database, tables):
    measures = {"spread": {"per": "shop", "inner": "sum(units)", "outer": outer}, "n": "count(*)"}
    query = bind(tables, dimensions=["paid"], measures=measures, where="shop IS NOT NULL")

    sql = f"""
        SELECT paid, {call}, sum(n), g FROM (
            SELECT paid, grouping(paid) AS g, sum(units) AS x, count(*) AS n FROM sales
            WHERE shop IS NOT NULL GROUP BY shop, ROLLUP (paid)) GROUP BY paid, g"""
    assert_same_rows(interpret(query, database), database.sql(sql).fetchall())


def test_names_are_text(database, tables):
    names = ["a b", 'x"; --', "t.u", "'), 1 FROM shops --", "grouping_id"]
    query = bind(
        tables,
        **{"from": 'odd "table'},
        dimensions=names[:3],
        measures={names[3]: "count(*)"},
        max_dimensions=0,
    )

    assert [column.name for column in query.columns] == names
    assert interpret(query, database) == [(None, None, None, 2, 7)]


def test_a_spec_needs_only_dimensions_or_only_measures(database, tables):
    assert interpret(bind(tables, dimensions=[]), database) == [(40, 0)]
    assert set(interpret(bind(tables, dimensions=["paid"], measures={}), database)) == {
        (True, 0),
        (False, 0),
        (None, 1),
    }


def test_a_spec_comes_back_from_its_json():
    spec = Spec.model_validate(BASE | {"joins": [{"table": "shops", "as": "s", "on": {"shop": "shop"}}]})

    assert Spec.model_validate_json(spec.model_dump_json()) == spec
    assert spec.model_dump()["from"] == "sales"


def two_level(**fields):
    return {"measures": {"m": {"per": "shop", "inner": "sum(units)", "outer": "max"} | fields}}


@pytest.mark.parametrize(
    ("fields", "field", "message"),
    [
        ({"from": "sails"}, "from", 'Did you mean "sales"?'),
        ({"joins": [{"table": "shop", "on": {"shop": "shop"}}]}, "joins[0].table", 'Did you mean "shops"?'),
        ({"joins": [{"table": "shops", "on": {"shop": "id"}}]}, "joins[0].on", 'no column "id"'),
        ({"joins": [{"table": "sales", "on": {"id": "id"}}]}, "joins[0]", '"as"'),
        ({"dimensions": ["paid", "regoin"]}, "dimensions[1]", 'Did you mean "region"?'),
        ({"dimensions": ["upper(region)"]}, "dimensions[0]", "no column"),
        ({"dimensions": [{"name": "d", "levels": ["day", "hour"]}]}, "dimensions[0].levels[1]", "no column"),
        ({"dimensions": [{"name": "d", "levels": ["day"], "sql": "day"}]}, "dimensions[0]", "either"),
        ({"dimensions": ["paid", {"name": "x", "sql": "sum(id)"}]}, "dimensions[1].sql", "aggregates"),
        ({"dimensions": ["paid", "PAID"]}, "dimensions[1]", "already"),
        ({"dimensions": [{"name": f"d{i}", "sql": f"id + {i}"} for i in range(40)]}, "dimensions", "65,535"),
        ({"measures": {"grouping_id": "count(*)"}}, "measures.grouping_id", "already"),
        ({"measures": {"a\0b": "count(*)"}}, "measures.a\0b", "NUL"),
        ({"measures": {"n": "count(*)", "m": "sum(region)"}}, "measures.m", "sum(VARCHAR)"),
        ({"measures": {"m": "units"}}, "measures.m", "aggregate"),
        ({"measures": {"n": "count(*)", "m": "quantile_cont(id, 7)"}}, "measures.m", "[-1, 1]"),
        ({"measures": {"m": "count(*), sum(id)"}}, "measures.m", "one SQL expression"),
        ({"measures": {"m": "count(*) FROM shops"}}, "measures.m", "one SQL expression"),
        ({"measures": {"m": "count(*) AS x"}}, "measures.m", "one SQL expression"),
        ({"measures": {"m": "count(*);"}}, "measures.m", "does not parse"),
        ({"where": "true) OR (true"}, "where", "does not parse"),
        ({"where": "random() > 0.5"}, "where", "random()"),
        ({"having": "m > 1"}, "having", 'no column "m"'),
        ({"grouping_sets": [[], ["regoin"]]}, "grouping_sets[1]", 'Did you mean "region"?'),
        ({"mandatory": ["moth"]}, "mandatory", 'Did you mean "month"?'),
        ({"mandatory": ["day"], "joint": [["region", "date"]]}, "joint[0]", "already mandatory or joint"),
        ({"joint": [["region", "day"]]}, "joint[0]", 'no dimension "day"'),
        (two_level(per="shpo"), "measures.m.per", 'Did you mean "shop"?'),
        (two_level(inner="sum(units) + 1"), "measures.m.inner", "one aggregate call"),
        (two_level(outer="varience"), "measures.m.outer", 'Did you mean "variance"?'),
        (two_level(outer="max(inner) + 1"), "measures.m.outer", "one call"),
        (two_level(inner="max(region)", outer="sum"), "measures.m.outer", "sum(VARCHAR)"),
    ],
)
def test_an_error_names_the_field(fields, field, message, tables):
    with pytest.raises(InvalidRequest) as caught:
        bind(tables, **fields)

    assert str(caught.value).startswith(f"{field}: ")
    assert message in str(caught.value)


def test_a_position_counts_from_the_start_of_the_field(tables):
    with pytest.raises(InvalidRequest) as caught:
        bind(tables, where="region <> 'é'\nAND unit > 1")

    assert caught.value.position == Position(line=2, column=5)


def test_ways_to_choose_cuboids_do_not_mix(tables):
    with pytest.raises(InvalidRequest, match="only one of"):
        bind(tables, kind="rollup", max_dimensions=1)


def test_the_call_that_an_error_recommends_for_outer_runs():
    def spec(outer):
        return {"from": "t", "measures": {"m": {"per": "shop", "inner": "sum(units)", "outer": outer}}}

    rows = pa.table({"shop": [1, 1, 2, 3], "units": [1, 2, 5, 10]})
    with mill(t=rows) as engine:
        with pytest.raises(InvalidRequest, match="one call") as caught:
            engine.rows(spec("max(inner) + 1"))
        advised = str(caught.value).partition("such as ")[2].removesuffix(".")

        assert_same_rows(engine.rows(spec(advised)), [(statistics.variance([3, 5, 10]), 0)])
