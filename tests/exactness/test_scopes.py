"""Within a scope, a cube answers as the brute-force reference does for only the rows in that scope."""

import random
import time
from datetime import UTC, date
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from cubemill.engine.cubes.scope import Scope
from cubemill.engine.slices import SliceRequest
from tests.exactness.home import home
from tests.exactness.mill import Setup, tuples
from tests.exactness.test_time import SPEC, TIME, assert_as_reference, orders, question, table
from tests.reference.compare import assert_same_rows

SCOPES = [
    ({"shop": "b"}, lambda shop, day: shop == "b"),
    ({"shop": {"not": ["a"]}}, lambda shop, day: shop != "a"),
    (
        {"day": {"gte": "2023-03-01", "lt": "2024-02-01"}},
        lambda shop, day: day and date(2023, 3, 1) <= day < date(2024, 2, 1),
    ),
    (
        {"month": ["2023-02-01", "2023-12-01", "2024-02-01"], "shop": ["a", None]},
        lambda shop, day: shop != "b" and day and (day.year, day.month) in ((2023, 2), (2023, 12), (2024, 2)),
    ),
    ({"year": "2023-01-01"}, lambda shop, day: day and day.year == 2023),
]


def in_scope(rows, passes):
    def day(at):
        return at and at.replace(tzinfo=UTC).astimezone(ZoneInfo(TIME["zone"])).date()

    return [row for row in rows if passes(row["shop"], day(row["at"]))]


def awaited(here, answer):
    while not answer.done():
        here.step() or time.sleep(0.002)
    return answer.result()[0]


def seen_within(cube, where):
    here, scope = cube.home, Scope(cubes=[cube.name], where=where)

    def answer(**request):
        return awaited(here, here.slicer.submit(cube.name, SliceRequest.model_validate(request), scope))

    return SimpleNamespace(slice=answer)


def test_time_measures_totals_and_fill_see_no_row_outside_the_scope():
    rows, chance = orders(11, count=200), random.Random(11)
    with home(Setup(batches=2), orders=table(rows)) as here:
        cube = here.define(SPEC)
        whole = {"by": ["month"], "totals": "rollup", "fill": True}
        # Asked first, so that a cache which ignored the scope would answer for it.
        cube.slice(**whole)
        for where, passes in SCOPES:
            for asked in ((whole, {}), question(chance), question(chance)):
                assert_as_reference(seen_within(cube, where), in_scope(rows, passes), *asked)


def test_likewise_when_jobs_read_the_rows():
    rows, (where, passes) = orders(12, count=120), SCOPES[3]
    with home(Setup(index=False), orders=table(rows)) as here:
        cube = seen_within(here.define(SPEC | {"grouping_sets": [[]]}), where)
        request = {"by": ["month"], "measures": ["buyers", "ever", "before", "closing"], "totals": "rollup"}
        assert assert_as_reference(cube, in_scope(rows, passes), request, {}).answered_from == "rows"


def test_a_scope_takes_stored_cells_and_a_slice_of_time_measures_alone():
    rows, (where, passes) = orders(13, count=120), SCOPES[0]
    with home(orders=table(rows)) as here:
        cube = seen_within(here.define(SPEC), where)
        for measures, route in ((["buyers", "middle"], "cells"), (["ever"], "index")):
            request = {"by": [], "measures": measures, "totals": "rollup"}
            assert assert_as_reference(cube, in_scope(rows, passes), request, {}).answered_from == route


@pytest.mark.parametrize(("where", "kept"), [({"shop": "a"}, "a"), ({"shop": "nowhere"}, "nowhere")])
def test_the_whole_result_is_that_of_the_rows_in_scope(where, kept):
    rows = orders(14, count=120)
    sql = (
        "SELECT shop, buyer, count(*) AS n, count(DISTINCT amount) AS prices, GROUPING(shop, buyer) AS g "
        "FROM orders GROUP BY CUBE (shop, buyer) HAVING count(*) <> 2 ORDER BY n DESC"
    )
    own = [row for row in rows if row["shop"] == kept]
    groups = [(None, None, 3, own), *[(kept, None, 1, own)] * bool(own)]
    for buyer in {row["buyer"] for row in own}:
        theirs = [row for row in own if row["buyer"] == buyer]
        groups += [(kept, buyer, 0, theirs), (None, buyer, 2, theirs)]
    expected = [
        (shop, buyer, len(group), len({row["amount"] for row in group} - {None}), g)
        for shop, buyer, g, group in groups
        if len(group) != 2
    ]
    with home(orders=table(rows)) as here:
        name = here.define(sql).name
        found = awaited(here, here.slicer.submit_result(name, Scope(cubes=[name], where=where), 1000, None))
    assert_same_rows(tuples(found.rows), expected)
    assert found.rows["n"].to_pylist() == sorted((row[2] for row in expected), reverse=True)
