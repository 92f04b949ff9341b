"""Mergeable aggregates equal their definitions, and a sum is exact or an error."""

import math
from decimal import Decimal

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cubemill.engine.errors import DataError
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.exactness.strategies import (
    FLAG,
    KEY_TYPES,
    SMALL_KEY,
    SPECIAL_FLOATS,
    any_number,
    check_cube,
    cuboids,
    decimals,
    examples,
    setups,
    tables,
)
from tests.reference.aggregates import DEFINITIONS
from tests.reference.cube import Aggregate, subsets

KEYS = ["a", "b"]
AROUND = {"a": SMALL_KEY, "b": KEY_TYPES["text"], "kept": FLAG}
OF_ONE = ["count", "sum", "avg", "min", "max", "var_pop", "var_samp", "stddev_pop", "stddev_samp"]
OF_TWO = [name for name in DEFINITIONS if name.startswith(("covar", "corr", "regr"))]
BOTH_SETUPS = pytest.mark.parametrize("setup", [PLAIN, SCATTERED], ids=["plain", "scattered"])


def with_and_without_filter(functions, *columns):
    return [Aggregate(name, columns, where=where) for name in functions for where in (None, "kept")]


@examples(25)
@given(tables(AROUND | {"x": any_number}), cuboids(KEYS), setups)
def test_aggregates_of_one_number(table, sets, setup):
    measures = with_and_without_filter(["count"]) + with_and_without_filter(OF_ONE, "x")

    check_cube(table, KEYS, sets, measures, setup)


@examples(25)
@given(tables(AROUND | {"x": any_number, "y": any_number}), cuboids(KEYS), setups)
def test_aggregates_of_two_numbers(table, sets, setup):
    check_cube(table, KEYS, sets, with_and_without_filter(OF_TWO, "y", "x"), setup)


@pytest.mark.parametrize("kind", KEY_TYPES)
@examples(3)
@given(data=st.data(), setup=setups)
def test_what_each_type_allows_over_its_whole_range(kind, data, setup):
    functions = ["count", "min", "max"]
    if "int" in kind:
        functions += ["sum", "bit_and", "bit_or", "bit_xor"]
    if kind == "boolean":
        functions += ["bool_and", "bool_or"]
    table = data.draw(tables(AROUND | {"x": KEY_TYPES[kind]}))

    check_cube(table, KEYS, subsets(KEYS), with_and_without_filter(functions, "x"), setup)


@examples(12)
@given(data=st.data(), digits=st.sampled_from([18, 19, 35]), setup=setups)
def test_decimal_sums_keep_every_digit(data, digits, setup):
    table = data.draw(tables(AROUND | {"x": (pa.decimal128(digits, 4), decimals(digits, 4))}))

    check_cube(table, KEYS, subsets(KEYS), with_and_without_filter(["sum"], "x"), setup)


@examples(10)
@given(
    tables(AROUND | {"x": (pa.float64(), SPECIAL_FLOATS | st.sampled_from([1.5, -2.25]))}, rows=(7, 40)),
    setups,
)
def test_nan_and_infinity_reach_just_their_own_cells(table, setup):
    check_cube(table, KEYS, subsets(KEYS), with_and_without_filter(["sum", "avg", "min", "max"], "x"), setup)


@BOTH_SETUPS
def test_a_mean_of_huge_integers_does_not_wrap(setup):
    table = pa.table({"a": [0, 1] * 50, "x": [2**63 - 1] * 100})

    check_cube(table, ["a"], subsets(["a"]), [Aggregate("avg", ("x",)), Aggregate("sum", ("x",))], setup)


@BOTH_SETUPS
def test_a_small_spread_survives_a_large_mean(setup):
    table = pa.table({"a": [i % 3 for i in range(600)], "x": [1e9 + i % 7 for i in range(600)]})

    with mill(setup, t=table) as engine:
        [(variance, correlation)] = engine.rows(
            "SELECT var_pop(x), corr(x, -x) FROM t GROUP BY ROLLUP (a) HAVING grouping(a) = 1"
        )

    assert math.isclose(variance, DEFINITIONS["var_pop"](table["x"].to_pylist()), rel_tol=1e-6)
    assert math.isclose(correlation, -1, rel_tol=1e-6)


LARGEST = Decimal(10**38 - 1)


@BOTH_SETUPS
@pytest.mark.parametrize("copies", [2, 4, 7, 35])
@pytest.mark.parametrize("value", [LARGEST, LARGEST.copy_negate()], ids=["positive", "negative"])
def test_a_sum_that_does_not_fit_is_an_error_even_if_it_wraps_back_into_range(value, copies, setup):
    table = pa.table({"a": range(copies), "x": pa.array([value] * copies, pa.decimal128(38, 0))})

    with mill(setup, t=table) as engine, pytest.raises(DataError):
        engine.rows("SELECT a, sum(x) FROM t GROUP BY ROLLUP (a)")


@examples(8)
@given(setups)
def test_a_sum_that_fits_is_right_whatever_its_partial_sums_were(setup):
    values = [LARGEST] * 5 + [LARGEST.copy_negate()] * 5 + [Decimal(3)]

    with mill(setup, t=pa.table({"x": pa.array(values, pa.decimal128(38, 0))})) as engine:
        assert engine.rows("SELECT sum(x) FROM t") == [(3,)]


@BOTH_SETUPS
def test_a_bad_value_is_an_error_unless_where_drops_its_row(setup):
    table = pa.table({"x": ["1", "2", "many"]})

    with mill(setup, t=table) as engine:
        assert engine.rows("SELECT sum(x::INTEGER) FROM t WHERE x <> 'many'") == [(3,)]
        with pytest.raises(DataError, match="many"):
            engine.rows("SELECT sum(x::INTEGER) FROM t")
