"""The join graph is as full as the planner needs. test_meaning.py shows that it is never wrong."""

from datetime import date

import pytest

from cubemill.engine.query import bind_sql
from cubemill.engine.query.lowering.splitting import join_first
from cubemill.engine.query.model import RangePredicate


def block(source, tables):
    return bind_sql(f"SELECT count(*) FROM {source}", tables).blocks[-1]


def spelled(links):
    return [
        f"{k.kind} {k.left.input}.{k.left.column} {k.right.input}.{k.right.column} {k.type}" for k in links
    ]


@pytest.mark.parametrize(
    ("source", "links"),
    [
        ("sales, shops WHERE id = shops.shop", ["inner i0.id i1.shop INTEGER"]),
        ("sales JOIN shops ON price = shops.shop", ["inner i0.price i1.shop DECIMAL(9,2)"]),
        ("sales LEFT JOIN (FROM shops WHERE shop > 0) USING (shop)", ["lookup i0.shop i1.shop SMALLINT"]),
        ("sales RIGHT JOIN shops USING (region)", ["lookup i1.region i0.region VARCHAR"]),
        ("sales FULL JOIN shops ON shops.shop = id", ["full i0.id i1.shop INTEGER"]),
        ("sales WHERE NOT EXISTS (FROM shops WHERE shop = id)", ["lookup i0.id i1.shop INTEGER"]),
        ("sales WHERE id IN (SELECT shop FROM shops)", ["lookup i0.id i1.shop INTEGER"]),
        ("sales WHERE id NOT IN (SELECT shop FROM shops WHERE name > 'B')", ["not_in i0.id i1.shop INTEGER"]),
        ("sales WHERE id NOT IN (SELECT shop FROM shops WHERE paid)", []),
        ("sales JOIN shops ON id = name", []),
        ("sales JOIN shops ON id = shops.shop OR paid", []),
    ],
)
def test_equi_joins(source, links, tables):
    assert spelled(block(source, tables).links) == links


def test_an_or_of_ands_filters_both_of_its_inputs(tables):
    grouping = block("sales, shops WHERE (id = 1 AND name = 'Ash') OR (id = 2 AND name = 'Oak')", tables)

    assert [each.filter for each in grouping.inputs] == [
        "((i0.id = 1) OR (i0.id = 2))",
        """((i1."name" = 'Ash') OR (i1."name" = 'Oak'))""",
    ]
    assert [(each.inputs, each.link) for each in grouping.conditions] == [(("i0", "i1"), False)]


def test_a_filter_keeps_the_rows_on_which_it_would_raise(database, tables):
    [source, _] = block("sales JOIN shops ON id = shops.shop + 1 WHERE 10 // id > 4", tables).inputs

    assert database.sql(f"SELECT id FROM sales AS i0 WHERE {source.filter}").fetchall() == [(0,), (1,), (2,)]


def test_range_predicates_are_inclusive(tables):
    grouping = block("sales WHERE 3 < id AND id < 9 AND day < DATE '2024-01-01' + INTERVAL 1 MONTH", tables)

    last_day = (date(2024, 1, 31) - date(1970, 1, 1)).days
    assert grouping.inputs[0].limits == (
        RangePredicate(column="id", low=4, high=8),
        RangePredicate(column="day", high=last_day),
    )


def test_inputs_that_are_joined_only_through_a_third_still_get_a_predicate(tables):
    grouping = block("shops a, sales, shops b WHERE a.shop = sales.shop AND b.shop = sales.shop", tables)

    first, rest = join_first(grouping, ["i0", "i2"], "first")

    assert spelled(first.links) == ["inner i0.shop i2.shop SMALLINT"]
    assert [(each.table, each.block) for each in rest.inputs] == [(None, "first"), ("sales", None)]
    assert {link.kind for link in rest.links} == {"inner"}


@pytest.mark.parametrize(
    ("ending", "top"),
    [
        ("ORDER BY 2 DESC LIMIT 3 OFFSET 2", "SELECT * FROM i0 ORDER BY i0.c1 DESC, i0.c0 ASC LIMIT 5"),
        ("ORDER BY 2", None),
        ("ORDER BY 2 OFFSET 2", None),
        ("ORDER BY 2 LIMIT 10%", None),
        ("ORDER BY count(*) / sum(count(*)) OVER (PARTITION BY shop % 2) LIMIT 3", None),
    ],
)
def test_the_top_cells_can_be_taken_early(ending, top, tables):
    assert bind_sql(f"SELECT shop, count(*) FROM sales GROUP BY 1 {ending}", tables).blocks[-1].top == top


def test_a_grouping_that_nothing_reads_is_dropped(tables):
    query = bind_sql("SELECT max(id) FROM (SELECT id, (SELECT count(*) FROM shops) FROM sales)", tables)

    assert query.tables == {"sales"}
