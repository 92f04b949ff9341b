"""Declared relationships: each measure counts its own table's rows once, and unique keys are checked."""

import random
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from cubemill.engine.errors import DataError, InvalidRequest
from cubemill.engine.metadata.layouts import LayoutSpec
from tests.exactness.home import home
from tests.exactness.mill import PLAIN, SCATTERED, Setup, dicts, mill, tuples
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, subsets

SCHEMAS = {
    "customers": {"customer": pa.int64(), "region": pa.string(), "credit": pa.int64()},
    "orders": {
        "id": pa.int64(),
        "buyer": pa.int64(),
        "channel": pa.string(),
        "shipping": pa.decimal128(8, 2),
    },
    "lines": {
        "line": pa.int64(),
        "of": pa.int64(),
        "product": pa.string(),
        "units": pa.int64(),
        "gift": pa.bool_(),
    },
    "payments": {"pays": pa.int64(), "method": pa.string(), "paid": pa.float64()},
}
JOINS = {
    "customers": ("buyer", "customer", "many_to_one"),
    "lines": ("id", "of", "one_to_many"),
    "payments": ("id", "pays", "one_to_many"),
}
DIMENSIONS = ["region", "product", "method"]


def some(chance, *values):
    return chance.choice([*values, *values, None])


def rows_of(table, ids, chance):
    """Few values, so that rows which are alike in every column must still count apart."""
    make = {
        "customers": lambda n: (n, some(chance, "N", "S"), some(chance, 10, 20, 35)),
        "orders": lambda n: (
            None if n % 9 == 8 else n,
            some(chance, *range(7)),
            some(chance, "web", "shop"),
            some(chance, Decimal("1.50"), Decimal("4.25"), Decimal(7)),
        ),
        "lines": lambda n: (
            n,
            some(chance, *range(4, 26)),
            some(chance, "tea", "jam"),
            some(chance, 1, 2, 5),
            some(chance, True, False),
        ),
        "payments": lambda _: (
            some(chance, *range(18)),
            some(chance, "card", "cash"),
            some(chance, 0.5, 3.0),
        ),
    }[table]
    schema = pa.schema(SCHEMAS[table])
    return pa.Table.from_pylist([dict(zip(schema.names, make(n), strict=True)) for n in ids], schema)


def shop(seed=0, orders=range(22)):
    chance = random.Random(seed)
    ids = {"customers": range(6), "orders": orders, "lines": range(50), "payments": range(30)}
    return {table: rows_of(table, own, chance) for table, own in ids.items()}


@dataclass(frozen=True)
class Once(Aggregate):
    """Over one of each row of some tables. A joined row has each one's position under the table's name."""

    tables: tuple[str, ...] = ()

    def over(self, rows):
        kept = [row for row in rows if self.where is None or row[self.where]]
        return super().over({tuple(row[each] for each in self.tables): row for row in kept}.values())


def once(function, column, *tables, **more):
    return Once(function, tuple(column.split()), tables=tables, **more)


MERGING = [
    once("sum", "shipping", "orders"),
    once("avg", "shipping", "orders"),
    once("count", "channel", "orders"),
    once("count", "", "orders"),
    once("sum", "shipping", "orders", where="gift"),
    once("var_samp", "shipping", "orders"),
    once("covar_pop", "shipping buyer", "orders"),
    once("bit_xor", "buyer", "orders"),
    once("sum", "credit", "customers"),
    once("sum", "units", "lines"),
    once("count", "", "lines", where="gift"),
    once("covar_pop", "units credit", "lines", "customers"),
    once("sum", "paid", "payments"),
    once("covar_pop", "units paid", "lines", "payments"),
    Aggregate("max", ("shipping",)),
    Aggregate("count", ("buyer",), distinct=True),
]
QUANTILES = [
    once("median", "credit", "customers"),
    once("quantile_disc", "shipping", "orders", fraction="0.8", where="gift"),
    once("mode", "channel", "orders"),
]
PER = [
    PerMember("buyer", once("sum", "shipping", "orders"), "max"),
    PerMember("product", once("count", "", "orders"), "avg"),
    PerMember("buyer", Aggregate("max", ("units",)), "sum"),
]


def spec_of(measures, kind="left", joins=JOINS):
    return {
        "from": "orders",
        "joins": [
            {"table": table, "on": {ours: theirs}, "type": kind, "relationship": relationship}
            for table, (ours, theirs, relationship) in joins.items()
        ],
        "dimensions": DIMENSIONS,
        "measures": {f"m{position}": each.spec for position, each in enumerate(measures)},
    }


def joined(tables, kind="left"):
    numbered = {name: [row | {name: n} for n, row in enumerate(dicts(rows))] for name, rows in tables.items()}
    rows = numbered["orders"]
    for table, (ours, theirs, _) in JOINS.items():
        matches = defaultdict(list)
        for row in numbered[table]:
            matches[row[theirs]].append(row)
        matches.pop(None, None)
        padding = [dict.fromkeys([table, *SCHEMAS[table]])] if kind == "left" else []
        rows = [row | other for row in rows for other in matches.get(row[ours], padding)]
    return rows


def expected(tables, measures, kind="left"):
    return cube(joined(tables, kind), DIMENSIONS, subsets(DIMENSIONS), measures)


@pytest.mark.parametrize(
    ("setup", "kind"),
    [
        (PLAIN, "left"),
        (PLAIN, "inner"),
        (SCATTERED, "left"),
        (replace(SCATTERED, join="one_phase"), "inner"),
        (replace(SCATTERED, join="sequential"), "inner"),
    ],
)
def test_each_measure_counts_its_own_rows_once_in_every_cell(setup, kind):
    tables, measures = shop(), [*MERGING, *QUANTILES, *PER]
    with mill(setup, **tables) as engine:
        assert_same_rows(engine.rows(spec_of(measures, kind)), expected(tables, measures, kind))


@pytest.mark.parametrize("method", ["broadcast", "mesh", "one_phase"])
def test_two_tables_agree_with_postgres(postgres, method):
    tables = shop(1)
    postgres.load(**tables)
    spec = {
        "from": "orders",
        "joins": [{"table": "lines", "on": {"id": "of"}, "relationship": "one_to_many"}],
        "dimensions": ["product"],
        "measures": {"freight": "sum(shipping)", "orders": "count(*)", "units": "sum(units)"},
        "having": "count(*) >= 5",
    }
    sql = """
        SELECT product, sum(shipping), count(*), sum(units), rolled FROM orders JOIN (
            SELECT "of", product, sum(units) AS units, GROUPING(product) AS rolled
            FROM lines GROUP BY "of", ROLLUP (product)) AS l ON id = "of"
        GROUP BY product, rolled HAVING count(*) >= 5"""
    with mill(replace(SCATTERED, join=method), **tables) as engine:
        assert_same_rows(engine.rows(spec), postgres.rows(sql))


def test_a_parent_with_no_children_counts_once_beside_another_child_table():
    tables = shop(2)
    spec = spec_of([]) | {"dimensions": [], "measures": {"n": "sum(coalesce(units, 100))"}}
    alone = {(row["orders"], row["lines"]): row["units"] or 100 for row in joined(tables)}
    with mill(**tables) as engine:
        assert engine.rows(spec) == [(sum(alone.values()), 0)]


def test_a_case_that_tests_a_child_table_counts_as_a_filter():
    tables = shop(12)
    cases = {
        "sum(CASE WHEN gift THEN shipping END)": once("sum", "shipping", "orders", where="gift"),
        "sum(if(gift, shipping, 0))": once("sum", "shipping", "orders", where="gift"),
        "count(CASE WHEN gift THEN channel END)": once("count", "channel", "orders", where="gift"),
        "median(CASE WHEN gift THEN credit END)": once("median", "credit", "customers", where="gift"),
        "sum(CASE WHEN gift THEN 1 END)": once("count", "", "lines", where="gift"),
    }
    spec = spec_of([]) | {"measures": {f"m{at}": f"coalesce({sql}, 0)" for at, sql in enumerate(cases)}}
    wanted = [(*row[:3], *(each or 0 for each in row[3:])) for row in expected(tables, list(cases.values()))]
    with home(**tables) as server:
        live = server.define(spec)
        assert_same_rows(live.rows(), wanted)
        answer = live.slice(where={"product": ["tea", "jam", None]})
        assert_same_rows(tuples(answer.rows), [row[3:-1] for row in wanted if row[-1] == 7])


def test_a_many_to_one_join_counts_the_one_side_once():
    tables = shop(3)
    spec = spec_of([], joins={"customers": JOINS["customers"]})
    spec |= {"dimensions": [], "measures": {"credit": "sum(credit)", "orders": "count(*)"}}
    buyers = tables["orders"]["buyer"].to_pylist()
    credit = sum(row["credit"] or 0 for row in dicts(tables["customers"]) if row["customer"] in buyers)
    with mill(**tables) as engine:
        assert engine.rows(spec) == [(credit, len(buyers), 0)]


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED])
def test_a_one_to_many_join_is_right_when_both_sides_repeat_the_key(setup):
    tables = shop(4, orders=[*range(20), 5, 5, 12])
    spec = spec_of([], joins={"lines": JOINS["lines"]})
    spec |= {"dimensions": [], "measures": {"units": "sum(units)", "freight": "sum(shipping)"}}
    ids = set(tables["orders"]["id"].drop_null().to_pylist())
    units = sum(row["units"] or 0 for row in dicts(tables["lines"]) if row["of"] in ids)
    freight = sum(tables["orders"]["shipping"].drop_null().to_pylist())
    with mill(setup, **tables) as engine:
        assert engine.rows(spec) == [(units, freight, 0)]
    with home(setup, **tables) as server:
        assert server.define(spec).rows() == [(units, freight, 0)]
        live = server.define(spec_of(MERGING))
        assert_same_rows(live.rows(), expected(tables, MERGING))


def test_a_layout_without_row_ids_is_passed_over():
    tables, measures = shop(5), MERGING[:4]
    with mill(SCATTERED, **tables) as engine:
        engine.lay_out("orders", LayoutSpec(partition_by=("id",)))
        engine.lay_out("lines", LayoutSpec(partition_by=("of",), partition_like="orders"))
        assert_same_rows(engine.rows(spec_of(measures, "inner")), expected(tables, measures, "inner"))


def assert_slices(live, tables, measures, kind, routes):
    rows = [row for row in joined(tables, kind) if row["method"] in ("card", "cash")]
    answer = live.slice(by=["product"], where={"method": ["card", "cash"]}, totals="grand")
    assert_same_rows(tuples(answer.rows), cube(rows, ["product"], [("product",), ()], measures))
    assert answer.answered_from in routes


def test_a_per_measure_over_repeated_rows_is_sliced_from_the_rows():
    tables = shop(6)
    with home(**tables) as server:
        assert_slices(server.define(spec_of(PER)), tables, PER, "left", ["rows"])


@pytest.mark.slow
@pytest.mark.parametrize(("setup", "kind"), [(PLAIN, "inner"), (SCATTERED, "inner"), (PLAIN, "left")])
def test_a_cube_is_sliced_from_its_index_through_appends_upserts_and_removals(setup, kind):
    tables, chance, measures = shop(7), random.Random(7), [*MERGING, *QUANTILES]
    first = dict(tables)
    with home(replace(setup, refresh="incremental"), **tables) as server:
        server.set_key("lines", "line")
        live = server.define(spec_of(measures, kind))

        def check():
            live.wait()
            assert kind == "left" or live.job.refresh == "incremental"
            assert_slices(live, tables, measures, kind, ["index"])

        assert_slices(live, tables, measures, kind, ["index"])
        for table, ids in {"orders": range(22, 26), "lines": range(50, 60), "payments": range(5)}.items():
            server.put(table, more := rows_of(table, ids, chance), "late")
            tables[table] = pa.concat_tables([tables[table], more])
        check()
        server.put("lines", again := rows_of("lines", range(12), chance))
        tables["lines"] = pa.concat_tables([again, tables["lines"][12:]])
        check()
        for table in ("orders", "payments"):
            server.delete(table, "late")
            tables[table] = first[table]
        check()
        server.maintain()
        assert_same_rows(live.rows(), expected(tables, measures, kind))


def test_a_cube_stays_right_when_a_change_makes_the_one_side_repeat_a_key():
    tables = shop(8)
    spec = spec_of([], "inner", {"lines": JOINS["lines"]}) | {
        "dimensions": [],
        "measures": {"n": "count(line)"},
    }
    with home(Setup(refresh="incremental"), **tables) as server:
        live = server.define(spec)
        before = live.rows()
        server.put("orders", tables["orders"][4:8])
        assert live.refresh() == before
        server.put("orders", tables["orders"][9:12])
        assert live.refresh() == before and live.job.refresh == "incremental"


def test_time_measures_count_each_row_once():
    tables = shop(11)
    days = [date(2024, 1, 1 + n % 5) for n in range(len(tables["orders"]))]
    tables["orders"] = tables["orders"].append_column("placed", pa.array(days))
    rolling = {"of": "m0", "rolling": "2 days"}
    spec = spec_of(MERGING[:1]) | {"time": {"column": "placed"}, "grouping_sets": [[]]}
    spec["measures"] |= {"recent": rolling, "closing": {"sql": "avg(shipping)", "over_time": "last"}}
    rows = joined(tables)

    def over(measure, day, span):
        return measure.over([row for row in rows if 0 <= (day - row["placed"]).days < span])

    with home(**tables) as server:
        answer = server.define(spec).slice(by=["day"], measures=["recent", "closing"])
        wanted = [(day, over(MERGING[0], day, 2), over(MERGING[1], day, 1)) for day in set(days)]
        assert_same_rows(tuples(answer.rows), wanted)
        assert answer.answered_from == "index"
        undeclared = [join | {"relationship": None} for join in spec["joins"]]
        assert (
            '"m0", "recent" and "closing"' in server.define(spec | {"joins": undeclared}).manifest.warnings[0]
        )


def keyed(left, right, relationship, **more):
    tables = {"a": pa.table(left), "b": pa.table(right)}
    join = {"table": "b", "on": dict(zip(left, right, strict=True)), "relationship": relationship}
    with mill(SCATTERED, **tables) as engine:
        return engine.rows({"from": "a", "joins": [join], "measures": {"n": "count(*)"}, **more})


@pytest.mark.parametrize(
    ("left", "right", "relationship", "named"),
    [
        ({"k": [1]}, {"id": [1, 7, 2, 7]}, "many_to_one", "b has several rows with id = 7."),
        ({"k": [3, 1, 3]}, {"id": [1]}, "one_to_one", "a has several rows with k = 3."),
        ({"k": [1]}, {"id": [-4, -4]}, "one_to_one", "b has several rows with id = -4."),
        ({"k": ["x"]}, {"id": ["x", "it's", "it's"]}, "many_to_one", """id = "it's"."""),
        ({"k": [1], "j": ["x"]}, {"p": [1, 1, 1], "q": ["x", "y", "y"]}, "many_to_one", "p = 1 and q = 'y'."),
        ({"k": [1.0]}, {"id": [0.0, -0.0]}, "many_to_one", "0.0."),
        ({"k": [1.0]}, {"id": [2**60, 2**60 + 1]}, "many_to_one", "id = 11529215046068469"),
    ],
)
def test_a_repeated_key_is_named(left, right, relationship, named):
    with pytest.raises(DataError, match=rf"joins\[0\]: The relationship is {relationship}") as raised:
        keyed(left, right, relationship)
    assert named in str(raised.value)


def test_null_keys_do_not_repeat():
    assert keyed({"k": [1, None, None]}, {"id": [None, 1, None]}, "one_to_one") == [(1, 0)]
    assert keyed({"k": [1], "j": ["x"]}, {"p": [1, 1, 1], "q": [None, "x", None]}, "many_to_one") == [(1, 0)]


def test_a_refresh_fails_on_a_repeated_key_until_it_is_removed():
    tables = shop(9)
    with home(**tables) as server:
        live = server.define(spec_of(MERGING[:1], "inner"))
        before = live.rows()
        server.put("customers", tables["customers"][3:4], "again")
        server.work()
        assert "customers has several rows with customer = 3" in live.ask(lambda _, row: row.error)
        assert not live.is_fresh and live.rows() == before
        server.delete("customers", "again")
        assert_same_rows(live.refresh(), before)


def test_one_to_one_needs_its_key_in_one_earlier_table():
    spec = spec_of(MERGING[:1])
    spec["joins"][2] |= {"on": {"id": "pays", "product": "method"}, "relationship": "one_to_one"}
    with (
        mill(**shop()) as engine,
        pytest.raises(InvalidRequest, match=r"joins\[2\].relationship: one_to_one"),
    ):
        engine.bind(spec)


def test_later_measures_and_having_may_use_a_per_measure(postgres):
    tables = shop(10)
    postgres.load(**tables)
    spec = {
        "from": "lines",
        "dimensions": ["product"],
        "measures": {
            "sold": "sum(units)",
            "best": {"per": "of", "inner": "sold", "outer": "max"},
            "share": "best / sold",
            "parents": {"per": "of", "inner": "count(*)", "outer": "count"},
            "both": "round(share * 100) + parents",
        },
        "having": "best > 2",
    }
    sql = """
        SELECT product, sum(n), best, best::float / sum(n), parents,
               round(best * 100.0 / sum(n)) + parents, rolled
        FROM (SELECT *, max(n) FILTER (WHERE "of" IS NOT NULL) OVER cell AS best,
                     count("of") OVER cell AS parents
              FROM (SELECT "of", product, sum(units) AS n, GROUPING(product) AS rolled
                    FROM lines GROUP BY "of", ROLLUP (product)) AS per_order
              WINDOW cell AS (PARTITION BY product, rolled)) AS cells
        WHERE best > 2 GROUP BY product, rolled, best, parents"""
    with home(**tables) as server:
        assert_same_rows(server.define(spec).rows(), postgres.rows(sql))
