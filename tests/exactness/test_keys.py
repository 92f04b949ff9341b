"""Cells are the same for every type, width and spread of keys, however the work is cut up."""

import math
import random
from decimal import Decimal
from functools import cache

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.exactness.mill import PLAIN, SCATTERED, Setup, mill
from tests.exactness.strategies import (
    KEY_TYPES,
    NUMBERS,
    KnownCube,
    any_key,
    check_cube,
    cuboids,
    examples,
    integers,
    setups,
    tables,
)
from tests.reference.compare import assert_same_rows
from tests.reference.cube import Aggregate, prefixes, subsets

MEASURES = [Aggregate("count"), Aggregate("sum", ("v",))]


@pytest.mark.parametrize("kind", KEY_TYPES)
@examples(6)
@given(data=st.data(), setup=setups)
def test_every_type_of_key(kind, data, setup):
    table = data.draw(tables({"a": KEY_TYPES[kind], "b": KEY_TYPES[kind], "v": NUMBERS["int32"]}))

    check_cube(table, ["a", "b"], subsets(["a", "b"]), MEASURES, setup)


@examples(40)
@given(tables({**dict.fromkeys("abcd", any_key), "v": NUMBERS["int32"]}), cuboids(list("abcd")), setups)
def test_any_grouping_sets_over_mixed_keys(table, sets, setup):
    check_cube(table, list("abcd"), sets, MEASURES, setup)


@examples(10)
@given(data=st.data(), width=st.sampled_from([5, 24, 63]), setup=setups)
def test_keys_wider_than_a_word(data, width, setup):
    names = [f"k{i}" for i in range(width)]
    columns = dict.fromkeys(names[:12], (pa.int64(), integers(64))) | {"v": NUMBERS["int32"]}
    table = data.draw(tables(columns, rows=(120,)))
    for position, name in enumerate(names[12:]):
        table = table.append_column(
            name, table[position % 12][::-1] if position % 2 else table[position % 12]
        )
    some = st.lists(st.sampled_from(names), unique=True).map(tuple)
    sets = [tuple(names), tuple(names[1:]), tuple(names[:-1]), *data.draw(st.lists(some, max_size=3))]

    check_cube(table, names, sets, MEASURES, setup)


@cache
def spread_cube(spreads, sets):
    chance = random.Random(5)
    columns = {
        name: [chance.randrange(spread) - 1 for _ in range(1500)]
        for name, spread in zip("abcd", spreads, strict=True)
    }
    columns["c"] = [None if value == 0 else f"text {value}" for value in columns["c"]]
    table = pa.table(columns | {"v": range(1500)}).cast(
        pa.schema(dict.fromkeys("abcdv", pa.int64()) | {"c": pa.string()})
    )
    return KnownCube(table, list("abcd"), sets(list("abcd")), MEASURES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup", [PLAIN, SCATTERED, Setup(task_memory=1 << 16, row_groups=9)], ids=["plain", "scattered", "tiny"]
)
@pytest.mark.parametrize(
    ("spreads", "sets"),
    [
        pytest.param((3, 4, 5, 2), subsets, id="dense cube"),
        pytest.param((2000, 2**40, 300, 7), subsets, id="sparse cube"),
        pytest.param((2, 30, 2**62, 1000), prefixes, id="sparse rollup"),
        pytest.param((1, 1, 1, 6000), subsets, id="one long dimension"),
    ],
)
def test_dense_and_sparse_keys(spreads, sets, setup):
    spread_cube(spreads, sets).check(setup)


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED], ids=["plain", "scattered"])
@pytest.mark.parametrize("kind", [pa.float32(), pa.float64()], ids=str)
def test_there_is_one_nan_and_one_zero_and_it_is_positive(kind, setup):
    table = pa.table({"x": pa.array([-0.0, math.nan, -math.nan, -0.0, -0.0], kind)})

    with mill(setup, t=table) as engine:
        (zero, zeros), (nan, nans) = engine.rows("SELECT x, count(*) FROM t GROUP BY x ORDER BY x")

    assert (math.copysign(1, zero), zeros, math.isnan(nan), nans) == (1, 3, True, 2)


@pytest.mark.parametrize("partitions", [None, 5])
def test_equal_keys_meet_although_their_batches_store_them_differently(partitions):
    def batch(number, money, text):
        return pa.table(
            {"n": pa.array([-1, 7], number), "m": pa.array([Decimal(1), Decimal(-2)], money), "s": text}
        )

    with mill(Setup(partitions=partitions)) as engine:
        engine.add_batch("t", pa.table({"n": pa.array([-1], pa.int8()), "s": pa.nulls(1)}))
        engine.add_batch("t", batch(pa.int8(), pa.decimal128(3, 0), pa.array(["x", "y"]).dictionary_encode()))
        engine.add_batch(
            "t", batch(pa.int64(), pa.decimal128(24, 3), pa.array(["x", "y"], pa.large_string()))
        )
        cells = engine.rows("SELECT n, m, s, count(*), sum(m) FROM t GROUP BY GROUPING SETS (n, (m, s))")

    by_number = [(-1, None, None, 3, 2), (7, None, None, 2, -4)]
    assert_same_rows(
        cells, [*by_number, (None, 1, "x", 2, 2), (None, -2, "y", 2, -4), (None, None, None, 1, None)]
    )
