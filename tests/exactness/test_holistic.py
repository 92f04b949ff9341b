"""Quantiles, modes and the other aggregates that need all of a cell's values, by either method."""

import random
from dataclasses import replace
from functools import cache

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.exactness.mill import PLAIN, SCATTERED, Setup, mill
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    NUMBERS,
    SMALL_KEY,
    KnownCube,
    any_key,
    any_number,
    check_cube,
    cuboids,
    examples,
    setups,
    tables,
)
from tests.reference.cube import Aggregate, subsets

pytestmark = pytest.mark.parametrize("method", ["chains", "select"])

KEYS = ["a", "b", "c"]
AROUND = {"a": SMALL_KEY, "b": KEY_TYPES["text"], "c": any_key, "kept": FLAG}


def quantiles(function, fractions, column="x"):
    return st.builds(
        Aggregate,
        st.just(function),
        st.just((column,)),
        where=st.sampled_from([None, "kept"]),
        fraction=st.sampled_from(fractions),
    )


HOLISTIC = st.one_of(
    # These fractions are exact in binary, so a decimal's last digit does not hang on rounding.
    quantiles("quantile_cont", ["0", "0.25", "0.5", "0.875", "1", "-0.25"]),
    quantiles("quantile_cont", ["0.1", "0.99"], "y"),
    quantiles("quantile_disc", ["0.0", "0.1", "0.3", "0.5", "0.7", "1.0", "-0.5", "-0.1"]),
    quantiles("median", [None]),
    quantiles("median", [None], "y"),
    quantiles("mode", [None]),
    st.sampled_from(
        [Aggregate("median", ("y",), distinct=True), Aggregate("sum", ("x",)), Aggregate("count")]
    ),
)


@examples(12)
@given(
    table=tables(AROUND | {"x": any_number, "y": NUMBERS["int32"]}, values=25),
    sets=cuboids(KEYS),
    measures=st.lists(HOLISTIC, min_size=1, max_size=5),
    setup=setups,
)
def test_quantiles_and_modes_of_numbers(method, table, sets, measures, setup):
    check_cube(table, KEYS, sets, measures, replace(setup, holistic=method))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KEY_TYPES)
@examples(2)
@given(data=st.data(), setup=setups)
def test_discrete_quantiles_and_modes_of_every_type(method, kind, data, setup):
    table = data.draw(tables(AROUND | {"x": KEY_TYPES[kind]}, rows=(40, 7, 300)))
    measures = [
        Aggregate("mode", ("x",)),
        *(Aggregate("quantile_disc", ("x",), fraction=f) for f in ("0.5", "1.0")),
    ]

    check_cube(table, KEYS[:2], subsets(KEYS[:2]), measures, replace(setup, holistic=method))


@cache
def cube_of_many(value):
    chance = random.Random(8)
    rows = [
        {"a": min(chance.randrange(9), 3), "b": chance.randrange(40), "x": value(chance)} for _ in range(4000)
    ]
    measures = [
        Aggregate("median", ("x",)),
        Aggregate("quantile_disc", ("x",), fraction="0.9"),
        Aggregate("mode", ("x",)),
    ]
    return KnownCube(pa.Table.from_pylist(rows), KEYS[:2], subsets(KEYS[:2]), measures)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup", [PLAIN, Setup(task_memory=1 << 17, batches=2, row_groups=4)], ids=["plain", "tiny"]
)
@pytest.mark.parametrize(
    "value",
    [
        pytest.param(lambda chance: chance.random(), id="all different"),
        pytest.param(lambda chance: chance.randrange(3), id="three values"),
        pytest.param(
            lambda chance: 5 if chance.random() < 0.45 else chance.randrange(2**45), id="one hot value"
        ),
        pytest.param(lambda chance: 2.0 ** chance.randrange(-900, 900), id="all magnitudes"),
    ],
)
def test_a_grand_total_with_more_values_than_a_task_gathers(method, value, setup):
    cube_of_many(value).check(replace(setup, holistic=method))


@examples(12)
@given(
    table=tables(AROUND | {"s": KEY_TYPES["text"], "x": SMALL_KEY}, rows=(40, 7, 0)),
    sets=cuboids(KEYS),
    setup=setups,
)
def test_aggregates_that_depend_on_order_follow_their_arguments(method, table, sets, setup):
    measures = [
        Aggregate("string_agg", ("s",)),
        Aggregate("string_agg", ("s",), distinct=True, where="kept"),
        Aggregate("any_value", ("x",)),
        Aggregate("arg_max", ("s", "x")),
        Aggregate("median", ("x",)),
    ]

    check_cube(table, KEYS, sets, measures, replace(setup, holistic=method))


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED], ids=["plain", "scattered"])
@pytest.mark.parametrize(
    ("call", "smallest"),
    [("mode(DISTINCT x)", 0), ("mode([x])", [0]), ("epoch(mode(to_seconds(x)))", 0)],
    ids=["distinct values", "lists", "intervals"],
)
def test_every_kind_of_mode_breaks_a_tie_toward_the_smallest(method, call, smallest, setup):
    with mill(replace(setup, holistic=method), t=pa.table({"x": [5, 9, 0, 7] * 3})) as engine:
        assert engine.rows(f"SELECT {call} FROM t") == [(smallest,)]
