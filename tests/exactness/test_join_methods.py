"""Every join method gives the same cells, with or without layouts.

Postgres joins the rows, and the reference aggregates them.
"""

import random
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.layouts import LayoutSpec, UnitLimit
from cubemill.engine.planner import explain
from tests.exactness.mill import Setup, mill
from tests.exactness.strategies import cuboids, examples, setups
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_sql, subsets

METHODS = ("broadcast", "mesh", "one_phase", "sequential")
SHUFFLED = {"one_phase", "sequential"}
UNMESHED = {"broadcast", *SHUFFLED}

# Each FROM clause, and the methods that must apply to it when memory is ample.
SOURCES = {
    "inner": ("f JOIN d ON fk = dk", {*METHODS}),
    "composite": ("f, d WHERE fk = dk AND dj = fj AND x > 2 AND b <> 'b0'", {*METHODS}),
    "date range": ("f JOIN d ON fk = dk AND fday BETWEEN dday AND dday + 2", UNMESHED),
    "one key twice": ("f JOIN d ON fk = dk AND fk = dj", UNMESHED),
    "self": ("f JOIN (SELECT fk, a AS b, x AS y FROM f WHERE x < 2) AS again USING (fk)", {*METHODS}),
    "left": ("f LEFT JOIN d ON fk = dk AND y > 1 AND x < 7", UNMESHED),
    "left, unmatched": ("f LEFT JOIN d ON fk = dk AND fj = dj WHERE dk IS NULL", UNMESHED),
    "right": ("f RIGHT JOIN d ON fk = dk", UNMESHED),
    "full": ("f FULL JOIN d ON fk = dk AND x > y", SHUFFLED),
    "exists": ("f WHERE EXISTS (SELECT 1 FROM d WHERE dk = fk AND y < x)", UNMESHED),
    "not exists": ("f WHERE NOT EXISTS (SELECT 1 FROM d WHERE dk = fk AND dj = fj)", UNMESHED),
    "in": ("f WHERE fk IN (SELECT dk FROM d WHERE y > 4)", UNMESHED),
    "not in": ("f WHERE fk NOT IN (SELECT dk FROM d WHERE y = 0)", {"broadcast"}),
    "star": ("f JOIN d ON fk = dk JOIN e ON fj = ek", UNMESHED),
    "chain": ("f JOIN d ON fk = dk JOIN e ON dj = ek WHERE z > 0", UNMESHED),
    "one key for three": ("f, d, e WHERE fk = ek AND dk = ek AND (x > 5 OR z > 5)", UNMESHED),
    "triangle": ("f, d, e WHERE fk = dk AND dj = ek AND ej = fj", UNMESHED),
    "three keys": ("f, d, e, e AS g(gk, gj, w) WHERE fk = dk AND fj = ek AND dj = gk", UNMESHED),
    "inner, left and anti": (
        "f JOIN d ON fk = dk LEFT JOIN e ON dj = ek "
        "WHERE NOT EXISTS (SELECT 1 FROM e g WHERE g.ej = fj AND g.z > 6)",
        {"broadcast", "one_phase"},
    ),
    "left of left": ("f LEFT JOIN d ON fk = dk LEFT JOIN e ON dj = ek", {"broadcast", "one_phase"}),
    "to a grouping": (
        "f JOIN (SELECT dk, max(b) AS b, sum(y) AS y FROM d GROUP BY dk) AS g ON fk = dk",
        {*METHODS},
    ),
}
OF_F = [
    Aggregate("count"),
    Aggregate("sum", ("x",)),
    Aggregate("var_pop", ("x",)),
    Aggregate("count", ("fk",), distinct=True),
    Aggregate("count", ("fj",), distinct=True),
    Aggregate("median", ("x",)),
    Aggregate("bit_xor", ("x",)),
]
OF_D = [
    Aggregate("avg", ("y",)),
    Aggregate("max", ("b",)),
    Aggregate("sum", ("y",), distinct=True),
    Aggregate("mode", ("y",)),
]

# The types that a family's key columns may have, and the value for a small number.
KEY_FAMILIES = {
    "integers": ([pa.int8(), pa.int32(), pa.int64()], lambda n: n * 3 - 9),
    "signs": ([pa.uint8(), pa.int16(), pa.uint64(), pa.int64()], lambda n: n * 3),
    "decimals": ([pa.decimal128(5, 0), pa.decimal128(25, 2), pa.int64()], lambda n: n - 3),
    "text": ([pa.string()], lambda n: "k" * n),
    "dates": ([pa.date32()], lambda n: date(1969, 12, 29) + timedelta(n)),
    "floats": ([pa.float32(), pa.float64()], lambda n: float("nan") if n == 1 else n / 2),
}


def make_tables(family, sizes, hot, nulls, seed, keys=14):
    chance, (kinds, value) = random.Random(seed), KEY_FAMILIES[family]

    def key(rows, hot=0.0):
        kind = chance.choice(kinds)
        values = [value(4 if chance.random() < hot else chance.randrange(keys)) for _ in range(rows)]
        values = list(map(Decimal, values)) if pa.types.is_decimal(kind) else values
        return pa.array([None if chance.random() < nulls else each for each in values], kind)

    def some(rows, values, kind):
        return pa.array([chance.choice([None, *values]) for _ in range(rows)], kind)

    def table(name, rows, hot, label, number):
        columns = {
            f"{name}k": key(rows, hot),
            f"{name}j": key(rows),
            number: some(rows, range(9), pa.int32()),
        }
        if label:
            columns[label] = some(rows, [f"{label}{i}" for i in range(3)], pa.string())
            columns[f"{name}day"] = some(rows, [date(2025, 1, day) for day in range(1, 7)], pa.date32())
        return pa.table(columns)

    f, d, e = sizes
    return {
        "f": table("f", f, hot, "a", "x"),
        "d": table("d", d, hot / 4, "b", "y"),
        "e": table("e", e, 0, None, "z"),
    }


any_tables = st.builds(
    make_tables,
    family=st.sampled_from(list(KEY_FAMILIES)),
    sizes=st.sampled_from([(120, 30, 12), (25, 90, 20), (60, 8, 40), (40, 0, 5), (0, 9, 3)]),
    hot=st.sampled_from([0.5, 0.0]),
    nulls=st.sampled_from([0.15, 0.0]),
    seed=st.integers(0, 999),
)
unit_limits = st.sampled_from([UnitLimit(rows=6), UnitLimit(rows=40), UnitLimit()])


def lay_out_alike(engine, limit):
    """Keys of different types cannot share an index, signed integers apart. Each table then gets its own."""
    types = {engine.tables[name].columns[0].type for name in "fd"}
    like = "f" if len(types) == 1 or types <= {"TINYINT", "SMALLINT", "INTEGER", "BIGINT"} else None
    engine.lay_out("f", LayoutSpec(partition_by=("fk",), sort_by=("a",), unit_limit=limit))
    engine.lay_out("d", LayoutSpec(partition_by=("dk",), partition_like=like, unit_limit=limit))


def results_by_method(engine, request):
    found, setup = {}, engine.setup
    for method in (None, *METHODS):
        engine.setup = replace(setup, join=method)
        try:
            found[method] = engine.rows(request)
        except InvalidRequest as error:
            assert f'"{method}" cannot apply' in str(error)
    engine.setup = setup
    return found


def check_methods(engine, request, expected, must_apply):
    found = results_by_method(engine, request)
    for method, cells in found.items():
        try:
            assert_same_rows(cells, expected)
        except AssertionError as error:
            raise AssertionError(f"with the join method {method}") from error
    assert must_apply <= set(found)


@pytest.mark.parametrize("shape", SOURCES)
@examples(3)
@given(tables=any_tables, setup=setups, limit=st.none() | unit_limits, data=st.data())
def test_every_method_gives_the_same_cells(shape, postgres, tables, setup, limit, data):
    source, must_apply = SOURCES[shape]
    reads_d = not source.startswith("f WHERE")
    dimensions = ["a", "fk", "b"] if reads_d else ["a", "fk"]
    sets = data.draw(cuboids(dimensions))
    measures = data.draw(st.lists(st.sampled_from(OF_F + OF_D * reads_d), max_size=2, unique=True))
    measures = [Aggregate("count"), *measures]
    postgres.load(**tables)
    expected = cube(postgres.dicts(f"SELECT * FROM {source}"), dimensions, sets, measures)

    with mill(setup, **tables) as engine:
        if limit:
            lay_out_alike(engine, limit)
        check_methods(engine, cube_sql(source, dimensions, sets, measures), expected, must_apply)


@pytest.mark.slow
@examples(10)
@given(
    tables=any_tables, setup=setups, limit=st.none() | unit_limits, per=st.sampled_from(["fk", "fj", "dj"])
)
def test_measures_over_the_members_of_a_join(postgres, tables, setup, limit, per):
    measures = [
        PerMember(per, Aggregate("sum", ("x",)), "var_pop"),
        PerMember(per, Aggregate("count"), "max"),
    ]
    spec = {
        "from": "f",
        "joins": [{"table": "d", "on": {"fk": "dk"}}],
        "dimensions": ["a", "b"],
        "measures": {f"m{i}": measure.spec for i, measure in enumerate(measures)},
    }
    postgres.load(**tables)
    expected = cube(postgres.dicts("SELECT * FROM f JOIN d ON fk = dk"), ["a", "b"], subsets("ab"), measures)

    with mill(setup, **tables) as engine:
        if limit:
            lay_out_alike(engine, limit)
        check_methods(engine, spec, expected, {*METHODS})


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT a, count(*), var_pop(total) "
        "FROM (SELECT a, b, fk, sum(x) AS total FROM f JOIN d ON fk = dk GROUP BY 1, 2, 3) AS t GROUP BY a",
        "SELECT fk, b, sum(x) AS total FROM f JOIN d ON fk = dk GROUP BY 1, 2 "
        "ORDER BY 3 DESC NULLS LAST, 1, 2 LIMIT 4 OFFSET 1",
        "SELECT a, x, b FROM f LEFT JOIN d ON fk = dk WHERE x > 6",
    ],
    ids=["two levels", "top cells", "no aggregate"],
)
@examples(4)
@given(tables=any_tables, setup=setups, limit=st.none() | unit_limits)
def test_joins_under_other_blocks(sql, postgres, tables, setup, limit):
    postgres.load(**tables)

    with mill(setup, **tables) as engine:
        if limit:
            lay_out_alike(engine, limit)
        check_methods(engine, sql, postgres.rows(sql), UNMESHED)


@pytest.mark.slow
@pytest.mark.parametrize("laid_out", [False, True], ids=["as loaded", "laid out"])
@pytest.mark.parametrize("shape", ["inner", "left", "right", "full", "not exists", "star"])
def test_a_key_with_more_rows_than_a_task_gathers(shape, laid_out, postgres):
    tables = make_tables("integers", (2500, 14, 9), hot=0.6, nulls=0.1, seed=2, keys=40)
    source, must_apply = SOURCES[shape]
    sql = f"SELECT a, count(*), sum(x), count(DISTINCT fk) FROM {source} GROUP BY ROLLUP (a)"
    postgres.load(**tables)

    with mill(Setup(partitions=4, task_memory=1 << 18, row_groups=5), **tables) as engine:
        if laid_out:
            lay_out_alike(engine, UnitLimit(rows=300))
        check_methods(engine, sql, postgres.rows(sql), must_apply)


def test_tables_that_are_laid_out_alike_are_joined_by_their_units():
    """Without this, the tests above might never read a layout."""
    with mill(Setup(join="mesh"), **make_tables("integers", (120, 30, 1), 0.0, 0.1, seed=1)) as engine:
        query = engine.bind("SELECT count(*) FROM f JOIN d ON fk = dk")
        before = explain(engine.plan(query))
        lay_out_alike(engine, UnitLimit(rows=40))

        assert "unit" not in before
        assert "unit" in explain(engine.plan(query))
