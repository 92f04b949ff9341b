"""What the second release stored opens whole, answers from what it holds, and takes further changes."""

import sqlite3
import statistics
from collections import Counter, defaultdict
from contextlib import closing
from datetime import timedelta

import psycopg
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from cubemill.catalog import tables
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner import plan_query
from cubemill.engine.query import bind_sql
from cubemill.engine.stages import run_plan
from cubemill.engine.storage.results import result_table
from cubemill.service import integrity
from tests.exactness.mill import tuples
from tests.formats import second_release as stored
from tests.formats.contents import LASTING
from tests.formats.restored import Restored, StoredSender, unpack
from tests.formats.second_release import CUBES, HOME, deletion, order, put
from tests.support.client import WAIT, Client, detail, ok
from tests.support.sales import cells, expected_cells
from tests.support.stored_table import open_runtime

BATCHES = stored.EARLY_ORDERS | stored.LATE_ORDERS
ZONES = {shop["shop"]: shop["zone"] for shop in stored.SHOPS}
STAFF = {shop["shop"]: shop["staff"] for shop in stored.SHOPS}
# Filters on several values are in no stored cuboid.
SOME = {"region": ["north", "east"], "shop": [1, 3, 7, 8]}


def current(batches):
    """The rows that upserts leave."""
    rows = sorted((row for batch in batches.values() for row in batch), key=lambda row: row["version"])
    latest = {row["id"]: row for row in rows}.values()
    return [row | {"zone": ZONES[row["shop"]]} for row in latest if not row["_deleted"]]


def within(rows, where):
    return [row for row in rows if all(row[name] in values for name, values in where.items())]


def grouped(rows, name, measures):
    groups = defaultdict(list)
    for row in rows:
        groups[row[name]].append(row)
    return {key: measures(group) for key, group in groups.items()}


def revenue(rows):
    return sum(row["amount"] for row in rows)


def buyers(rows):
    return len({row["buyer"] for row in rows})


def takings(rows):
    amounts = [row["amount"] for row in rows]
    return {
        "revenue": revenue(rows),
        "sales": len(rows),
        "buyers": buyers(rows),
        "middle": statistics.median(amounts),
        "latest": max(rows, key=lambda row: row["id"])["buyer"],
        "best": max(grouped(rows, "buyer", revenue).values()),
        "spread": pytest.approx(statistics.pvariance(amounts)),
        "twice": 2 * revenue(rows),
    }


def zones(rows):
    return {"revenue": revenue(rows), "people": sum(STAFF[shop] for shop in {row["shop"] for row in rows})}


def assert_cubes_hold(api, rows):
    """Returns where the answers came from."""
    routes = set()
    for cube, key, oracle, where in (
        ("takings", "region", takings, {}),
        ("takings", "shop", takings, SOME),
        ("zones", "zone", zones, {}),
        ("zones", "zone", zones, {"region": SOME["region"]}),
    ):
        assert api.cube(cube, **WAIT)["fresh"]
        names = list(oracle(rows))
        answer = api.slice(cube, by=[key], where=where, measures=names)
        found = {value: dict(zip(names, figures, strict=True)) for value, *figures in answer["rows"]}
        assert found == grouped(within(rows, where), key, oracle), (cube, where)
        routes.add(answer["answered_from"])
    active = {
        str(day): buyers([row for row in rows if day - timedelta(3) < row["sold"] <= day])
        for day in {row["sold"] for row in rows}
    }
    assert dict(api.slice("takings", by=["day"], measures=["active"])["rows"]) == active
    assert dict(api.rows("/v1/views/regions")) == grouped(rows, "region", revenue)
    return routes


def assert_layout_holds(api, rows):
    assert api.layouts("orders", **WAIT)
    job = api.finish(api.start("SELECT shop, count(DISTINCT buyer) FROM orders GROUP BY shop", partitions=2))
    assert "layout" in job["plan"]["text"].lower()
    assert dict(api.rows(f"/v1/jobs/{job['id']}")) == grouped(rows, "shop", buyers)


def preview(api, table):
    return sorted(ok(api.post("/v1/query", json={"sql": f"SELECT * FROM {table} LIMIT 100"}))["rows"])


def means(api):
    report = ok(api.get("/v1/reports/banner", params=WAIT))
    assert report["fresh"]
    return report["version"], {each["variant"]: each["mean"] for each in report["report"]["results"]}


def is_within(earlier, later):
    """A later release may add fields."""
    if isinstance(earlier, dict):
        return all(name in later and is_within(value, later[name]) for name, value in earlier.items())
    return earlier == later


@pytest.fixture(params=["embedded", pytest.param("cluster", marks=pytest.mark.slow)])
def released(request, tmp_path):
    backing = request.getfixturevalue("backing") if request.param == "cluster" else None
    restored = Restored(HOME, tmp_path, backing, api_key="", pg_port=0, **LASTING)
    with closing(sqlite3.connect(restored.unpacked / "catalog.sqlite")) as catalog:
        # No setting keeps these for long.
        catalog.executescript(
            "UPDATE query_log SET day = date('now');"
            "UPDATE idempotency_keys SET expires_at = datetime('now', '+1 day')"
        )
    with restored as deployment:
        yield deployment


def test_the_second_release_s_home_goes_on_working(released):
    with Client(released.server.port, released.handed_out["api_key"]) as api:
        for check in (
            definitions,
            stored_answers,
            scoped_key,
            unfinished_work,
            changed_orders,
            other_changes,
        ):
            check(released, api)
    assert "Traceback" not in released.logs()


def definitions(released, api):
    assert is_within(released.handed_out["definitions"], ok(api.get("/v1/definitions")))
    assert len(ok(api.get("/v1/advice"))["asked"]) == 2
    assert ok(api.post("/v1/jobs", **stored.REPEATED))["id"] == released.handed_out["repeated_job"]
    assert ok(api.get("/v1/tables/overdue"))["late"]


def stored_answers(released, api):
    rows = current(BATCHES)
    assert assert_cubes_hold(api, rows) == {"cells", "index"}
    for name, before in released.handed_out["cubes"].items():
        kept = {field: before[field] for field in ("version", "last_job", "index", "cuboids_version", "rows")}
        assert is_within(kept, api.cube(name))
    behind = ok(api.post("/v1/cubes/takings/rows", json={"where": SOME}))["rows"]
    assert Counter(row[0] for row in behind) == Counter(row["id"] for row in within(rows, SOME))
    assert api.rows(f"/v1/jobs/{released.handed_out['repeated_job']}") == [(len(rows),)]
    assert_layout_holds(api, rows)
    assert means(api) == (1, {"off": pytest.approx(220 / 6), "on": pytest.approx(286 / 6)})
    assert preview(api, "parcels") == [[1, "10115", 4.5, "2025-03-01"], [2, "80331", 9, "2025-03-02"]]
    assert preview(api, "lake") == [["pad", 13], ["pen", 11]]
    assert [row[1:] for row in preview(api, "drops")] == [
        [5, "2025-03-01"],
        [3, "2025-03-01"],
        [7, "2025-03-02"],
    ]


def scoped_key(released, api):
    key, rows = released.handed_out["scoped_key"], within(current(BATCHES), stored.SCOPE["where"])
    with Client(released.server.port, key) as scoped:
        assert scoped.slice("takings", measures=["revenue"])["rows"] == [[revenue(rows)]]
        detail(scoped.get("/v1/cubes/zones"), 403)
    with psycopg.connect(released.pg_url(key), require_auth="scram-sha-256") as connection:
        assert connection.execute("SELECT MEASURE(buyers) FROM cubes.takings").fetchall() == [(buyers(rows),)]


def unfinished_work(released, api):
    job = api.finish(released.handed_out["half_done_job"])
    assert cells(api, f"/v1/jobs/{job['id']}") == expected_cells(stored.HALF_DONE)
    # Its stored shuffle files were read, or these would have been tried again.
    assert {each["state"] for each in api.attempts(job["id"]) if each["stage"].startswith("map")} == {
        "succeeded"
    }
    assert api.finish(released.handed_out["erasure"])["rows"] == 1
    assert sorted(api.rows("/v1/cubes/people")) == [("ana@example.org", 3), ("bo@example.org", 2)]


def changed_orders(_, api):
    # These replace and delete rows of the key run and of later batches. The last two lose to stored rows.
    batches = BATCHES | {"next": [order(5, 3), deletion(685, 3), order(900), order(250, 4), order(7, 4)]}
    put(api, "orders", "next", batches["next"])
    assert_cubes_hold(api, current(batches))
    # This shows rows again that a stored mask delta hides.
    ok(api.delete("/v1/tables/orders/batches/fixes"))
    del batches["fixes"]
    assert_cubes_hold(api, current(batches))
    assert {api.job(api.cube(name)["last_job"])["refresh"] for name in CUBES} == {"incremental"}
    assert_layout_holds(api, current(batches))
    assert "min_rows" in detail(api.put("/v1/tables/orders/batches/none", content=b"id,version\n"), 422)


def other_changes(released, api):
    parcel = {"id": 4, "zip": 20095, "amount": 1.5, "sent": "2025-03-04"}
    StoredSender(api, released.handed_out["webhook_secret"]).put("second", [parcel])
    assert preview(api, "parcels")[2:] == [[4, "20095", 1.5, "2025-03-04"]]

    (released.imports / "drops/day=2025-03-01/a.csv").unlink()
    assert ok(api.post("/v1/tables/drops/sync"))["removed"] == 1
    assert preview(api, "drops") == [["pen", 7, "2025-03-02"]]
    write_deltalake(released.imports / "lake", pa.table({"item": ["cap"], "units": [1]}), mode="append")
    assert is_within({"added": 1, "replaced": 0, "rows": 3}, ok(api.post("/v1/tables/lake/sync")))

    put(api, "events", "second", [stored.EVENTS[2]])
    assert means(api) == (2, {"off": pytest.approx(224 / 6), "on": pytest.approx(286 / 6)})


def test_its_files_pass_their_checksums_and_its_text_codes_are_counted(tmp_path):
    unpack(HOME, tmp_path)
    with open_runtime(tmp_path, **LASTING) as runtime:
        findings = integrity.verify_files(runtime)
        assert (findings.faults, findings.without_checksums) == ([], 0) and findings.files > 20

        with runtime.catalog.read() as session:
            clicks = {"clicks": tables.snapshot(session, tables.get(session, "clicks"))}
        query = bind_sql("SELECT count(DISTINCT visitor) FROM clicks", clicks)
        plan = plan_query(query, clicks, Options(), Resources(workers=2, task_memory=1 << 16), cube=False)
        kinds = {stage.work.kind for stage in plan.stages}
        assert "number_text" in kinds and "encode_text" not in kinds
        result = run_plan(plan, runtime.store, "jobs/counting/")
        assert tuples(result_table(result.rows, runtime.store)) == [(len(set(stored.VISITORS)),)]
