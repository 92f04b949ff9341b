"""Time levels in zones, and time measures by hour and over joins, against plain SQL on Postgres."""

import random
from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest

from tests.exactness.home import home
from tests.exactness.mill import Setup, mill, tuples
from tests.reference.compare import assert_same_rows

# A clock change in each: by an hour, at midnight in both directions, and by half an hour; and none at all.
ZONES = {
    "America/Los_Angeles": ["2024-03-10T10", "2024-11-03T09"],
    "America/Havana": ["2024-03-10T05", "2024-11-03T05"],
    "America/Sao_Paulo": ["2018-02-18T02", "2018-11-04T03"],
    "Australia/Lord_Howe": ["2024-04-06T15", "2024-10-05T15"],
    "Asia/Kathmandu": ["2024-02-29T18", "2024-12-31T18"],
    "UTC": ["1969-12-31T23", "2024-01-31T23"],
}
BY_HOUR = {
    "total": "sum(amount)",
    "buyers": "count(DISTINCT buyer)",
    "active": {"of": "buyers", "rolling": "1 day"},
    "today": {"of": "total", "to_date": "day"},
    "before": {"of": "total", "shift": "1 day"},
}


def around(moments, kind):
    """A row every 20 minutes, from a day and a half before each moment to as long after."""
    chance = random.Random(0)
    times = [
        datetime.fromisoformat(moment).replace(tzinfo=UTC) + timedelta(minutes=20 * step)
        for moment in moments
        for step in range(-110, 110)
    ]
    numbers = {name: [chance.randrange(60) for _ in range(len(times) + 1)] for name in ("buyer", "amount")}
    return pa.table({"at": pa.array([*times, None], pa.timestamp("us", "UTC")).cast(kind), **numbers})


def load_events(postgres, events):
    seconds = events["at"].cast(pa.timestamp("s", "UTC")).cast(pa.int64())
    postgres.load(raw=events.set_column(0, "seconds", seconds))
    return "(SELECT to_timestamp(seconds) AS at, buyer, amount FROM raw)"


@pytest.mark.parametrize(
    ("zone", "kind", "weekday", "month"),
    list(
        zip(
            ZONES,
            [pa.timestamp("us"), pa.timestamp("us", "UTC"), pa.timestamp("ns")] * 2,
            ["sunday", "monday", "saturday", "tuesday", "friday", "sunday"],
            [2, 1, 11, 4, 12, 7],
            strict=True,
        )
    ),
)
def test_each_level_alone(postgres, zone, kind, weekday, month):
    events = around(ZONES[zone], kind)
    source, local = load_events(postgres, events), f"(at AT TIME ZONE '{zone}')"
    days = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"].index(weekday)
    late = f"interval '{month - 1} months'"
    levels = {unit: f"date_trunc('{unit}', {local})::date" for unit in ("year", "quarter", "month", "day")}
    levels["week"] = f"{local}::date - (extract(isodow FROM {local})::int + 6 - {days}) % 7"
    levels["hour"] = f"date_trunc('hour', at, '{zone}')"
    for unit in ("year", "quarter"):
        levels[f"fiscal_{unit}"] = f"(date_trunc('{unit}', {local} - {late}) + {late})::date"
    time = {"column": "at", "zone": zone, "week_start": weekday, "fiscal_year_start": month, "grain": "hour"}
    with home(events=events) as here:
        cube = here.define({"from": "events", "time": time, "measures": BY_HOUR})
        for level, sql in levels.items():
            expected = postgres.rows(
                f"SELECT {sql}, sum(amount), count(DISTINCT buyer) FROM {source} e GROUP BY 1"
            )
            assert_same_rows(tuples(cube.slice(by=[level], measures=["total", "buyers"]).rows), expected)


@pytest.mark.parametrize(
    ("zone", "index"), [("America/Los_Angeles", None), ("America/Sao_Paulo", False), ("Asia/Kathmandu", None)]
)
def test_time_measures_by_hour(postgres, zone, index):
    events = around(ZONES[zone], pa.timestamp("us"))
    source = load_events(postgres, events)

    def day_before(moment):
        return f"(({moment}) AT TIME ZONE '{zone}' - interval '1 day') AT TIME ZONE '{zone}'"

    expected = postgres.rows(
        f"""WITH e AS {source},
        hours AS (SELECT DISTINCT date_trunc('hour', at, '{zone}') AS h FROM e WHERE at IS NOT NULL),
        periods AS (SELECT h, h + interval '1 hour' AS stop FROM hours)
        SELECT h,
          (SELECT count(DISTINCT buyer) FROM e WHERE at >= {day_before("stop")} AND at < stop),
          (SELECT sum(amount) FROM e
           WHERE at < stop AND (at AT TIME ZONE '{zone}')::date = (h AT TIME ZONE '{zone}')::date),
          (SELECT sum(amount) FROM e WHERE at >= {day_before("h")} AND at < {day_before("stop")})
        FROM periods"""
    )
    time = {"column": "at", "zone": zone, "grain": "hour"}
    with home(Setup(index=index), events=events) as here:
        cube = here.define({"from": "events", "time": time, "measures": BY_HOUR})
        answer = cube.slice(by=["hour"], measures=["active", "today", "before"])
    assert_same_rows(tuples(answer.rows), [*expected, (None,) * 4])


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "America/Havana"])
def test_fill_lists_the_hours_of_a_short_day_and_of_a_long_one(zone):
    time = {"column": "at", "zone": zone, "grain": "hour"}
    with home(events=around(["2024-07-01T00"], pa.timestamp("us"))) as here:
        cube = here.define({"from": "events", "time": time, "measures": BY_HOUR})
        for day, hours in {"2024-03-10": 23, "2024-11-03": 25, "2024-07-01": 24}.items():
            assert len(cube.slice(by=["hour"], where={"day": day}, fill=True).rows) == hours


@pytest.mark.parametrize("index", [None, False])
def test_time_measures_count_a_parent_once(postgres, index):
    chance = random.Random(1)
    days = [date(2024, 1, 20) + timedelta(chance.randrange(50)) for _ in range(60)]
    orders = pa.table({"id": range(60), "placed": days, "freight": [chance.randrange(9) for _ in days]})
    parents = [chance.randrange(45) for _ in range(120)]
    lines = pa.table({"id": parents, "item": [chance.choice("xy") for _ in parents], "units": range(120)})
    postgres.load(orders=orders, lines=lines)
    spec = {
        "from": "orders",
        "joins": [{"table": "lines", "on": {"id": "id"}, "type": "left", "relationship": "one_to_many"}],
        "time": {"column": "placed"},
        "dimensions": ["item"],
        "measures": {
            "paid": "sum(freight)",
            "placings": "count(*)",
            "sold": "sum(units)",
            **{f"{name}_lately": {"of": name, "rolling": "10 days"} for name in ("paid", "placings", "sold")},
        },
    }
    joined = "orders o LEFT JOIN lines l USING (id)"
    within = f"{joined} WHERE item IS NOT DISTINCT FROM c.item AND placed BETWEEN c.placed - 9 AND c.placed"
    expected = postgres.rows(
        f"""SELECT placed, item,
          (SELECT sum(freight) FROM orders WHERE id IN (SELECT id FROM {within})),
          (SELECT count(DISTINCT id) FROM {within}), (SELECT sum(units) FROM {within})
        FROM (SELECT DISTINCT placed, item FROM {joined}) c"""
    )
    with home(Setup(index=index), orders=orders, lines=lines) as here:
        measures = ["paid_lately", "placings_lately", "sold_lately"]
        assert_same_rows(
            tuples(here.define(spec).slice(by=["day", "item"], measures=measures).rows), expected
        )


def test_a_job_keeps_each_level_with_those_that_it_fixes():
    events = pa.table({"at": [date(2024, 1, 31), date(2024, 2, 1)], "amount": [1, 2]})
    time = {"column": "at", "fiscal_year_start": 2}
    with mill(events=events) as made:
        rows = made.rows({"from": "events", "time": time, "measures": {"total": "sum(amount)"}})
    year, old, new, third = date(2024, 1, 1), date(2023, 2, 1), date(2024, 2, 1), date(2023, 11, 1)
    week, no = date(2024, 1, 29), None
    expected = [
        (year, year, old, third, year, week, date(2024, 1, 31), 1),
        (year, year, new, new, new, week, new, 2),
        (no, no, no, no, no, week, no, 3),
        (year, year, old, third, year, no, no, 1),
        (year, year, new, new, new, no, no, 2),
        (no, no, old, third, no, no, no, 1),
        (no, no, new, new, no, no, no, 2),
        (no, no, old, no, no, no, no, 1),
        (no, no, new, no, no, no, no, 2),
        (year, year, no, no, no, no, no, 3),
        (year, no, no, no, no, no, no, 3),
        (no, no, no, no, no, no, no, 3),
    ]
    assert_same_rows([row[:-1] for row in rows], expected)


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_skipping_row_groups_by_a_local_day_loses_no_row(postgres, zone):
    events = around(["2024-03-01T00", "2024-03-04T00"], pa.timestamp("us"))
    source, day = load_events(postgres, events), f"(at AT TIME ZONE '{zone}')::date"
    spec = {
        "from": "events",
        "time": {"column": "at", "zone": zone},
        "measures": BY_HOUR,
        "max_dimensions": 0,
    }
    with home(Setup(index=False, row_groups=100), events=events) as here:
        cube = here.define(spec)
        for where, days in [
            ({"day": "2024-03-01"}, "'2024-03-01' AND '2024-03-01'"),
            ({"week": "2024-02-26"}, "'2024-02-26' AND '2024-03-03'"),
            ({"month": "2024-02-01"}, "'2024-02-01' AND '2024-02-29'"),
        ]:
            expected = postgres.rows(f"SELECT sum(amount) FROM {source} e WHERE {day} BETWEEN {days}")
            assert tuples(cube.slice(where=where, measures=["total"]).rows) == expected
