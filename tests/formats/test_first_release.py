"""What the first release stored opens whole, and goes on working."""

import statistics
from collections import Counter, defaultdict
from contextlib import closing

import pyarrow as pa
import pytest

from cubemill.catalog.migrate import migrate
from tests.exactness.home import Home, LiveCube
from tests.exactness.mill import PLAIN, tuples
from tests.formats.contents import BUSY_ORDERS, CUBES, LASTING, REFRESHED_ONCE, SALES, zone_of
from tests.formats.restored import Restored, StoredSender, unpack
from tests.support.client import WAIT, Client, detail, ok
from tests.support.faults import eventually
from tests.support.sales import cells, distinct_sql, expected_cells, expected_distinct, sales


def expected_zones(*batches, zone_of=zone_of):
    amounts = defaultdict(list)
    for row in pa.concat_tables(batches).to_pylist():
        amounts[zone_of(row["shop"])].append(row["amount"])
    return Counter((zone, max(each), statistics.median(each)) for zone, each in amounts.items())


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


@pytest.mark.parametrize("home", ["1", "f45bc7e"])
def test_cubes_answer_and_refresh_before_they_have_indexes(home, tmp_path):
    unpack(home, tmp_path)
    place, later = Home(tmp_path, PLAIN, {}), sales(3, rows=9)
    cubes = [LiveCube(place, name) for name in CUBES]

    def check(*batches):
        for cube, expected in zip(cubes, (expected_cells, expected_distinct, expected_zones), strict=True):
            assert Counter(cube.refresh()) == expected(*batches)
        assert tuples(cubes[0].slice(measures=["orders"]).rows) == [(sum(map(len, batches)),)]

    with closing(place.runtime.catalog):
        migrate(place.runtime.catalog)
        check(*SALES.values())
        assert not any(cube.manifest.index for cube in cubes)
        place.put("sales", later)
        check(*SALES.values(), later)
        assert all(cube.manifest.index for cube in cubes)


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
def released(request, tmp_path):
    backing = request.getfixturevalue("backing") if request.param == "cluster" else None
    # With no key of the deployment's own, only the stored one can let a request in.
    restored = Restored("f45bc7e", tmp_path, backing, api_key="", **LASTING)
    # The first background job does not end, and so holds up the others.
    hold = restored.faults.add("sales", "index", "hold")
    with restored as deployment:
        hold.wait_for_hit()
        yield deployment


def moved_again(shop):
    return "moved" if shop == 5 else zone_of(shop)


@pytest.mark.slow
def test_the_first_release_s_home_goes_on_working(released):
    handed_out, batches, names = released.handed_out, dict(SALES), CUBES | REFRESHED_ONCE
    with Client(released.server.port, handed_out["api_key"]) as api:
        assert {api.cube(name)["version"] for name in REFRESHED_ONCE} == {2}
        assert_all_cubes_hold(api, batches.values(), zone_of)
        assert {api.cube(name)["index"] for name in names} == {None}
        assert ok(api.get("/v1/tables/shops"))["rows"] == 40

        job = api.job(handed_out["job"])
        assert job["state"] == "succeeded" and job["plan"]["text"] and api.attempts(job["id"])
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_cells(*batches.values())

        assert sum(unit["rows"] for unit in api.units("sales")) == sum(map(len, batches.values()))
        job = api.finish(api.start(distinct_sql("sales"), partitions=2))
        assert "layout" in job["plan"]["text"].lower()
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_distinct(*batches.values())

        # The two cubes that read `shops` get their indexes by a refresh, and the others in the background.
        api.put_batch("shops", "another-move", pa.table({"shop": [5], "zone": ["moved"]}))
        assert all(api.cube(name, **WAIT)["index"] for name in ("zones", "places"))
        released.faults.lift_all()
        wait_for_indexes(api, names)
        assert_all_cubes_hold(api, batches.values(), moved_again)
        assert api.slice("spread", where={"region": ["east", "north"]})["answered_from"] == "index"

        sender, batches["later"] = StoredSender(api, handed_out["webhook_secret"]), sales(3, rows=9)
        # The webhook remembers this event, so its rows must not replace the batch.
        sender.put("late", batches["later"].to_pylist(), id="first-event")
        sender.put("later", batches["later"].to_pylist())
        assert sender.batches() == {name: len(rows) for name, rows in batches.items()}
        assert all(api.cube(name, **WAIT)["fresh"] for name in names)
        refreshes = {name: api.job(api.cube(name)["last_job"])["refresh"] for name in names}
        assert set(refreshes.values()) == {"incremental"}, refreshes

        ok(api.delete("/v1/tables/sales/batches/late"))
        del batches["late"]
        assert_all_cubes_hold(api, batches.values(), moved_again)
    assert "Traceback" not in released.logs()
    with Client(released.server.port) as stranger:
        detail(stranger.get("/v1/tables"), 401)
