"""What any release has stored opens whole, and goes on working."""

import json
import re
import sqlite3
import statistics
import tarfile
from collections import Counter, defaultdict
from contextlib import closing

import pyarrow as pa
import pytest

from tests.formats.contents import BUSY_ORDERS, CUBES, HOMES, LASTING, REFRESHED_ONCE, SALES, WORKER, zone_of
from tests.formats.restored import Restored, unpack
from tests.support.client import WAIT, Client, detail, ok
from tests.support.faults import eventually
from tests.support.hooks import Sender
from tests.support.sales import cells, distinct_sql, expected_cells, expected_distinct, sales

ABSOLUTE_PATH = re.compile(rb"/(tmp|home|root|work|Users|var|usr|opt|mnt|private)/|file:/|[A-Z]:\\+Users")


class StoredSender(Sender):
    def __init__(self, api, secret):
        (webhook,) = ok(api.get("/v1/webhooks"))["items"]
        self.api, self.secret, self.url = api, secret, webhook["url"]


def expected_zones(*batches, zone_of=zone_of):
    amounts = defaultdict(list)
    for row in pa.concat_tables(batches).to_pylist():
        amounts[zone_of(row["shop"])].append(row["amount"])
    return Counter((zone, max(each), statistics.median(each)) for zone, each in amounts.items())


def assert_cubes_hold(api, *batches):
    for name, expected in zip(CUBES, (expected_cells, expected_distinct, expected_zones), strict=True):
        assert api.cube(name, **WAIT)["fresh"]
        assert cells(api, f"/v1/cubes/{name}") == expected(*batches)
    assert api.slice("revenue", by=[], measures=["orders"])["rows"] == [[sum(map(len, batches))]]
    ok(api.put("/v1/views/orders", json={"cube": "revenue", "slice": {"measures": ["orders"]}}))
    assert api.rows("/v1/views/orders") == [(sum(map(len, batches)),)]
    assert_rows_behind_zones(api, batches, zone_of)


def assert_rows_behind_zones(api, batches, zone_of):
    rows = (row.values() for row in pa.concat_tables(batches).to_pylist())
    found = ok(api.post("/v1/cubes/zones/rows", json={}))["rows"]
    assert Counter(map(tuple, found)) == Counter(
        (region, shop, amount, shop, zone_of(shop)) for region, shop, amount in rows
    )


def wait_for_indexes(api, names):
    """They come in the background, and make no new version."""
    before = [api.cube(name)["last_job"] for name in names]
    eventually(lambda: all(api.cube(name)["index"] for name in names))
    assert [api.cube(name)["last_job"] for name in names] == before


@pytest.mark.parametrize("name", ["1"])
def test_a_stored_home_is_sliced_and_refreshed(name, tmp_path):
    with Restored(name, tmp_path, **LASTING) as deployment:
        api, later = deployment.api, sales(3, rows=9)
        assert_cubes_hold(api, *SALES.values())
        assert ok(api.get("/v1/tables/shops"))["rows"] == 40
        job = api.finish(api.start(distinct_sql("sales"), partitions=2))
        assert "layout" in job["plan"]["text"].lower()
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_distinct(*SALES.values())

        wait_for_indexes(api, CUBES)
        sender = StoredSender(api, (tmp_path / "home/webhook-secret").read_text())
        sender.put("late", later.to_pylist(), id="first-event")
        sender.put("later", later.to_pylist())

        assert_cubes_hold(api, *SALES.values(), later)
        assert {api.job(api.cube(each)["last_job"])["refresh"] for each in CUBES} == {"incremental"}


def spread_of(rows):
    return len({row["shop"] for row in rows}), statistics.median(row["amount"] for row in rows)


def takings_of(rows):
    by_shop = Counter()
    for row in rows:
        by_shop[row["shop"]] += row["amount"]
    return by_shop.total(), max(by_shop.values())


def grouped(rows, names, measures):
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in names)].append(row)
    return Counter((*key, *measures(group)) for key, group in groups.items())


def expected_spread(rows):
    by_region = grouped(rows, ["region"], lambda group: (0, *spread_of(group)))
    return by_region + Counter([(None, 1, *spread_of(rows))])


def expected_places(rows):
    levels, expected = ("region", "zone", "shop"), Counter()
    # By grouping id. No cuboid keeps the shop without its zone.
    for id in (0b000, 0b001, 0b011, 0b100, 0b101, 0b111):
        rolled_up = {level: None for bit, level in enumerate(reversed(levels)) if id >> bit & 1}
        keyed = [row | {"cell": tuple((row | rolled_up)[level] for level in levels)} for row in rows]
        expected.update((*cell, *values, id) for cell, *values in grouped(keyed, ["cell"], takings_of))
    return expected


def assert_all_cubes_hold(api, batches, zone_of):
    rows = [row | {"zone": zone_of(row["shop"])} for row in pa.concat_tables(batches).to_pylist()]
    every_cell = expected_cells(*batches)
    expected = {
        "revenue": every_cell,
        "reach": expected_distinct(*batches),
        "zones": expected_zones(*batches, zone_of=zone_of),
        "spread": expected_spread(rows),
        "busy": Counter(cell for cell in every_cell if cell[3] >= BUSY_ORDERS),
        "places": expected_places(rows),
    }
    for name in CUBES | REFRESHED_ONCE:
        assert api.cube(name, **WAIT)["fresh"], name
        assert cells(api, f"/v1/cubes/{name}") == expected[name], name

    assert_rows_behind_zones(api, batches, zone_of)

    def sliced(cube, **request):
        return Counter(map(tuple, api.slice(cube, **request)["rows"]))

    # A filter on two values is answered by no stored cell.
    where = {"region": ["north", "south"]}
    chosen = [row for row in rows if row["region"] in where["region"]]
    orders = grouped(chosen, ["shop"], lambda group: [len(group)])
    assert sliced("revenue", by=["shop"], where=where, measures=["orders"]) == orders
    assert sliced("spread", where=where, measures=["shops", "middle"]) == grouped(chosen, [], spread_of)
    assert sliced("places", by=["zone"], where=where) == grouped(chosen, ["zone"], takings_of)
    assert sliced("places", by=["zone"]) == grouped(rows, ["zone"], takings_of)
    # HAVING hides most of the cells that this adds up.
    where = {"shop": {"lt": 20}}
    orders = grouped([row for row in rows if row["shop"] < 20], ["region"], lambda group: [len(group)])
    busy = Counter(cell for cell in orders if cell[1] >= BUSY_ORDERS)
    assert sliced("busy", by=["region"], where=where, measures=["orders"]) == busy


@pytest.fixture(params=["embedded", "cluster"])
def unstarted(request, tmp_path):
    backing = request.getfixturevalue("backing") if request.param == "cluster" else None
    # With no key of the deployment's own, only the stored one can let a request in.
    return Restored("f45bc7e", tmp_path, backing, api_key="", **LASTING)


@pytest.fixture
def released(unstarted):
    with unstarted as deployment:
        yield deployment


@pytest.fixture
def unindexed(unstarted):
    """The API of a deployment whose first background job never ends, and so holds up the others."""
    hold = unstarted.faults.add("sales", "index", "hold")
    key = json.loads((unstarted.unpacked / "handed-out.json").read_text())["api_key"]
    with unstarted as deployment, Client(deployment.server.port, key) as api:
        hold.wait_for_hit()
        yield api


def test_the_first_release_s_home_goes_on_working(released):
    handed_out, batches = json.loads((released.unpacked / "handed-out.json").read_text()), dict(SALES)
    with Client(released.server.port, handed_out["api_key"]) as api:
        assert {api.cube(name)["version"] for name in REFRESHED_ONCE} == {2}
        assert_all_cubes_hold(api, batches.values(), zone_of)
        assert ok(api.get("/v1/tables/shops"))["rows"] == 40

        job = api.job(handed_out["job"])
        assert job["state"] == "succeeded" and job["plan"]["text"] and api.attempts(job["id"])
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_cells(*batches.values())

        assert sum(unit["rows"] for unit in api.units("sales")) == sum(map(len, batches.values()))
        job = api.finish(api.start(distinct_sql("sales"), partitions=2))
        assert "layout" in job["plan"]["text"].lower()
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_distinct(*batches.values())

        wait_for_indexes(api, CUBES | REFRESHED_ONCE)
        assert_all_cubes_hold(api, batches.values(), zone_of)
        assert api.slice("spread", where={"region": ["east", "north"]})["answered_from"] == "index"

        sender, batches["later"] = StoredSender(api, handed_out["webhook_secret"]), sales(3, rows=9)
        # The webhook remembers this event, so its rows must not replace the batch.
        sender.put("late", batches["later"].to_pylist(), id="first-event")
        sender.put("later", batches["later"].to_pylist())
        assert_all_cubes_hold(api, batches.values(), zone_of)
        refreshes = {name: api.job(api.cube(name)["last_job"])["refresh"] for name in CUBES | REFRESHED_ONCE}
        assert set(refreshes.values()) == {"incremental"}, refreshes

        ok(api.delete("/v1/tables/sales/batches/late"))
        del batches["late"]
        assert_all_cubes_hold(api, batches.values(), zone_of)

        api.put_batch("shops", "another-move", pa.table({"shop": [5], "zone": ["moved"]}))
        assert_all_cubes_hold(api, batches.values(), lambda shop: "moved" if shop == 5 else zone_of(shop))
    assert "Traceback" not in released.logs()
    with Client(released.server.port) as stranger:
        detail(stranger.get("/v1/tables"), 401)


def test_the_first_release_s_cubes_answer_and_refresh_before_they_have_an_index(unindexed):
    api, later = unindexed, sales(3, rows=9)
    assert_all_cubes_hold(api, SALES.values(), zone_of)
    assert {api.cube(name)["index"] for name in CUBES | REFRESHED_ONCE} == {None}
    api.put_batch("sales", "later", later)
    assert_all_cubes_hold(api, [*SALES.values(), later], zone_of)
    assert all(api.cube(name)["index"] for name in CUBES | REFRESHED_ONCE)


@pytest.mark.parametrize("name", [path.name.removesuffix(".tar.xz") for path in sorted(HOMES.iterdir())])
def test_a_stored_home_names_no_machine(name, tmp_path):
    with tarfile.open(HOMES / f"{name}.tar.xz") as archive:
        assert {(entry.uid, entry.gid, entry.uname, entry.gname) for entry in archive} == {(0, 0, "", "")}
    unpack(name, tmp_path)
    # The catalog is one of these files, so this reads its every column, and its free pages too.
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if ABSOLUTE_PATH.search(path.read_bytes())] == []
    with closing(sqlite3.connect(tmp_path / "catalog.sqlite")) as catalog:
        assert catalog.execute("SELECT * FROM workers").fetchall() == []
        assert catalog.execute("SELECT DISTINCT worker_name FROM attempts").fetchall() == [(WORKER,)]
