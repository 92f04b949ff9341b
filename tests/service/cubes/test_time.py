"""A cube with `time` over HTTP: its reply, its slices' options, its download, and what is refused."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok, unique

SALES = """sold,shop,buyer,amount
2025-01-10,a,ana,10
2025-01-31,b,bo,20
2025-02-10,a,ana,30
2025-02-20,a,cy,5
2025-02-20,b,cy,40
2025-04-10,b,bo,7
"""
MEASURES = {
    "revenue": {"sql": "sum(amount)", "label": "Revenue", "description": "Before tax", "format": "$#,##0"},
    "buyers": "count(DISTINCT buyer)",
    "before": {"of": "revenue", "shift": "1 month"},
    "growth": {"sql": "revenue / before - 1", "format": "0%"},
    "loyal": {"of": "buyers", "returning": "1 month"},
    "closing": {"sql": "sum(amount)", "over_time": "last"},
}


def spec(table, **fields):
    shop = {"name": "shop", "label": "Shop"}
    return {"from": table, "time": {"column": "sold"}, "dimensions": [shop], "measures": MEASURES} | fields


def build(api, table, **fields):
    name = unique("c")
    assert ok(api.put(f"/v1/cubes/{name}", params=WAIT, json=spec(table, **fields)))["state"] == "succeeded"
    return name


@pytest.fixture(scope="module")
def shop(shared_embedded):
    """A client, a table and a cube that no test changes."""
    api = shared_embedded.api
    table = api.new_table(SALES)
    return api, table, build(api, table)


@pytest.mark.parametrize(("index", "route"), [(True, "index"), (False, "rows")])
def test_time_measures_follow_the_table(api, index, route):
    table = api.new_table(SALES)
    cube = build(api, table, options={"index": index})
    asked = {"by": ["month"], "measures": ["before", "loyal", "closing"], "fill": True}
    rows = [["2025-01-01", None, 0, 20], ["2025-02-01", 30, 1, 45], ["2025-03-01", 75, 0, None]]

    def check(last_day, april):
        time = api.cube(cube, **WAIT)["time"]
        answer = api.slice(cube, **asked)
        assert (time["first_day"], time["last_day"]) == ("2025-01-10", last_day)
        assert (answer["answered_from"], answer["rows"]) == (route, april)

    check("2025-04-10", [*rows, ["2025-04-01", None, 0, 7]])
    api.put_batch(table, "late", "sold,shop,buyer,amount\n2025-03-12,a,bo,1\n2025-04-11,a,dev,2\n")
    # April ends on the 11th, so it is compared with March up to the 11th.
    check("2025-04-11", [*rows[:2], ["2025-03-01", 75, 0, 1], ["2025-04-01", None, 0, 2]])
    api.delete(f"/v1/tables/{table}/batches/late").raise_for_status()
    check("2025-04-10", [*rows, ["2025-04-01", None, 0, 7]])


def test_the_reply_describes_levels_and_measures(shop):
    api, _, cube = shop
    reply = api.cube(cube)
    levels = ["year", "quarter", "fiscal_year", "fiscal_quarter", "month", "week", "day"]
    assert [column["name"] for column in reply["dimensions"]] == ["shop", *levels]
    assert [column["name"] for column in reply["measures"]] == list(MEASURES)
    assert reply["time"].items() >= {"zone": "UTC", "week_start": "monday", "levels": levels}.items()
    details = reply["details"]
    kinds = ["aggregate", "distinct_count", "shift", "formula", "returning", "over_time"]
    assert [details[name]["kind"] for name in ("shop", "week", *MEASURES)] == ["dimension", "time", *kinds]
    assert (details["shop"]["label"], details["revenue"]["description"]) == ("Shop", "Before tax")
    assert [details[name]["format"] for name in ("before", "growth", "loyal")] == ["$#,##0", "0%", None]


def test_a_level_alone_is_read_from_its_stored_cells(shop):
    api, _, cube = shop
    for level in ("fiscal_quarter", "month", "week", "day"):
        assert api.slice(cube, by=[level], measures=["buyers"])["answered_from"] == "cells"


def test_a_download_leaves_time_measures_out_and_a_job_refuses_them(shop):
    api, table, cube = shop
    columns = [column["name"] for column in ok(api.get(f"/v1/cubes/{cube}/result"))["columns"]]
    assert columns[-4:] == ["day", "revenue", "buyers", "grouping_id"]
    assert detail(api.post("/v1/jobs", json=spec(table)), 422).startswith("measures.before: Only a slice")
    ok(api.post("/v1/plans", json=spec(table)))


def test_having_top_order_and_pages_use_time_measures(shop):
    api, _, cube = shop
    february = {"where": {"month": "2025-02-01"}, "by": ["shop"], "measures": ["growth"], "totals": "grand"}
    assert api.slice(cube, **february)["rows"] == [["a", 2.5, 0], ["b", 1, 0], [None, 1.5, 1]]
    assert api.slice(cube, **february, having={"before": {"gt": 10.5, "lt": 29.5}})["rows"] == [["b", 1, 0]]
    top = api.slice(cube, **february, top={"count": 1, "measure": "growth", "descending": False})
    assert top["rows"] == [["b", 1, 0], [None, 1.5, 1]]

    asked = {
        "by": ["day"],
        "measures": ["before"],
        "fill": True,
        "order": [{"name": "before", "descending": True}],
    }
    pages = [api.slice(cube, **asked, limit=40)]
    while cursor := pages[-1]["next"]:
        pages.append(api.slice(cube, **asked, limit=40, cursor=cursor))
    rows = [row for page in pages for row in page["rows"]]
    assert rows[:2] == [["2025-03-20", 45], ["2025-03-10", 30]]
    assert len({day for day, _ in rows}) == len(rows) == 91


def test_a_ratio_with_no_value_is_in_no_range(shop):
    api, _, cube = shop
    asked = {"by": ["month"], "define": {"odd": "loyal / loyal"}, "measures": ["odd"]}
    assert api.slice(cube, **asked, having={"odd": {"gt": 0}})["rows"] == [["2025-02-01", 1]]


def test_a_slice_defines_measures_of_its_own(shop):
    api, _, cube = shop
    define = {
        "so far": {"of": "revenue", "to_date": "year"},
        "so far, before": {"of": "SO FAR", "shift": "1 month"},
        "gain": 'CAST(round("so far" - coalesce("so far, before", 0), 1) AS DECIMAL(9, 1))',
    }
    answer = api.slice(cube, by=["month"], define=define, where={"shop": "b"})
    assert [row[-3:] for row in answer["rows"]] == [[20, None, "20.0"], [60, 20, "40.0"], [67, 60, "7.0"]]


def test_a_warning_names_a_balance_that_a_join_repeats(shop):
    api, table, _ = shop
    joins = [{"table": api.new_table("shop,owner\na,x\na,y\n"), "on": {"shop": "shop"}}]
    cube = build(api, table, joins=joins, measures={"closing": MEASURES["closing"]})
    [warning] = api.cube(cube)["warnings"]
    assert '"closing"' in str(warning)


def test_hidden_cells_still_count_in_a_window(shop):
    api, table, _ = shop
    cube = build(api, table, having="count(*) >= 3")
    assert api.slice(cube, by=["month"], measures=["before"], fill=True)["rows"] == [["2025-02-01", 30]]


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_a_relative_range_ends_today_in_the_cubes_zone(shop, zone):
    api = shop[0]
    days = [date.today() + timedelta(each) for each in range(-3, 4)]
    table = api.new_table(pa.table({"sold": days, "shop": ["a"] * 7}))
    cube = build(api, table, time={"column": "sold", "zone": zone}, measures={"rows": "count(*)"})
    before = datetime.now(ZoneInfo(zone)).date()
    [[day, _]] = api.slice(cube, by=["day"], where={"year": {"last": "1 day"}})["rows"]
    assert day in (str(before), str(datetime.now(ZoneInfo(zone)).date()))


def test_bad_specs_name_the_field_and_the_cause(shop):
    api, table, _ = shop

    def measure(written):
        return {"measures": MEASURES | {"x": written}}

    for fields, start in [
        (
            {"time": {"column": "sold", "zone": "Europe/Pariss"}},
            'time.zone: There is no time zone "Europe/Pariss". Did',
        ),
        ({"time": {"column": "sould"}}, 'time.column: There is no column "sould"'),
        ({"time": {"column": "shop"}}, 'time.column: "shop" has the type VARCHAR'),
        ({"time": {"column": "sold", "grain": "hour"}}, 'time.grain: "sold" is a DATE'),
        ({"time": {"column": "sold", "fiscal_year_start": 13}}, "time.fiscal_year_start: "),
        ({"time": {"column": "sold", "week_start": "noon"}}, "time.week_start: "),
        ({"time": None}, 'measures.before.shift: This needs a "time"'),
        ({"dimensions": ["shop", {"name": "Month", "sql": "sold"}]}, "dimensions[1]: `time` already adds"),
        ({"dimensions": ["shop", "stop"]}, 'dimensions[1]: There is no column "stop"'),
        ({"mandatory": ["moth"]}, 'mandatory: There is no dimension or level "moth"'),
        ({"having": "growth > 0"}, 'having: Only a slice computes "growth"'),
        ({"measures": {"week": "count(*)"}}, 'measures.week: The result already has a column "week"'),
        (
            measure({"of": "revenue", "returning": "1 month"}),
            "measures.x.returning: This needs a count(DISTINCT",
        ),
        (
            measure({"of": "loyal", "returning": "1 month"}),
            "measures.x.returning: This needs a count(DISTINCT",
        ),
        (measure({"of": "revenu", "shift": "1 day"}), 'measures.x.of: There is no earlier measure "revenu"'),
        (measure({"of": "x", "shift": "1 day"}), 'measures.x.of: There is no earlier measure "x"'),
        (measure({"of": "shop", "shift": "1 day"}), 'measures.x.of: There is no earlier measure "shop"'),
        (measure({"of": "revenue"}), "measures.x: `of` needs exactly one of"),
        (measure({"of": "revenue", "shift": "1 day", "rolling": "2 days"}), "measures.x: `of` needs exactly"),
        (measure({"of": "revenue", "rolling": "0 days"}), "measures.x.rolling: '0 days' is not a length"),
        (measure({"of": "revenue", "shift": "5000 years"}), "measures.x.shift: '5000 years' is over"),
        (measure({"of": "revenue", "to_date": "decade"}), "measures.x.to_date: "),
        (measure({"sql": "sum(amount)", "over_time": "mean"}), "measures.x.over_time: "),
        (measure({"sql": "sum(amont)", "over_time": "last"}), 'measures.x.sql: There is no column "amont"'),
        (measure({"sql": "1", "over_time": "last"}), "measures.x.over_time: A measure needs an aggregate"),
        (
            measure({"sql": "count(*) / day(month)", "over_time": "last"}),
            "measures.x.over_time: A measure that",
        ),
        (measure({"sql": "count(*)", "format": "dollars"}), "measures.x.format: "),
        (measure("before + amount"), 'measures.x: There is no column "amount"'),
        (measure("sum(before) OVER ()"), "measures.x: A formula reads one cell"),
        (measure("sum(before)"), "measures.x: "),
        (measure("before + epoch(now())"), "measures.x: A measure cannot use now()"),
        (measure({"label": "X"}), "measures.x: A measure is SQL, or an object"),
    ]:
        assert detail(api.put(f"/v1/cubes/{unique('c')}", json=spec(table, **fields)), 422).startswith(start)


def test_bad_slices_name_the_field_and_the_cause(shop):
    api, table, cube = shop
    rolling = {"of": "revenue", "rolling": "2 days"}
    doubling = {"x0": "revenue"} | {f"x{i + 1}": f"x{i} + x{i}" for i in range(40)}
    for request, start in [
        ({"where": {"shop": {"last": "3 days"}}}, "where.shop: `last` and `this` need a level"),
        ({"where": {"day": {"last": "soon"}}}, "where.day.last: 'soon' is not a length of time"),
        ({"where": {"day": {"this": "mont"}}}, 'where.day.this: There is no period "mont"'),
        ({"where": {"month": "2025-02-15"}}, "where.month: A month goes by its first day, which for"),
        ({"where": {"week": {"not": [None, "2025-02-15"]}}}, "where.week: A week goes by its first day"),
        ({"as_of": "2025-02-30"}, "as_of: "),
        ({"having": {"shop": {"gt": 1}}}, 'having: There is no measure "shop"'),
        ({"having": {"revenue": {"gt": "many"}}}, "having.revenue: 'many' is not a value"),
        ({"having": {"growth": {"gt": "many"}}}, "having.growth: 'many' is not a value"),
        ({"having": {"revenue": {}}}, "having.revenue: a range needs"),
        ({"define": {"Revenue": "1"}}, "define.Revenue: The result already has"),
        ({"define": {"x": "sum(amount)"}}, "define.x: A slice cannot add an aggregate"),
        ({"define": {"x": "repeat('x', 10000000000)"}}, "define.x: A slice's formula may have only"),
        ({"define": {"x": f"(SELECT count(*) FROM {table})"}}, "define.x: A slice's formula may have only"),
        ({"define": {"x": "revenue +"}}, "define.x: The SQL does not parse"),
        ({"define": {"x": rolling, "y": rolling | {"of": "x"}}}, 'define.y.rolling: "x" already has a start'),
        ({"define": doubling}, "define.x1"),
    ]:
        assert detail(api.post(f"/v1/cubes/{cube}/slice", json=request), 422).startswith(start)
    timeless = api.new_cube(f"SELECT shop, sum(amount) AS revenue FROM {table} GROUP BY shop")
    for request, field in [({"fill": True}, "fill"), ({"define": {"x": rolling}}, "define.x.rolling")]:
        refusal = detail(api.post(f"/v1/cubes/{timeless}/slice", json=request), 422)
        assert refusal.startswith(f'{field}: This needs a "time"')
    alike = api.new_cube(f'SELECT sum(amount) AS "x", count(*) AS "X" FROM {table}')
    assert "differ only in case" in detail(
        api.post(f"/v1/cubes/{alike}/slice", json={"define": {"y": "x"}}), 422
    )
    assert api.slice(timeless, define={"half": "revenue / 2"})["rows"] == [[112, 56]]
