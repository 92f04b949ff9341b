"""A join gives each pair of rows once, whichever table is cut up."""

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.exactness.mill import Setup, dicts, mill
from tests.exactness.strategies import KEY_TYPES, NUMBERS, SMALL_KEY, cuboids, examples, setups, tables
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, cube, cube_sql, join

SIZES = (30, 6, 90, 0)
LEFT = tables({"k": SMALL_KEY, "a": KEY_TYPES["text"], "x": NUMBERS["int32"]}, rows=SIZES)
RIGHT = tables({"j": SMALL_KEY, "b": KEY_TYPES["date"], "y": NUMBERS["decimal"]}, rows=SIZES)
MEASURES = [
    Aggregate("count"),
    Aggregate("sum", ("x",)),
    Aggregate("sum", ("y",)),
    Aggregate("count", ("j",)),
]


@pytest.mark.parametrize("kind", ["INNER", "LEFT", "RIGHT", "FULL"])
@examples(5)
@given(left=LEFT, right=RIGHT, sets=cuboids(["a", "b", "j"]), setup=setups)
def test_joins_with_repeated_null_and_unmatched_keys(kind, left, right, sets, setup):
    with mill(setup, l=left, r=right) as engine:
        cells = engine.rows(cube_sql(f"l {kind} JOIN r ON k = j", ["a", "b", "j"], sets, MEASURES))

    rows = join(dicts(left), dicts(right), ("k", "j"), kind)
    assert_same_rows(cells, cube(rows, ["a", "b", "j"], sets, MEASURES))


@examples(10)
@given(LEFT, RIGHT, st.booleans(), setups)
def test_exists_sees_the_whole_of_the_other_table(left, right, wanted, setup):
    source = f"l WHERE {'' if wanted else 'NOT '}EXISTS (SELECT 1 FROM r WHERE j = k)"
    with mill(setup, l=left, r=right) as engine:
        cells = engine.rows(cube_sql(source, ["a"], [("a",), ()], MEASURES[:2]))

    keys = set(right["j"].to_pylist()) - {None}
    rows = [row for row in dicts(left) if (row["k"] in keys) == wanted]
    assert_same_rows(cells, cube(rows, ["a"], [("a",), ()], MEASURES[:2]))


@examples(8)
@given(LEFT, setups)
def test_a_table_crossed_with_itself(table, setup):
    with mill(setup, t=table) as engine:
        cells = engine.rows(
            "SELECT one.a, count(*), grouping(one.a) FROM t AS one, t AS other GROUP BY ROLLUP (1)"
        )

    assert_same_rows(cells, cube(dicts(table) * table.num_rows, ["a"], [("a",), ()], MEASURES[:1]))


@pytest.mark.parametrize("dense_from", [0, 3000, 6000], ids=["all join", "later rows join", "few join"])
def test_rows_that_join_nothing_can_be_dropped_early_or_not(dense_from):
    left = pa.table({"k": [n % 2 if n >= dense_from else n % 50 for n in range(6000)], "x": range(6000)})
    right = pa.table({"j": [0, 1, 1, 77], "b": ["p", "q", "r", "s"]})
    with mill(Setup(task_memory=1 << 22, partitions=1, join="broadcast"), l=left, r=right) as engine:
        cells = engine.rows(cube_sql("l JOIN r ON k = j AND x % 7 > j", ["b"], [("b",), ()], MEASURES[:2]))

    rows = [row for row in join(dicts(left), dicts(right), ("k", "j"), "INNER") if row["x"] % 7 > row["j"]]
    assert_same_rows(cells, cube(rows, ["b"], [("b",), ()], MEASURES[:2]))
