"""A query that cubes answer gives what a job gives, and one that they would answer wrongly is refused."""

import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import duckdb
import pyarrow as pa
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

from cubemill.engine.errors import InvalidRequest
from tests.exactness.mill import Setup, mill
from tests.exactness.routing import Cubes
from tests.reference.compare import assert_same_rows
from tests.support.examples import examples

DAILY = """SELECT date_trunc('month', ts)::DATE AS month, ts::DATE AS day, r, k, f,
  count(*) AS n, sum(v) AS total, count(v) AS priced, count(DISTINCT u) AS users, count(u) AS known,
  median(w) AS p50, avg(w) AS mean, max(v) AS most, sum(v) / count(*) AS each
FROM s GROUP BY ROLLUP (month, day), CUBE (r, k), ROLLUP (f)"""
HOURLY = "SELECT date_trunc('hour', ts) AS hour, r, count(*) AS n, sum(w) AS w FROM s GROUP BY ALL"
LOCAL = {
    "from": "s",
    "time": {"column": "ts", "zone": "America/Los_Angeles"},
    "dimensions": ["r"],
    "measures": {
        "n": "count(*)",
        "users": "count(DISTINCT u)",
        "active": {"of": "users", "rolling": "7 days"},
        "before": {"of": "n", "shift": "1 month"},
        "growth": "n - before",
    },
}


def sales(count=600):
    chance = random.Random(3)

    def some(values, nulls=0.1):
        return [None if chance.random() < nulls else chance.choice(values) for _ in range(count)]

    moments = [datetime(2024, 12, 20) + timedelta(minutes=30 * chance.randrange(5000)) for _ in range(count)]
    return pa.table(
        {
            "ts": some([*moments, datetime(2025, 2, 1), datetime(2025, 1, 31, 23, 59, 59, 999999)], 0.02),
            "r": some(["E", "W", "n", "N", "it's"]),
            "k": pa.array(some([-1, 0, 1, 2, 7]), pa.int32()),
            "f": some([0.0, -0.0, 1.5]),
            "u": some([f"user{n}" for n in range(60)]),
            "v": pa.array(some([Decimal(n) / 4 for n in range(-9, 40)], 0.3), pa.decimal128(9, 2)),
            "w": some(range(1000), 0),
        }
    )


@pytest.fixture(scope="module")
def cubes():
    with mill(Setup(batches=2, seed=1), s=sales()) as made:
        yield Cubes(made, daily=DAILY, hourly=HOURLY, local=LOCAL)


IN_LA = "timezone('America/Los_Angeles', timezone('UTC', ts))"
KEYS = [
    *(
        "r",
        "k",
        "f",
        "r::text",
        "lower(r)",
        "k % 2",
        "k * -0.0::DOUBLE",
        "coalesce(r, 'none') || k",
        "f::text",
    ),
    *("ts", "ts::DATE", "date_trunc('day', ts)", "date_trunc('month', ts)", "date_trunc('week', ts)::DATE"),
    *("date_trunc('quarter', ts::DATE)", "date_trunc('month', date_trunc('week', ts))", "hour(ts)"),
    *("date_trunc('week', ts + INTERVAL 1 DAY) - INTERVAL 1 DAY", "date_trunc('day', ts - INTERVAL 3 HOUR)"),
    *("(ts + INTERVAL 90 MINUTE)::DATE", "trunc(extract(year FROM ts))::INT", "isodow(ts)", "minute(ts)"),
    *("strftime(ts, '%Y-%m')", "strftime(ts, '%a %H')", "strftime(ts, '%c')", "u IS NULL", "w IS NULL"),
    *("floor(extract(epoch FROM ts) / 7200) * 7200", "floor(extract(epoch FROM ts) / 5400) * 5400"),
    *(
        "time_bucket(INTERVAL 6 HOUR, ts)",
        f"date_trunc('month', {IN_LA})",
        f"hour({IN_LA})",
        "ts >= '2025-02-01'",
    ),
]
MOMENTS = ["2025-02-01", "2025-01-06", "2025-01-31 23:59:59.999999", "2025-01-20 08:00", "2025-02-11 10:30"]
LITERALS = st.builds(
    str.format, st.sampled_from(["'{}'", "TIMESTAMP '{}'", "DATE '{}'"]), st.sampled_from(MOMENTS)
)
TIMES = st.sampled_from(["ts", "ts", "ts::DATE", "date_trunc('month', ts)", "(ts - INTERVAL 1 DAY)", IN_LA])
COMPARISONS = st.sampled_from([">=", ">=", "<", "<", ">", "<=", "=", "<>"])
TESTS = st.one_of(
    st.sampled_from(
        [
            *("r = 'E'", "'it''s' = r", "r IN ('E', 'N')", "r NOT IN ('E', NULL)", "r <> 'W'", "r IS NULL"),
            *(
                "r = 'none'",
                "r IS NOT NULL",
                "r ILIKE 'n'",
                "r < 'W'",
                "k BETWEEN 0 AND 2",
                "k > 0.5",
                "1 < k",
            ),
            *("k = 7", "k IN (1, 2, 9)", "k <> 0", "k IS NULL", "r = 'E' OR k = 1", "f = 0", "signbit(f)"),
            *("CASE WHEN r::text IN ('E') THEN false ELSE true END", "v > 0", "w IS NOT NULL", "u IS NULL"),
            *("ts IS NULL", "ts >= TIMESTAMP '2025-02-08' - INTERVAL 7 DAY", "false"),
            "r IN (SELECT r FROM s GROUP BY r HAVING count(*) > 105)",
        ]
    ),
    st.builds("{} {} {}".format, TIMES, COMPARISONS, LITERALS),
    st.builds("{} BETWEEN {} AND {}".format, TIMES, LITERALS, LITERALS),
)
AGGREGATES = [
    *("count(*)", "count(*)", "count(1) + 1", "sum(v)", "avg(v)", "count(v)", "max(v)", "min(v)", "sum(w)"),
    *("avg(w)", "count(w)", "count(DISTINCT u)", "count(DISTINCT u)", "median(w)", "quantile_disc(w, 0.9)"),
    *("count(DISTINCT r)", "min(ts::DATE)", "max(ts)", "count(r)", "sum(k)", "sum(v) FILTER (r = 'E')"),
    *("count(*) FILTER (k > 0)", "count(DISTINCT CASE WHEN k = 1 THEN u END)", "median(w) FILTER (k < 0)"),
    *("sum(CASE WHEN r = 'W' THEN v ELSE 0 END)", "sum(CASE WHEN k = 2 THEN 1 ELSE 0 END)"),
    *("max(CASE WHEN u IS NULL THEN 1 ELSE 0 END)", "sum(CASE WHEN v IS NULL THEN 1 ELSE 0 END)"),
]


@st.composite
def queries(draw):
    keys = draw(st.lists(st.sampled_from(KEYS), max_size=2, unique=True))
    measures = draw(st.lists(st.sampled_from(AGGREGATES), min_size=1, max_size=2))
    where = " AND ".join(f"({each})" for each in draw(st.lists(TESTS, max_size=2))) or "true"
    items = [f"{each} AS c{at}" for at, each in enumerate([*measures, *keys])]
    sets = draw(st.sampled_from(["{}", "{}", "ROLLUP ({})", "CUBE ({})"])).format(", ".join(keys))
    sql = f"SELECT {', '.join(items)} FROM s WHERE {where}" + (f" GROUP BY {sets}" if keys else "")
    sql += draw(st.sampled_from(["", "", " HAVING count(*) > 2"]))
    outer = [
        "{}",
        "{}",
        "SELECT count(*), max(c0) FROM ({})",
        "SELECT c0, rank() OVER (ORDER BY c0) FROM ({})",
    ]
    return draw(st.sampled_from(outer if "avg" not in measures[0] else outer[:3])).format(sql)


def test_routed_equals_unrouted(cubes):
    routes = []

    @examples(150)
    @given(queries())
    def check(sql):
        routes.append(cubes.check(sql))
        event(str(routes[-1]))

    check()
    answered = [each for each in routes if each]
    assert len(answered) > len(routes) / 4
    assert {source for each in answered for source in each} == {"cells", "state", "index"}


@pytest.mark.parametrize(
    ("sql", "sources"),
    [
        (
            "SELECT date_trunc('month', ts), count(DISTINCT u) FROM s GROUP BY date_trunc('month', ts)",
            ["cells"],
        ),
        ("SELECT ts::DATE, median(w) FROM s WHERE r = 'E' GROUP BY 1", ["cells"]),
        (
            "SELECT date_trunc('week', ts + INTERVAL '1 day') - INTERVAL '1 day', count(DISTINCT u), "
            "quantile_cont(w, 0.99) FROM s WHERE r <> 'E' OR k = 1 GROUP BY 1",
            ["index"],
        ),
        (
            "SELECT r, ts::DATE, sum(v) FROM s JOIN (SELECT r r2 FROM s GROUP BY r "
            "ORDER BY sum(v) DESC LIMIT 3) top ON r = r2 GROUP BY 1, 2",
            ["cells", "cells"],
        ),
        (
            "SELECT trunc(extract(year FROM ts))::int, sum(v) FROM s "
            "WHERE CASE WHEN r::text IN ('E') THEN false ELSE true END GROUP BY 1 HAVING count(1) > 0",
            ["cells"],
        ),
        (
            "SELECT * FROM (SELECT r, count(DISTINCT u) + max(CASE WHEN u IS NULL THEN 1 ELSE 0 END) n "
            "FROM (SELECT r, u FROM s) x GROUP BY r) y WHERE NOT n IS NULL LIMIT 1000001",
            ["cells"],
        ),
        ("SELECT floor(extract(epoch FROM ts) / 3600) * 3600, avg(w) FROM s GROUP BY 1", ["state"]),
        (
            "SELECT count(DISTINCT u) FROM s WHERE ts >= '2025-01-05' AND ts < '2025-02-03' AND k > 0",
            ["index"],
        ),
        (
            "SELECT count(DISTINCT u) FROM s WHERE ts >= '2025-03-09 08:00' AND ts < '2025-03-20 07:00'",
            ["index"],
        ),
        (
            "SELECT median(n), k FROM (SELECT r, k, count(*) n FROM s GROUP BY ALL) GROUP BY ROLLUP (k)",
            ["cells"],
        ),
        (
            "WITH t AS (SELECT r, sum(v) x FROM s GROUP BY r) SELECT * FROM t a, t b WHERE a.x < b.x",
            ["cells"],
        ),
        ("SELECT DISTINCT r FROM s UNION ALL SELECT max(r) FROM s", ["cells", "cells"]),
    ],
)
def test_what_tools_ask_is_routed(cubes, sql, sources):
    assert cubes.check(sql) == sources


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        (
            "SELECT floor(extract(epoch FROM ts) / 600), count(*) FROM s GROUP BY 1",
            'keeps "ts" by the hour in UTC',
        ),
        ("SELECT sum(v) FROM s WHERE ts BETWEEN '2025-01-01' AND '2025-01-31 23:59:59'", '"ts" by the day'),
        ("SELECT min(v) FROM s", "no measure that gives min(v)"),
        ("SELECT u, count(*) FROM s GROUP BY u", '"u" is not one of its dimensions'),
        ("SELECT 1 / f, count(*) FROM s GROUP BY 1", '"f" is a DOUBLE'),
        ("SELECT r FROM s", 'reads single rows of "s"'),
        ("SELECT count(*) FROM s a JOIN s b ON a.r = b.r", "its joins are not the query's"),
    ],
)
def test_a_refusal_says_why(cubes, sql, reason):
    assert reason in cubes.refusal(sql)


def test_a_join_that_repeats_cells_is_not_answered(cubes):
    sql = "SELECT sum(v) FROM s JOIN (SELECT r r2, k FROM s GROUP BY ALL) ON r = r2"
    assert cubes.route(sql).is_whole
    assert cubes.check(sql) is None


SHOPS = pa.table({"id": [1], "city": ["Oslo"]})
REGIONS = pa.table({"r": ["E", "W", "W"], "v": [5, 3, 4]})
BY_REGION = "SELECT r, count(*) AS n, sum(v) AS v FROM s GROUP BY r"
BY_CITY = "SELECT shop, id, city, count(*) AS n FROM s {} JOIN shops ON shop = id GROUP BY ALL"


def declared(kind):
    join = {"table": "shops", "on": {"shop": "id"}, "type": kind, "relationship": "many_to_one"}
    return {"from": "s", "joins": [join], "dimensions": ["city"], "measures": {"n": "count(*)"}}


def at(*moments):
    return pa.table({"ts": [datetime.fromisoformat(each) for each in moments]})


def by(unit):
    return f"SELECT date_trunc('{unit}', ts) AS t, count(*) AS n FROM s GROUP BY 1"


TOTAL = "SELECT count(*) FROM s"
TRAPS = {
    "a count of no rows": (REGIONS, BY_REGION, f"{TOTAL} WHERE r = 'S'", [(0,)], True),
    "a week in two months": (
        at("2025-06-30", "2025-07-01"),
        by("week"),
        "SELECT month(ts), count(*) FROM s GROUP BY 1",
        [(6, 1), (7, 1)],
        False,
    ),
    "an instant in an hour": (
        at("2025-01-01 09:00", "2025-01-01 09:20"),
        by("hour"),
        f"{TOTAL} WHERE ts = '2025-01-01 09:00'",
        [(1,)],
        False,
    ),
    "a cell that HAVING hides": (
        REGIONS,
        f"{BY_REGION} HAVING count(*) > 1",
        "SELECT r, count(*) FROM s GROUP BY r",
        [("E", 1), ("W", 2)],
        True,
    ),
    "a join that drops a row": (pa.table({"shop": [1, None]}), BY_CITY.format("INNER"), TOTAL, [(2,)], False),
    "a declared join that drops a row": (
        pa.table({"shop": [1, None]}),
        declared("inner"),
        TOTAL,
        [(2,)],
        False,
    ),
    "a declared join that keeps each row": (
        pa.table({"shop": [1, 1]}),
        declared("inner"),
        TOTAL,
        [(2,)],
        True,
    ),
    "a declared left join": (pa.table({"shop": [1, None]}), declared("left"), TOTAL, [(2,)], True),
    "a left join that keeps each row": (
        pa.table({"shop": [1, 7]}),
        BY_CITY.format("LEFT"),
        TOTAL,
        [(2,)],
        True,
    ),
    "both keys of a left join": (
        pa.table({"shop": [7]}),
        BY_CITY.format("LEFT"),
        "SELECT shop, id FROM s LEFT JOIN shops ON id = shop GROUP BY ALL",
        [(7, None)],
        True,
    ),
    "one key of a left join for the other": (
        pa.table({"shop": [7]}),
        "SELECT shop, count(*) AS n FROM s LEFT JOIN shops ON shop = id GROUP BY ALL",
        "SELECT shop, id FROM s LEFT JOIN shops ON shop = id GROUP BY ALL",
        [(7, None)],
        False,
    ),
    "an inner join for a left one": (
        pa.table({"shop": [1, 7]}),
        BY_CITY.format("LEFT"),
        f"{TOTAL} JOIN shops ON shop = id",
        [(1,)],
        False,
    ),
    "a join written the other way": (
        pa.table({"shop": [1, 7]}),
        BY_CITY.format("INNER"),
        "SELECT city, count(*) FROM shops, s WHERE id = shop GROUP BY city",
        [("Oslo", 1)],
        True,
    ),
    "a constant for each group": (REGIONS, BY_REGION, "SELECT 1 FROM s GROUP BY r", [(1,), (1,)], True),
    "a filter on a key": (REGIONS, BY_REGION, "SELECT sum(v) FROM s WHERE r = 'E' GROUP BY r", [(5,)], True),
    "a filter that only the cube has": (
        REGIONS,
        BY_REGION.replace("GROUP", "WHERE v > 3 GROUP"),
        TOTAL,
        [(3,)],
        False,
    ),
    "a filter that both have": (
        REGIONS,
        BY_REGION.replace("GROUP", "WHERE v > 3 GROUP"),
        f"{TOTAL} WHERE r = 'W' AND v > 3",
        [(1,)],
        True,
    ),
    "days in another zone": (
        at("2025-05-01 20:00"),
        by("day"),
        "SELECT timezone('Asia/Kolkata', ts::TIMESTAMPTZ)::DATE, count(*) FROM s GROUP BY 1",
        [(date(2025, 5, 2), 1)],
        False,
    ),
    "a NULL that no measure counts": (
        pa.table({"u": ["a", None]}),
        "SELECT count(*) AS n, count(DISTINCT u) AS users FROM s",
        "SELECT count(u) FROM s",
        [(1,)],
        False,
    ),
}


@pytest.mark.parametrize(("rows", "cube", "sql", "expected", "is_routed"), TRAPS.values(), ids=TRAPS)
def test_traps(rows, cube, sql, expected, is_routed):
    with mill(s=rows, shops=SHOPS) as made:
        assert (Cubes(made, only=cube).check(sql) is not None) == is_routed
        assert_same_rows(made.rows(sql), expected)


def test_a_left_join_that_repeats_rows_is_not_left_out():
    with mill(s=pa.table({"shop": [1]}), shops=pa.concat_tables([SHOPS, SHOPS])) as made:
        assert "may drop or repeat rows" in Cubes(made, only=BY_CITY.format("LEFT")).refusal(TOTAL)


def test_a_join_that_another_goes_through_is_not_left_out():
    spec = declared("left") | {"dimensions": ["shop"]}
    spec["joins"].append({"table": "towns", "on": {"city": "town"}, "type": "inner"})
    with mill(s=pa.table({"shop": [1]}), shops=SHOPS, towns=pa.table({"town": ["Oslo", "Rome"]})) as made:
        assert 'also reads "shops"' in Cubes(made, only=spec).refusal(f"{TOTAL}, towns")


def test_a_stale_cube_does_not_answer():
    with mill(s=REGIONS) as made:
        cubes = Cubes(made, only=BY_REGION)
        made.add_batch("s", REGIONS)
        assert "not fresh" in cubes.refusal(TOTAL)


def on_rows(sql):
    with duckdb.connect() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        connection.register("given", sales())
        connection.execute(f"CREATE VIEW s AS SELECT *, {IN_LA}::DATE AS la FROM given")
        return connection.execute(sql).fetchall()


@pytest.mark.parametrize(
    ("sql", "same"),
    [
        (
            "SELECT month, MEASURE(users), sum(total), MEASURE(each) "
            "FROM cubes.daily WHERE k > 0 GROUP BY month",
            "SELECT date_trunc('month', ts)::DATE, count(DISTINCT u), sum(v), sum(v) / count(*) FROM s "
            "WHERE k > 0 GROUP BY 1",
        ),
        (
            "SELECT week(d.day), measure(d.p50) FILTER (r = 'E'), count(*) "
            "FROM CUBES.Daily d GROUP BY ROLLUP (1)",
            "SELECT week(ts), median(w) FILTER (r = 'E'), count(*) FROM s GROUP BY ROLLUP (1)",
        ),
        (
            "SELECT r, MEASURE(n) FROM cubes.daily GROUP BY r HAVING MEASURE(n) > 9 "
            "ORDER BY MEASURE(users), r LIMIT 2",
            "SELECT r, count(*) FROM s GROUP BY r HAVING count(*) > 9 ORDER BY count(DISTINCT u), r LIMIT 2",
        ),
        (
            "SELECT day, MEASURE(active) FROM cubes.local "
            "WHERE day >= '2025-02-01' AND r <> 'E' GROUP BY day",
            "SELECT la, (SELECT count(DISTINCT u) FROM s t "
            "WHERE t.r <> 'E' AND t.la BETWEEN s.la - 6 AND s.la) "
            "FROM s WHERE la >= '2025-02-01' AND r <> 'E' GROUP BY la",
        ),
        (
            "SELECT date_trunc('month', day)::DATE, MEASURE(growth) FROM cubes.local "
            "WHERE day BETWEEN '2025-02-01' AND '2025-02-28' GROUP BY 1",
            "SELECT DATE '2025-02-01', count_if(month(la) = 2) - count_if(month(la) = 1) FROM s",
        ),
        (
            "SELECT MEASURE(before) FROM cubes.local WHERE month = '2025-02-01'",
            "SELECT count_if(month(la) = 1) FROM s",
        ),
        (
            "SELECT * FROM cubes.hourly",
            "SELECT date_trunc('hour', ts), r, count(*), sum(w) FROM s GROUP BY ALL",
        ),
    ],
)
def test_a_cube_by_name(cubes, sql, same):
    assert_same_rows(cubes.rows(sql), on_rows(same))


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("SELECT sum(users) FROM cubes.daily", r"Write MEASURE\(users\)"),
        ("SELECT avg(total) FROM cubes.daily", r"Write MEASURE\(total\)"),
        ("SELECT sum(users) OVER () FROM cubes.daily", r"write MEASURE\(users\)"),
        ("SELECT sum(users) FROM (SELECT * FROM cubes.daily LIMIT 5)", "Aggregate the cube in a subquery"),
        ("SELECT MEASURE(r) FROM cubes.daily", "takes one of its measures"),
        ("SELECT MEASURE(n + 1) FROM cubes.daily", "takes the name of one measure"),
        ("SELECT MEASURE(n) FROM cubes.daily WHERE users > 1", '"users" is not one of its dimensions'),
        ("SELECT isodow(day), MEASURE(active) FROM cubes.local GROUP BY 1", "a time measure needs keys"),
        ("SELECT MEASURE(n) FROM cubes.dailly", 'Did you mean "daily"'),
        ("SELECT MEASURE(w) FROM s, (SELECT MEASURE(n) FROM cubes.daily)", "cannot be run"),
    ],
)
def test_a_cube_by_name_refuses(cubes, sql, message):
    with pytest.raises(InvalidRequest, match=message):
        cubes.route(sql)


@pytest.mark.parametrize("relation", ["s", "cubes.hourly", "cubes.local"])
def test_a_preview_gives_some_of_the_rows(cubes, relation):
    everything = cubes.mill.rows("FROM s") if relation == "s" else cubes.rows(f"FROM {relation}")
    some = cubes.rows(f"SELECT * FROM {relation} LIMIT 7")
    assert len(some) == 7
    assert set(some) <= set(everything)
    assert cubes.rows(f"SELECT * FROM {relation} WHERE 1 <> 1 LIMIT 0") == []


def test_a_preview_of_a_cube_scans_only_some_cells(cubes):
    execution = cubes.execution(cubes.route("SELECT * FROM cubes.hourly LIMIT 7"))
    execution.rows()
    ((low, high),) = execution.reads[-1].scan.conditions[0].intervals
    assert high - low < 5 * 86_400 * 10**6


@pytest.mark.parametrize(
    ("item", "costly"),
    [
        ("lower(r) || 'repeat(x'", None),
        ("repeat(r, 9)", "repeat()"),
        ("\"lpad\"(r, 9, ' ')", "lpad()"),
        ("printf('%.15g', length(r)::DOUBLE)", None),
        ("printf('%.15g', length(repeat(r, 9))::DOUBLE)", "repeat()"),
        ("printf('%999999999.15g', length(r)::DOUBLE)", "printf()"),
        ("printf('%.15g' || r, length(r)::DOUBLE)", "printf()"),
    ],
)
def test_a_server_leaves_costly_functions_to_workers(cubes, item, costly):
    assert cubes.route(f"SELECT {item} FROM s GROUP BY r").costly_part == costly
