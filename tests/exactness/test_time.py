"""Time measures against the brute-force reference, on every route, and after rows have come and gone."""

import random
import statistics
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from cubemill.engine.cubes.answer import SliceOfVersion
from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.slices import SliceRequest
from tests.exactness.home import home
from tests.exactness.mill import SCATTERED, Setup, tuples
from tests.reference.compare import assert_same_rows
from tests.reference.time import DAY, LEVELS, TimeCube, back, start_of

TIME = {"column": "at", "zone": "America/Los_Angeles", "week_start": "sunday", "fiscal_year_start": 2}
SPAN = date(2022, 1, 1), date(2026, 1, 1)
SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "at": pa.timestamp("us"),
        "shop": pa.string(),
        "buyer": pa.string(),
        "amount": pa.int64(),
    }
)


def known(rows, column="amount"):
    return [row[column] for row in rows if row[column] is not None]


def of_amounts(function):
    return lambda rows: function(known(rows)) if known(rows) else None


def ratio(top, bottom):
    return {"formula": lambda get: get(top) / get(bottom) if get(top) is not None and get(bottom) else None}


AGGREGATES = {
    "orders": ("count(*)", len),
    "total": ("sum(amount)", of_amounts(sum)),
    "mean": ("avg(amount)", of_amounts(statistics.fmean)),
    "most": ("max(amount)", of_amounts(max)),
    "buyers": ("count(DISTINCT buyer)", lambda rows: len(set(known(rows, "buyer")))),
    "prices": ("sum(DISTINCT amount)", of_amounts(lambda amounts: sum(set(amounts)))),
    "middle": ("median(amount)", of_amounts(statistics.median)),
    "keenest": (
        {"per": "buyer", "inner": "count(*)", "outer": "max"},
        lambda rows: max(Counter(known(rows, "buyer")).values(), default=None),
    ),
    "each": ("total / nullif(buyers, 0)", ratio("total", "buyers")),
}
WINDOWS = {
    "active": {"of": "buyers", "rolling": "28 days"},
    "quarterly": {"of": "mean", "rolling": "3 months"},
    "typical": {"of": "middle", "rolling": "2 weeks"},
    "lately": {"of": "keenest", "rolling": "45 days"},
    "rolling_each": {"of": "each", "rolling": "1 month"},
    "ytd": {"of": "total", "to_date": "fiscal_year"},
    "wtd": {"of": "prices", "to_date": "week"},
    "ever": {"of": "buyers", "to_date": "all"},
    "record": {"of": "most", "to_date": "all"},
    "before": {"of": "total", "shift": "1 year"},
    "orders_before": {"of": "orders", "shift": "1 month"},
    "buyers_before": {"of": "buyers", "shift": "3 days"},
    "prior_ytd": {"of": "ytd", "shift": "1 year"},
}
SPEC = {
    "from": "orders",
    "time": TIME,
    "dimensions": ["shop"],
    "measures": {name: written for name, (written, _) in AGGREGATES.items()}
    | WINDOWS
    | {
        "loyal": {"of": "buyers", "returning": "1 month"},
        "yearly": {"of": "buyers", "returning": "1 year"},
        "loyal_before": {"of": "loyal", "shift": "1 week"},
        "closing": {"sql": "sum(amount)", "over_time": "last"},
        "opening": {"sql": "count(DISTINCT buyer)", "over_time": "first"},
        "closed_before": {"of": "closing", "shift": "1 month"},
        "sticky": "count(DISTINCT buyer) / nullif(active, 0)",
        "was_sticky": {"of": "sticky", "shift": "1 week"},
    },
}
MEANINGS = {
    **SPEC["measures"],
    **{name: meaning for name, (_, meaning) in AGGREGATES.items()},
    "loyal": {"key": "buyer", "returning": "1 month"},
    "yearly": {"key": "buyer", "returning": "1 year"},
    "closing": {"of": "total", "over_time": "last"},
    "opening": {"of": "buyers", "over_time": "first"},
    "sticky": ratio("buyers", "active"),
    "listed": lambda rows: ",".join(sorted(known(rows, "buyer"))) or None,
    "listed_lately": {"of": "listed", "rolling": "9 days"},
}


def orders(seed, count=260, first=datetime(2023, 1, 20), days=440, ids=0):
    """They crowd around the ends of months and a leap day, with gaps between."""
    chance = random.Random(seed)
    ends = [datetime(2023, 3, 1), datetime(2024, 1, 1), datetime(2024, 2, 1), datetime(2024, 3, 1)]

    def moment():
        if chance.random() < 0.5:
            return chance.choice(ends) + timedelta(hours=chance.uniform(-96, 48))
        return first + timedelta(days=chance.uniform(0, days))

    def or_null(value):
        return None if chance.random() < 0.06 else value

    return [
        {
            "id": ids + number,
            "at": or_null(moment()),
            "shop": or_null(chance.choice("ab")),
            "buyer": or_null(f"buyer {chance.randrange(25)}"),
            "amount": or_null(chance.randrange(-5, 40)),
        }
        for number in range(count)
    ]


def table(rows):
    return pa.Table.from_pylist(rows, SCHEMA)


def reference(rows):
    def day(at):
        return at and at.replace(tzinfo=UTC).astimezone(ZoneInfo(TIME["zone"])).date()

    return TimeCube([row | {"day": day(row["at"])} for row in rows], TIME, MEANINGS)


def between(first, last):
    return lambda day: day is not None and first <= day <= last


def question(chance):
    """A slice, and the tests that its filters stand for."""
    by = chance.sample(LEVELS, chance.choice([0, 1, 1, 1, 2])) + ["shop"] * chance.randint(0, 1)
    chance.shuffle(by)
    first = date(2023, 1, 1) + DAY * chance.randrange(480)
    last, level = first + DAY * chance.randrange(100), chance.choice(LEVELS)
    months = [start_of("month", back(last, f"{each} months"), TIME) for each in (0, 1, 3)]
    ranged = {"gte": str(first), "lte": str(last)}
    where, passes = chance.choice(
        [
            ({"day": ranged}, {"day": between(first, last)}),
            ({"day": ranged}, {"day": between(first, last)}),
            ({level: {"last": "2 months"}}, {"day": between(back(last + DAY, "2 months"), last)}),
            ({"day": {"this": level}}, {"day": between(start_of(level, last, TIME), last)}),
            ({"month": list(map(str, months))}, {"month": months.__contains__}),
            ({"month": str(months[0])}, {"month": months[:1].__contains__}),
            (
                {"week": {"last": "60 days"}, "day": {"not": [str(last - DAY), None]}},
                {"day": lambda day: between(last - 59 * DAY, last)(day) and day != last - DAY},
            ),
            ({}, {}),
        ]
    )
    if not where and "day" in by:
        by[by.index("day")] = next(each for each in ("month", "week") if each not in by)
    if chance.random() < 0.3:
        where, passes = where | {"shop": "a"}, passes | {"shop": lambda shop: shop == "a"}
    request = {
        "by": by,
        "where": where,
        "as_of": str(last),
        "totals": "rollup",
        "fill": chance.random() < 0.4,
    }
    return request, passes


def assert_as_reference(cube, rows, request, passes):
    measures = request.get("measures") or list(SPEC["measures"])
    by, oracle, expected = request["by"], reference(rows), []
    days = oracle.days
    bounded = any(name in LEVELS for name in passes)
    fill = request.get("fill") and (SPAN if bounded else (min(days), max(days) + DAY))
    for depth in range(len(by), -1, -1):
        for cell in oracle.cells(by[:depth], passes, measures, SPAN, fill):
            expected.append([*map(cell.get, by + measures), (1 << len(by) - depth) - 1])
    answer = cube.slice(**request)
    assert [column.name for column in answer.columns] == [*by, *measures, "grouping_id"]
    for position, name in enumerate(measures, len(by)):
        kept = [*range(len(by)), position, -1]
        ours, theirs = ([[row[i] for i in kept] for row in each] for each in (tuples(answer.rows), expected))
        try:
            assert_same_rows(ours, theirs)
        except AssertionError as error:
            raise AssertionError(f"{name} in {request}: {error}") from None
    return answer


def test_every_measure_from_the_index():
    rows, chance = orders(1), random.Random(1)
    with home(Setup(batches=3), orders=table(rows)) as here:
        cube = here.define(SPEC)
        routes = {assert_as_reference(cube, rows, *question(chance)).answered_from for _ in range(14)}
        assert "index" in routes and "rows" not in routes


@pytest.mark.parametrize(
    ("setup", "settings"),
    [(Setup(index=False), {}), (SCATTERED, {"slice_memory": 20_000})],
    ids=["none", "large"],
)
def test_every_measure_from_the_rows_if_the_index_cannot_answer(setup, settings):
    rows, chance = orders(2), random.Random(2)
    with home(setup, settings, orders=table(rows)) as here:
        cube = here.define(SPEC | {"grouping_sets": [[]]})
        assert "rows" in {assert_as_reference(cube, rows, *question(chance)).answered_from for _ in range(3)}


@pytest.mark.slow
def test_many_segments_and_partitions_in_little_memory():
    rows = orders(6)
    for row in rows:
        row["buyer"] = row["buyer"] and row["buyer"] * 800
    with home(SCATTERED, orders=table(rows)) as here:
        manifest = here.define(SPEC | {"grouping_sets": [[]]}).manifest
        assert len(manifest.index.segments) > 1
        assert max(len(each.sizes) for each in manifest.index.dictionaries.values()) > 1
        reader = CubeReader(
            as_cube(manifest.query), manifest, here.service.files, run_on_rows=None, memory=1000
        )

        def answer(**request):
            asked = SliceOfVersion(SliceRequest.model_validate(request), reader.cube, "only")
            return asked.page(asked.all_rows(reader))

        cube = SimpleNamespace(slice=answer)
        measures = ["active", "ever", "yearly", "record", "typical", "lately"]
        assert_as_reference(
            cube, rows, {"by": ["quarter", "shop"], "measures": measures, "totals": "rollup"}, {}
        )


def test_an_aggregate_that_the_index_lacks_is_read_beside_those_that_it_holds():
    rows = orders(3)
    listed = {"listed": "string_agg(buyer, ',' ORDER BY buyer)", "listed_lately": MEANINGS["listed_lately"]}
    with home(orders=table(rows)) as here:
        cube = here.define(SPEC | {"measures": SPEC["measures"] | listed, "grouping_sets": [["week"], []]})
        request = {"by": ["week"], "measures": ["active", "listed_lately"], "totals": "rollup"}
        assert assert_as_reference(cube, rows, request, {}).answered_from == "rows"


def test_a_slice_with_too_many_periods_or_windows_is_refused():
    with home(settings={"max_slice_cells": 1000}, orders=table(orders(7))) as here:
        cube = here.define(SPEC | {"grouping_sets": [[]]})
        with pytest.raises(InvalidRequest, match="The slice has 2,000 cells, and the limit is 1,000"):
            cube.slice(by=["day"], measures=["orders"], where={"day": {"last": "2000 days"}}, fill=True)
        with pytest.raises(InvalidRequest, match="over windows, and the limit is 1,000"):
            cube.slice(by=["day"])


@pytest.mark.slow
@pytest.mark.parametrize("is_keyed", [False, True])
def test_after_rows_come_and_go(is_keyed):
    early, chance = orders(4, count=150), random.Random(4)
    late = orders(5, count=60, first=datetime(2024, 4, 1), days=50, ids=120 if is_keyed else 1000)
    with home(orders=table(early)) as here:
        if is_keyed:
            here.set_key("orders", "id")
        cube = here.define(SPEC)

        def check(rows):
            cube.wait()
            assert_as_reference(cube, rows, {"by": ["month", "shop"], "totals": "rollup"}, {})
            assert_as_reference(cube, rows, *question(chance))

        batch = here.put("orders", table(late))
        check([*early[: 120 if is_keyed else None], *late])
        here.delete("orders", batch)
        check(early)
        here.maintain()
        check(early)
