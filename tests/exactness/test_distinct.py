"""Distinct and two-level measures are right in every cell, wherever a member's rows lie."""

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from tests.exactness.mill import PLAIN, SCATTERED, Setup, dicts, mill
from tests.exactness.populations import POPULATIONS, ROWS, VISITED, cube_of, visits_of
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    NUMBERS,
    SMALL_KEY,
    any_key,
    any_number,
    check_cube,
    cuboids,
    examples,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec, cube_sql, group, subsets

KEYS = ["a", "b", "c"]
AROUND = {"a": SMALL_KEY, "b": KEY_TYPES["text"], "c": any_key, "kept": FLAG}
MEMBER = (pa.int64(), st.integers(-5, 2**40))
SETUPS = pytest.mark.parametrize(
    ("setup", "rows"),
    # A tiny task's chunk is a few dozen cells, so fewer rows already make many chunks.
    [(PLAIN, ROWS), (SCATTERED, ROWS), (Setup(task_memory=1 << 16, row_groups=9), 1500)],
    ids=["plain", "scattered", "tiny"],
)


def distinct(function, column, where=None):
    return Aggregate(function, (column,), distinct=True, where=where)


@pytest.mark.parametrize("kind", KEY_TYPES)
@examples(4)
@given(data=st.data(), setup=setups)
def test_counts_of_every_type(kind, data, setup):
    table = data.draw(tables(AROUND | {"u": KEY_TYPES[kind]}))

    check_cube(
        table, KEYS[:2], subsets(KEYS[:2]), [distinct("count", "u"), distinct("count", "u", "kept")], setup
    )


@examples(18)
@given(
    tables(AROUND | {"u": MEMBER, "w": any_key, "x": any_number}, values=20), cuboids(KEYS), st.data(), setups
)
def test_several_distinct_columns_beside_other_measures(table, sets, data, setup):
    offered = [
        *(distinct("count", column) for column in "uwxa"),
        *(
            distinct(function, "x", where)
            for function in ("sum", "avg", "var_pop")
            for where in (None, "kept")
        ),
        distinct("bit_xor", "u"),
        Aggregate("count"),
        Aggregate("sum", ("x",)),
        Aggregate("max", ("w",)),
        Aggregate("quantile_disc", ("x",), fraction="0.5"),
        distinct("mode", "x"),
    ]
    measures = data.draw(st.lists(st.sampled_from(offered), min_size=2, max_size=6, unique=True))

    check_cube(table, KEYS, sets, measures, setup)


@examples(10)
@given(tables(AROUND | {"u": SMALL_KEY, "w": any_key}), setups)
def test_distinct_pairs(table, setup):
    with mill(setup, t=table) as engine:
        cells = engine.rows("SELECT a, count(DISTINCT (u, w)) FROM t GROUP BY a")

    # A pair that holds a NULL is not itself NULL.
    assert_same_rows(cells, [(a, len(group(rows, "uw"))) for (a,), rows in group(dicts(table), "a").items()])


def check_spec(table, dimensions, sets, measures, setup):
    sets = list(dict.fromkeys(tuple(sorted(kept)) for kept in sets))
    with mill(setup, t=table) as engine:
        cells = engine.rows(cube_spec("t", dimensions, sets, measures))
    assert_same_rows(cells, cube(dicts(table), dimensions, sets, measures))


@pytest.mark.slow
@SETUPS
@pytest.mark.parametrize("population", POPULATIONS)
def test_counts_of_members(population, setup, rows):
    measures = (distinct("count", "u"), Aggregate("count"), distinct("sum", "x"))
    if population == "one hot member":
        # It takes all the rows for a bucket to be read in so many passes that one of them finds nothing.
        rows = ROWS

    with mill(setup, t=visits_of(population, rows)) as engine:
        cells = engine.rows(cube_sql("t", VISITED, subsets(VISITED), measures))

    assert_same_rows(cells, cube_of(population, VISITED, measures, rows))


@pytest.mark.slow
@SETUPS
@pytest.mark.parametrize("population", POPULATIONS)
def test_aggregates_over_members(population, setup, rows):
    measures = (
        PerMember("u", Aggregate("sum", ("x",)), "var_samp"),
        PerMember("u", Aggregate("count"), "max"),
    )

    with mill(setup, t=visits_of(population, rows)) as engine:
        cells = engine.rows(cube_spec("t", VISITED, subsets(VISITED), measures))

    assert_same_rows(cells, cube_of(population, VISITED, measures, rows))


INNER = [
    *(Aggregate(function, ("x",)) for function in ("sum", "avg", "min", "var_pop")),
    Aggregate("count"),
    Aggregate("count", where="kept"),
    Aggregate("sum", ("x",), where="kept"),
]
PER_MEMBER = st.builds(
    PerMember,
    per=st.sampled_from(["u", "b"]),
    inner=st.sampled_from(INNER),
    outer=st.sampled_from(["count", "sum", "avg", "min", "max", "var_samp"]),
)


@examples(30)
@given(
    tables(AROUND | {"u": MEMBER, "x": NUMBERS["int32"]}),
    cuboids(KEYS),
    st.lists(PER_MEMBER, min_size=1, max_size=3),
    st.lists(st.sampled_from([Aggregate("count"), distinct("count", "u")]), unique=True),
    setups,
)
def test_any_inner_and_outer_aggregate(table, sets, two_level, others, setup):
    check_spec(table, KEYS, sets, two_level + others, setup)


@pytest.mark.parametrize(
    "measure",
    [
        PerMember("u", Aggregate("sum", ("x",)), "median"),
        PerMember("u", Aggregate("median", ("x",)), "avg"),
        PerMember("u", distinct("count", "x"), "avg"),
    ],
    ids=["median of sums", "mean of medians", "mean of distinct counts"],
)
def test_a_level_that_is_not_mergeable_is_refused(measure):
    spec = cube_spec("t", ["a"], [("a",)], [measure])

    with (
        mill(t=pa.table({"a": [1], "u": [1], "x": [1]})) as engine,
        pytest.raises(InvalidRequest, match="derived table"),
    ):
        engine.rows(spec)


@examples(10)
@given(tables(AROUND | {"u": MEMBER, "x": any_number}), cuboids(KEYS[:2]), setups)
def test_two_levels_by_way_of_a_derived_table(table, sets, setup):
    listed = ", ".join(f"({', '.join(kept)})" for kept in sets)
    sql = f"""
        SELECT a, b, count(*), max(total), var_pop(total), grouping(a, b)
        FROM (SELECT a, b, u, sum(x) AS total FROM t GROUP BY ALL) GROUP BY GROUPING SETS ({listed})"""
    with mill(setup, t=table) as engine:
        cells = engine.rows(sql)

    members = [
        rows[0] | {"total": Aggregate("sum", ("x",)).over(rows)}
        for rows in group(dicts(table), "abu").values()
    ]
    measures = [Aggregate("count"), Aggregate("max", ("total",)), Aggregate("var_pop", ("total",))]
    assert_same_rows(cells, cube(members, KEYS[:2], sets, measures))
