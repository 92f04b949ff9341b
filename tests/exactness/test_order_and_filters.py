"""NaN's rank, exact instants, case folding and ties, whichever source answers."""

import math
import operator
import sys
from dataclasses import replace
from fractions import Fraction

import pyarrow as pa
import pytest

from cubemill.engine.cubes.filters import condition
from cubemill.engine.cubes.request import Search
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from tests.exactness.mill import PLAIN, SCATTERED, mill
from tests.exactness.test_slices import Cube

ROUTES = {"cells": ([["k"], []], None), "index": ([[]], None), "rows": ([[]], False)}
TENTH_OF_JUNE = 1_749_513_600
COMPARISONS = {"gte": operator.ge, "gt": operator.gt, "lte": operator.le, "lt": operator.lt}


@pytest.fixture(params=ROUTES)
def cube_of(request):
    sets, index = ROUTES[request.param]
    with mill(replace(PLAIN, index=index)) as engine:

        def build(rows, **measures):
            engine.load("t", rows)
            measures = measures or {"n": "count(*)"}
            return Cube(
                engine, {"from": "t", "dimensions": ["k"], "grouping_sets": sets, "measures": measures}
            )

        yield build


def test_nan_ranks_with_null(cube_of):
    rows = pa.table({"k": list("abcde"), "x": [0, 1, None, 3, 0], "y": [0, 2, 1, 2, 0]})
    cube = cube_of(rows, ratio="sum(x) / sum(y)")

    def keys(**request):
        return "".join(row[0] for row in cube.rows(by=["k"], **request))

    assert keys(order=[{"name": "ratio", "descending": True}]) == "dbace"
    assert keys(order=["ratio"]) == "bdace"
    assert keys(top={"count": 2, "measure": "ratio"}) == "bd"
    assert keys(top={"count": 4, "measure": "ratio", "descending": False}) == "abcd"


def test_a_dimension_that_is_nan_comes_after_the_numbers(cube_of):
    cube = cube_of(pa.table({"k": [None, math.nan, 1.0, math.inf]}))
    found = cube.rows(by=["k"], order=[{"name": "k", "descending": True}])
    assert [str(key) for key, _ in found] == ["inf", "1.0", "nan", "None"]


@pytest.mark.parametrize(("unit", "zone"), [("us", None), ("ns", None), ("us", "UTC")])
def test_a_timestamp_is_compared_with_the_instant_that_was_named(cube_of, unit, zone):
    ticks = 10 ** {"us": 6, "ns": 9}[unit]
    values = [(TENTH_OF_JUNE + hours * 3600) * ticks + step for hours in (-9, 0) for step in (-1, 0, 1, 500)]
    cube = cube_of(pa.table({"k": pa.array([*values, None], pa.timestamp(unit, zone))}))
    named = {
        "2025-06-10T00:00:00+09:00": TENTH_OF_JUNE - 9 * 3600,
        "2025-06-10T00:00:00.0000005": TENTH_OF_JUNE + Fraction(5, 10**7),
        "2025-06-09 18:59:59.9999999995-05:00": TENTH_OF_JUNE - Fraction(5, 10**10),
        "9999-12-31": 253_402_214_400,
        "0001-01-01": -62_135_596_800,
        "infinity": math.inf,
    }
    for text, seconds in named.items():
        for bound, passes in COMPARISONS.items():
            count = sum(passes(value, seconds * ticks) for value in values)
            assert cube.rows(where={"k": {bound: text}}) == [(count,)], (bound, text)
        equal = values.count(seconds * ticks)
        assert cube.rows(where={"k": text}) == [(equal,)]
        assert cube.rows(where={"k": {"not": [text]}}) == [(len(values) + 1 - equal,)]
    with pytest.raises(InvalidRequest, match="'noon' is not a value"):
        cube.rows(where={"k": {"gte": "noon"}})


@pytest.mark.parametrize(
    ("type", "text"), [("DATE", "2025-06-10T00:00:00.0000005"), ("TIME", "12:00:00.0000005")]
)
def test_no_other_time_is_rounded_to_fit(type, text):
    with pytest.raises(InvalidRequest, match="is not a value"):
        condition(Column(name="k", type=type), text)


def test_contains_folds_case(cube_of):
    names = ["ΒΟΛΟΣ", "Βολος", "Gießen", "GIESSEN", "STRAẞE", "İstanbul", "oﬃce", "100%", "Giesen", None]
    cube = cube_of(pa.table({"k": names}))
    for part, expected in {
        "βολος": {"ΒΟΛΟΣ", "Βολος"},
        "GIESSEN": {"Gießen", "GIESSEN"},
        "ß": {"Gießen", "GIESSEN", "STRAẞE"},
        "sen": {"Gießen", "GIESSEN", "Giesen"},
        "ISTANBUL": {"İstanbul"},
        "İST": {"İstanbul"},
        "FIC": {"oﬃce"},
        "%": {"100%"},
        "": set(names) - {None},
    }.items():
        assert {key for key, _ in cube.rows(by=["k"], where={"k": {"contains": part}})} == expected


def test_every_letter_is_found_by_its_folded_form():
    letters = [each for each in map(chr, range(sys.maxunicode)) if each.casefold() != each]
    for start in range(0, len(letters), 40):
        word = "".join(letters[start : start + 40])
        search = condition(Column(name="k", type="VARCHAR"), Search(contains=word.casefold()))
        assert search.passes(pa.array([word, word.lower(), word[1:]])).tolist() == [True, True, False], word


@pytest.mark.parametrize("setup", [PLAIN, SCATTERED])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT k, sum(x) AS s FROM t GROUP BY k ORDER BY s DESC",
        "SELECT k, sum(x) FROM t GROUP BY k ORDER BY count(*), 2 DESC",
        "SELECT * FROM (SELECT k, sum(x) AS s FROM t GROUP BY k ORDER BY s DESC)",
        "SELECT DISTINCT k, x FROM t ORDER BY x DESC",
        "SELECT k, x FROM t WHERE k < 7 UNION ALL SELECT k, x FROM t WHERE k >= 7 ORDER BY x DESC",
        "SELECT k, x FROM t ORDER BY x DESC",
    ],
)
def test_pages_of_tied_rows_give_each_row_once(setup, sql):
    keys = [key * 7 % 20 for key in range(20)]
    with mill(setup, t=pa.table({"k": keys, "x": [key % 2 for key in keys]})) as engine:
        rows = [row for offset in range(0, 20, 5) for row in engine.rows(f"{sql} LIMIT 5 OFFSET {offset}")]
    assert rows == [(key, key % 2) for key in [*range(1, 20, 2), *range(0, 20, 2)]]
