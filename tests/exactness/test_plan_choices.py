"""No pivot, phases or pruning changes a cell."""

import operator
import random
from dataclasses import replace
from functools import cache

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.planner import explain
from cubemill.engine.slices import SliceRequest, answer_slice
from tests.exactness.mill import Setup, dicts, mill, tuples
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    NUMBERS,
    SMALL_KEY,
    KnownCube,
    any_key,
    check_cube,
    cuboids,
    examples,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, PerMember, cube, cube_spec, cube_sql, prefixes, subsets

KEYS = list("abcd")
COLUMNS = {"a": SMALL_KEY, "b": KEY_TYPES["text"], "c": any_key, "d": FLAG, "u": SMALL_KEY, "kept": FLAG}
COUNT, TOTAL = Aggregate("count"), Aggregate("sum", ("x",))
MEMBERS, MIDDLE = Aggregate("count", ("u",), distinct=True), Aggregate("median", ("x",))
beside = st.lists(
    st.sampled_from([Aggregate("var_pop", ("x",)), Aggregate("max", ("b",)), MEMBERS, MIDDLE]), max_size=2
)
any_table = tables(COLUMNS | {"x": NUMBERS["int32"]})

HIERARCHIES = [(*left, *right) for left in prefixes("ab") for right in subsets("cd")]
lattices = st.sampled_from([subsets(KEYS), HIERARCHIES]) | cuboids(KEYS)


@examples(12)
@given(any_table, st.just(prefixes(KEYS)) | lattices, beside, setups, st.integers(0, 4))
def test_any_pivot(table, sets, others, setup, pivot):
    try:
        check_cube(table, KEYS, sets, [COUNT, TOTAL, *others], replace(setup, pivot=pivot))
    except InvalidRequest as error:
        assert pivot > 0 and sets != prefixes(KEYS) and "levels to partition by" in str(error)


@st.composite
def chains(draw):
    """Grouping sets that each contain the next. Some may repeat, and there may be no grand total."""
    levels = draw(st.permutations(KEYS))
    depths = draw(st.lists(st.integers(0, len(KEYS)), min_size=1, max_size=4))
    return [tuple(levels[:depth]) for depth in [*depths, len(KEYS)]]


@pytest.mark.parametrize("rollup", ["one_round", "chained"])
@examples(12)
@given(any_table, st.just(prefixes(KEYS)) | chains(), beside, setups, st.none() | st.integers(0, 4))
def test_a_rollup_in_either_form(rollup, table, sets, others, setup, pivot):
    check_cube(table, KEYS, sets, [COUNT, TOTAL, *others], replace(setup, rollup=rollup, pivot=pivot))


@examples(10)
@given(any_table, chains(), setups, st.integers(1, 4), st.sampled_from([2, 5]))
def test_a_threshold_in_one_round(table, sets, setup, pivot, least):
    with mill(replace(setup, rollup="one_round", pivot=pivot), t=table) as engine:
        cells = engine.rows(f"{cube_sql('t', KEYS, sets, [COUNT, TOTAL])} HAVING count(*) >= {least}")

    every = cube(dicts(table), KEYS, sets, [COUNT, TOTAL])
    assert_same_rows(cells, [cell for cell in every if cell[len(KEYS)] >= least])


@st.composite
def named_phases(draw):
    """Any groups of the dimensions. They may split a hierarchy, or leave a dimension out."""
    chosen = {name: draw(st.integers(0, 3)) for name in draw(st.permutations(KEYS))}
    return tuple(tuple(name for name in chosen if chosen[name] == group) for group in range(3))


@examples(15)
@given(any_table, lattices, beside, setups, st.integers(1, 5) | named_phases())
def test_any_phases(table, sets, others, setup, phases):
    check_cube(table, KEYS, sets, [COUNT, TOTAL, *others], replace(setup, phases=phases))


@cache
def heavy_rollup():
    chance = random.Random(9)
    heavy = [(1, 2, None if chance.random() < 0.7 else chance.randrange(50)) for _ in range(4000)]
    light = [(chance.randrange(3), chance.randrange(12), chance.randrange(50)) for _ in range(2500)]
    keys = sorted(heavy + light, key=str)
    rows = [
        {"a": a, "b": b, "c": c, "d": chance.randrange(900), "x": chance.randrange(9)} for a, b, c in keys
    ]
    return KnownCube(pa.Table.from_pylist(rows), KEYS, prefixes(KEYS), [COUNT, TOTAL])


@pytest.mark.parametrize("order", ["sorted", "shuffled"])
@pytest.mark.parametrize(
    ("pivot", "balance"), [(None, "greedy"), (None, "hash"), (1, "greedy"), (3, "greedy")]
)
def test_a_rollup_with_one_heavy_key(pivot, balance, order):
    setup = Setup(
        partitions=5,
        task_memory=1 << 20,
        row_groups=8,
        pivot=pivot,
        balance=balance,
        seed=order == "shuffled",
    )

    heavy_rollup().check(setup)


@pytest.mark.parametrize("pivot", [None, 1, 3])
def test_a_heavy_key_in_one_round(pivot):
    heavy_rollup().check(
        Setup(partitions=5, task_memory=1 << 20, row_groups=8, pivot=pivot, rollup="one_round")
    )


SUMMED = {
    "never negative": (pa.int32(), st.integers(0, 9)),
    "of both signs": (pa.int32(), st.integers(-30, 30)),
    "seldom negative": (pa.int64(), st.sampled_from([1, 2, 3, 4, 5, 6, -40])),
    "decimals": NUMBERS["decimal"],
    "floats": (pa.float64(), st.sampled_from([0.25, 1.5, 4.0, -0.0, -8.0, float("inf")])),
}
TESTS = {">=": operator.ge, ">": operator.gt, "=": operator.eq, "<": operator.lt}
GROWING = [
    COUNT,
    TOTAL,
    TOTAL,
    Aggregate("count", ("x",), where="kept"),
    Aggregate("sum", ("x",), where="kept"),
]
conditions = st.tuples(
    st.sampled_from(GROWING), st.sampled_from([">=", ">", ">=", "=", "<"]), st.sampled_from([3, 12, 1, 40])
)


@pytest.mark.parametrize("summed", SUMMED)
@examples(10)
@given(data=st.data(), sets=lattices, having=st.lists(conditions, min_size=1, max_size=2), setup=setups)
def test_a_threshold_drops_just_the_cells_that_fail_it(summed, data, sets, having, setup):
    table = data.draw(tables(COLUMNS | {"x": SUMMED[summed]}, rows=(300, 40, 0)))
    others = data.draw(
        st.lists(st.sampled_from([MEMBERS, Aggregate("mode", ("x",)), Aggregate("max", ("b",))]), max_size=2)
    )
    measures = [*(measure for measure, _, _ in having), *others]
    tests = " AND ".join(f"{measure.sql} {test} {bound}" for measure, test, bound in having)

    with mill(setup, t=table) as engine:
        cells = engine.rows(f"{cube_sql('t', KEYS, sets, measures)} HAVING {tests}")

    def passes(cell):
        tested = zip(cell[len(KEYS) :], having, strict=False)
        return all(value is not None and TESTS[test](value, bound) for value, (_, test, bound) in tested)

    assert_same_rows(cells, filter(passes, cube(dicts(table), KEYS, sets, measures)))


@pytest.mark.parametrize("partitions", [None, 3])
def test_a_nan_passes_any_threshold_and_one_negative_value_does_not_hide_its_neighbours(partitions):
    rows = [(0, 0, 0, 0, 100.0), (0, 0, 0, 1, -100.0), (1, 1, 1, 1, float("nan")), (2, 2, 2, 2, 1.0)]
    table = pa.Table.from_pylist([dict(zip("abcdx", row, strict=True)) for row in rows])

    with mill(Setup(partitions=partitions), t=table) as engine:
        sql = f"{cube_sql('t', KEYS, subsets(KEYS), [TOTAL])} HAVING sum(x) >= 50"
        assert "Iceberg" in explain(engine.plan(engine.bind(sql)))
        cells = engine.rows(sql)

    every = cube(dicts(table), KEYS, subsets(KEYS), [TOTAL])
    assert_same_rows(cells, [cell for cell in every if not cell[-2] < 50])


@pytest.fixture(scope="module")
def iceberg():
    chance = random.Random(1)
    columns = {
        name: [chance.choice([None, int(chance.expovariate(0.25))]) for _ in range(1500)] for name in "abcdux"
    }
    table = pa.table(columns)
    measures = [COUNT, TOTAL, MEMBERS, PerMember("u", COUNT, "max")]
    spec = cube_spec("t", KEYS, subsets(KEYS), measures) | {"having": "count(*) >= 6"}
    with mill(Setup(partitions=2, task_memory=1 << 16), t=table) as engine:
        query = engine.bind(spec)
        yield engine, query, engine.build(query, cube=True), dicts(table), measures


def test_a_pruned_cube_serves_its_cells(iceberg):
    engine, _, result, rows, measures = iceberg

    assert result.pruned
    expected = [cell for cell in cube(rows, KEYS, subsets(KEYS), measures) if cell[len(KEYS)] >= 6]
    assert_same_rows(tuples(engine.read(result)), expected)


@pytest.mark.parametrize(
    ("by", "where", "count", "source"),
    [
        ("ab", {}, 4, "cells"),
        ("a", {"c": [None]}, 4, "cells"),
        ("", {"a": [9], "b": [9]}, 4, "cells"),
        ("a", {"b": list(range(3, 30))}, 2, "index"),
    ],
)
def test_a_slice_of_a_pruned_cube_counts_the_rows_of_pruned_cells(iceberg, by, where, count, source):
    engine, query, result, rows, measures = iceberg
    request = SliceRequest(by=list(by), where=where, measures=[f"measure {i}" for i in range(count)])

    answer = answer_slice(request, query, result, engine.store, engine.run_query)

    kept = [row for row in rows if all(row[name] in values for name, values in where.items())]
    expected = [cell[:-1] for cell in cube(kept, by, [by], measures[:count]) if cell[len(by)] >= 6]
    assert_same_rows(tuples(answer.rows), expected)
    assert answer.answered_from == source


def test_parts_of_a_date_are_named_and_estimated_before_any_sample():
    hours = pa.array(range(0, 2 * 365 * 86400, 3600), pa.timestamp("s")).cast(pa.timestamp("us"))
    sql = "SELECT year(t) AS y, strftime(t, '%Y-%m') AS m, count(*) FROM f GROUP BY GROUPING SETS (y, m)"
    with mill(f=pa.table({"t": hours})) as engine:
        cuboids = engine.plan(engine.bind(sql)).cuboids

    assert {each.dimensions: each.cells for each in cuboids} == {("y",): 2, ("m",): 24}
