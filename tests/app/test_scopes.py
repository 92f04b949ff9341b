"""A key with a scope, on every route."""

import csv
import io
import json
import re
from collections import Counter
from datetime import date, timedelta
from types import SimpleNamespace

import psycopg
import pyarrow as pa
import pytest

from cubemill.app.commands import keys
from cubemill.app.gate.scoping import scoping_of
from cubemill.app.settings import Settings
from tests.support.client import WAIT, Client, detail, ok, unique

# Written out, so that a route cannot be opened to scoped keys by a slip. Test each one's scope below.
ENFORCED = {
    "post /v1/workbooks",
    "get /v1/cubes",
    "get /v1/cubes/{cube}",
    "get /v1/cubes/{cube}/result",
    "post /v1/cubes/{cube}/slice",
    "post /v1/cubes/{cube}/explain",
    "post /v1/cubes/{cube}/rows",
    "get /v1/views",
    "get /v1/views/{view}",
    "get /v1/views/{view}/result",
    "post /v1/session",
    "post /v1/query",
    "get /v1/connection",
}
DAY = date(2025, 3, 1)
ROWS = [
    {"region": "West", "shop": "pier", "day": DAY, "buyer": 1, "amount": 10},
    {"region": "West", "shop": "pier", "day": DAY + timedelta(1), "buyer": 2, "amount": 20},
    {"region": "West", "shop": "mall", "day": DAY + timedelta(1), "buyer": 1, "amount": 40},
    {"region": "East", "shop": "mall", "day": DAY, "buyer": 3, "amount": 7000},
    {"region": "East", "shop": "hidden", "day": DAY + timedelta(9), "buyer": 4, "amount": 9000},
    {"region": None, "shop": "hidden", "day": DAY - timedelta(9), "buyer": 5, "amount": 5000},
]
MEASURES = {
    "revenue": "sum(amount)",
    "buyers": "count(DISTINCT buyer)",
    "before": {"of": "revenue", "shift": "1 day"},
    "ever": {"of": "buyers", "to_date": "all"},
}


def define(api, name, table, **spec):
    body = {"from": table, "dimensions": ["region", "shop"], "measures": {"revenue": "sum(amount)"}} | spec
    assert ok(api.put(f"/v1/cubes/{name}", json=body, params=WAIT))["state"] == "succeeded"
    return name


def scoped_key(api, cubes, **where):
    body = {"name": unique("west"), "role": "read", "scope": {"cubes": cubes, "where": where}}
    return ok(api.post("/v1/keys", json=body))


@pytest.fixture(scope="module")
def made():
    return {}


@pytest.fixture
def west(deployment, api, made):
    """Two cubes in the scope and one outside it, each with a view. They are built once for each mode."""
    if deployment not in made:
        table = api.new_table(pa.Table.from_pylist(ROWS))
        timed = define(
            api, unique("timed"), table, time={"column": "day"}, measures=MEASURES, max_dimensions=1
        )
        plain, other = define(api, unique("plain"), table), define(api, unique("other"), table)
        for cube in (plain, other):
            ok(api.put(f"/v1/views/{cube}", json={"cube": cube, "slice": {"by": ["shop"]}}))
        key = scoped_key(api, [timed, plain], region="West")
        made[deployment] = {"table": table, "timed": timed, "plain": plain, "other": other, "key": key}
    with Client(deployment.server.port, made[deployment]["key"]["secret"]) as holder:
        yield SimpleNamespace(api=holder, **made[deployment])


def test_every_route_is_classed_and_all_but_those_that_enforce_a_scope_refuse_it(api, west):
    operations = api.operations()
    unclassed = [f"{method} {path}" for method, path, operation in operations if not operation.get("x-scope")]
    assert not unclassed, "Give each of these ENFORCES_SCOPE or REFUSES_SCOPE, from app/gate/scoping.py."
    assert {
        f"{m} {path}" for m, path, operation in operations if operation["x-scope"] == "enforced"
    } == ENFORCED

    refused = [(method, path) for method, path, operation in operations if operation["x-scope"] == "refused"]
    assert {("post", "/v1/plans"), ("get", "/v1/jobs/{id}/events"), ("get", "/metrics")} <= set(refused)
    names = {"table": west.table, "cube": west.plain, "id": api.cube(west.plain)["last_job"]}
    for method, path in refused:
        filled = re.sub(r"{(\w+)}", lambda found: names.get(found[1], "absent"), path)
        assert "API key" in detail(west.api.request(method, filled), 403), (method, path)


def test_a_new_route_has_no_class():
    assert scoping_of("GET", "/v1/novelties", None) is None


def test_slices_totals_value_lists_and_time_measures_count_only_the_rows_in_scope(api, west):
    def rows(client=west.api, **request):
        return client.slice(west.timed, **request)["rows"]

    # Asked first, so that a cache which ignored the scope would answer for it.
    assert rows(api, by=[], measures=["revenue", "buyers"]) == [[21070, 5]]
    assert rows(by=[], measures=["revenue", "buyers"]) == [[70, 2]]
    totalled = rows(by=["shop"], measures=["revenue"], totals="rollup")
    assert Counter(tuple(row[:2]) for row in totalled) == Counter([("mall", 40), ("pier", 30), (None, 70)])
    assert rows(by=["shop"], measures=[]) == [["mall"], ["pier"]]
    assert rows(by=["shop"], measures=[], where={"shop": {"contains": "hid"}}) == []
    assert rows(by=["region"], measures=["revenue"], where={"region": ["East", None, "West"]}) == [
        ["West", 70]
    ]
    assert rows(by=["region"], measures=["revenue"], where={"region": {"not": ["West"]}}) == []
    assert rows(by=["day"], measures=["before", "ever"], fill=True) == [
        ["2025-03-01", None, 1],
        ["2025-03-02", 10, 2],
    ]


def test_downloads_rows_and_views_hold_only_what_is_in_scope(west):
    cube, holder = west.plain, west.api
    cells = [
        (region, shop, total)
        for region in ("West", None)
        for shop, total in (("mall", 40), ("pier", 30), (None, 70))
    ]
    assert Counter(row[:3] for row in holder.rows(f"/v1/cubes/{cube}")) == Counter(cells)
    first = ok(holder.get(f"/v1/cubes/{cube}/result", params={"limit": 4}))
    rest = ok(holder.get(f"/v1/cubes/{cube}/result", params={"cursor": first["next"]}))
    assert Counter(tuple(row[:3]) for row in first["rows"] + rest["rows"]) == Counter(cells)
    file = holder.post(f"/v1/cubes/{cube}/slice", params={"format": "csv"}, json={"by": ["region"]})
    assert list(csv.reader(io.StringIO(file.content.decode("utf-8-sig"))))[1:] == [["West", "70"]]

    behind = ok(holder.post(f"/v1/cubes/{cube}/rows", json={"where": {"shop": ["mall", "hidden"]}}))
    assert behind["rows"] == [["West", "mall", "2025-03-02", 1, 40]]

    assert [view["name"] for view in ok(holder.get("/v1/views"))["items"]] == [cube]
    assert ok(holder.get("/v1/views", params={"cube": west.other}))["items"] == []
    assert ok(holder.get(f"/v1/views/{cube}/result"))["rows"] == [["mall", 40], ["pier", 30]]


def test_a_cursor_of_another_key_opens_nothing(api, west):
    for route, body in (("slice", {"by": ["shop"], "limit": 1}), ("rows", {"limit": 1})):
        path = f"/v1/cubes/{west.plain}/{route}"
        cursor = ok(api.post(path, json=body))["next"]
        assert "cursor" in detail(west.api.post(path, json=body | {"cursor": cursor}), 422)


def test_the_catalog_and_errors_tell_of_nothing_outside_the_scope(west):
    holder = west.api
    listed = holder.get("/v1/cubes")
    assert [cube["name"] for cube in ok(listed)["items"]] == [west.plain, west.timed]
    assert west.table not in listed.text
    cube = holder.cube(west.timed)
    assert (cube["time"]["first_day"], cube["time"]["last_day"]) == ("2025-03-01", "2025-03-02")
    assert [cube[name] for name in ("rows", "bytes", "index", "last_job")] == [None] * 4

    for method, path in [
        ("get", "cubes/{}"),
        ("get", "cubes/{}/result"),
        ("post", "cubes/{}/slice"),
        ("post", "cubes/{}/rows"),
        ("get", "views/{}"),
        ("get", "views/{}/result"),
    ]:
        # A name that is taken must be refused as one that is not, with no hint.
        status, body = 403 if path.startswith("cubes") else 404, {} if method == "post" else None
        taken, free = (
            detail(holder.request(method, f"/v1/{path.format(name)}", json=body), status).replace(
                name, "NAME"
            )
            for name in (west.other, f"{west.other}x")
        )
        assert taken == free and "other_" not in free, path


def test_a_cookie_carries_the_scope(deployment, west):
    with Client(deployment.server.port) as browser:
        ok(browser.post("/v1/session", headers={"Authorization": f"Bearer {west.key['secret']}"}))
        assert ok(browser.get("/v1/session"))["scope"] == west.key["scope"]
        assert browser.slice(west.plain, by=[])["rows"] == [[70]]
        detail(browser.get("/v1/tables"), 403)


def test_the_command_makes_a_scoped_key(embedded, capsys):
    cube = define(embedded.api, unique("c"), embedded.api.new_table(pa.Table.from_pylist(ROWS)))
    scope = json.dumps({"cubes": [cube], "where": {"region": [None]}})
    keys.create(Settings(home=embedded.folder / "home"), "nowhere", "read", scope)

    with Client(embedded.server.port, capsys.readouterr().out.strip()) as holder:
        assert holder.slice(cube, by=[])["rows"] == [[5000]]


def test_a_scope_is_checked_when_it_is_made_and_fails_closed_when_its_cube_changes(embedded):
    api = embedded.api
    table = api.new_table(pa.Table.from_pylist(ROWS))
    cube = define(api, unique("c"), table)
    for role, scope, words in [
        ("write", {"cubes": [cube]}, "read role"),
        ("read", {"cubes": []}, "scope.cubes"),
        ("read", {"cubes": [cube, "absent"]}, "no cube 'absent'"),
        ("read", {"cubes": [cube], "where": {"regoin": "West"}}, "scope.where"),
        ("read", {"cubes": [cube], "wehre": {"region": "West"}}, "wehre"),
    ]:
        assert words in detail(api.post("/v1/keys", json={"name": "k", "role": role, "scope": scope}), 422)

    with Client(embedded.server.port, scoped_key(api, [cube], region="West")["secret"]) as holder:
        define(
            api, cube, table, dimensions=["shop", "region"], where="CAST(if(buyer < 9, '1', shop) AS INT) > 0"
        )
        assert holder.slice(cube, by=[])["rows"] == [[70]]

        api.put_batch(table, "bad", b"region,shop,day,buyer,amount\nEast,secret,2025-03-01,9,1\n")
        assert "secret" in api.cube(cube, wait=90)["error"]
        seen = holder.cube(cube)
        assert seen["error"] and "secret" not in str(seen)
        ok(api.delete(f"/v1/tables/{table}/batches/bad"))

        define(api, cube, table, dimensions=["shop"])
        assert "no longer fits" in detail(holder.post(f"/v1/cubes/{cube}/slice", json={}), 403)
        assert "no longer fits" in detail(holder.get(f"/v1/cubes/{cube}/result"), 403)
        assert "no longer fits" in detail(holder.post(f"/v1/cubes/{cube}/rows", json={}), 403)
        assert ok(holder.get("/v1/cubes"))["items"] == []


def statements(west):
    """Each with its rows. Both dialects read them alike."""
    plain, timed = f"cubes.{west.plain}", f"cubes.{west.timed}"
    # This fails on the shop that only rows outside the scope have, and would quote it.
    number = "CAST(CASE WHEN shop LIKE 'h%' THEN shop ELSE '1' END AS INT)"
    return {
        f"SELECT MEASURE(revenue), MEASURE(buyers) FROM {timed}": [(70, 2)],
        f"SELECT shop, MEASURE(revenue) FROM {plain} GROUP BY ROLLUP (shop) ORDER BY 2": [
            ("pier", 30),
            ("mall", 40),
            (None, 70),
        ],
        f"SELECT DISTINCT region FROM {plain}": [("West",)],
        f"SELECT min(shop), max(region), count(DISTINCT shop) FROM {plain}": [("mall", "West", 2)],
        f"SELECT shop FROM {plain} ORDER BY 1 LIMIT 9": [("mall",), ("pier",)],
        f"SELECT MEASURE(revenue) FROM {plain} WHERE region = 'East' OR region IS NULL": [(None,)],
        f"SELECT MEASURE(buyers) FROM {timed} WHERE region <> 'West' OR shop = 'mall'": [(1,)],
        f"SELECT MEASURE(before), MEASURE(ever) FROM {timed} GROUP BY day ORDER BY day": [(None, 1), (10, 2)],
        f"SELECT MEASURE(revenue) FROM {plain} WHERE {number} = 1": [(70,)],
        f"SELECT {number}, MEASURE(buyers) FROM {timed} GROUP BY 1": [(1, 2)],
        f"SELECT MEASURE(buyers) FROM {timed} WHERE shop IN (SELECT shop FROM {plain} GROUP BY 1)": [(2,)],
    }


def refused_statements(west):
    return [
        f"SELECT * FROM {west.table}",
        f"SELECT region, sum(amount) FROM {west.table} GROUP BY 1",
        f"SELECT MEASURE(revenue) FROM cubes.{west.other}",
        f"SELECT MEASURE(revenue), (SELECT max(amount) FROM {west.table}) FROM cubes.{west.plain}",
    ]


def test_sql_reads_only_the_cubes_and_the_rows_in_scope(api, west):
    def ask(client, sql, **parameters):
        return client.post("/v1/query", json={"sql": sql}, params=parameters)

    for sql, rows in statements(west).items():
        # Asked first, so that a cache which ignored the scope would answer for it.
        ask(api, sql)
        answer = ask(west.api, sql)
        assert list(map(tuple, ok(answer)["rows"])) == rows, sql
        assert west.table not in answer.text and west.other not in answer.text
    for sql in refused_statements(west):
        taken, free = (
            detail(ask(west.api, each), 403) for each in (sql, re.sub(r"\b(t|other)_", r"\1_x", sql))
        )
        assert taken == free

    for sql in (f"SELECT DISTINCT shop FROM cubes.{west.plain} ORDER BY 1", f"SELECT * FROM {west.table}"):
        cursor = ok(ask(api, sql, limit=1))["next"]
        assert ask(west.api, sql, cursor=cursor).status_code in (403, 410)


def test_the_postgres_endpoint_and_its_catalog_hold_the_scope(deployment, west):
    listings = [
        "SELECT relname FROM pg_class WHERE relnamespace NOT IN "
        "(SELECT oid FROM pg_namespace WHERE nspname IN ('pg_catalog', 'information_schema'))",
        "SELECT table_name FROM information_schema.tables WHERE table_schema IN ('public', 'cubes')",
        "SELECT DISTINCT table_name FROM information_schema.columns "
        "WHERE table_schema IN ('public', 'cubes')",
    ]
    with (
        psycopg.connect(deployment.pg_url(), autocommit=True) as admin,
        psycopg.connect(deployment.pg_url(west.key["secret"]), autocommit=True) as holder,
    ):
        for sql in listings:
            assert {(west.table,), (west.other,)} <= set(admin.execute(sql))
            assert sorted(holder.execute(sql)) == [(west.plain,), (west.timed,)]
        assert holder.execute("SELECT count(*) FROM pg_attribute WHERE attname = 'amount'").fetchall() == [
            (0,)
        ]
        assert holder.execute("SELECT count(*) FROM pg_class WHERE reltuples > 0").fetchall() == [(0,)]
        assert holder.execute("SELECT to_regclass(%s)", [west.table]).fetchall() == [(None,)]

        for sql, rows in statements(west).items():
            assert holder.execute(sql).fetchall() == rows, sql
        total = f"SELECT MEASURE(revenue) FROM cubes.{west.plain}"
        with holder.cursor().copy(f"COPY ({total}) TO STDOUT") as copied:
            assert b"".join(copied) == b"70\n"
        plan = str(holder.execute(f"EXPLAIN {total}").fetchall())
        assert west.plain in plan and west.table not in plan and west.other not in plan
        for sql in refused_statements(west):
            for statement in (sql, f"EXPLAIN {sql}"):
                with pytest.raises((psycopg.errors.UndefinedTable, psycopg.errors.InsufficientPrivilege)):
                    holder.execute(statement)
        with pytest.raises(psycopg.Error) as near:
            holder.execute(f"SELECT 1 FROM cubes.{west.other[:-1]}")
        assert west.other not in str(near.value)

    assert ok(west.api.get("/v1/connection")) == {"port": deployment.server.pg_port, "tls": False}
