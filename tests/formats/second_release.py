"""What the home `dcb8bfb` holds. Its server was stopped in the middle of a job and of an erasure."""

from datetime import date, timedelta
from unittest.mock import patch

import pyarrow as pa

from cubemill.engine.ingest import text_codes
from tests.support.client import WAIT, ok
from tests.support.faults import eventually
from tests.support.hooks import Sender
from tests.support.sales import cube_sql, sales
from tests.support.stored_table import StoredTable, open_runtime

HOME = "dcb8bfb"
NEVER = "1200 months"
REGIONS = ("north", "south", "east", None)
FIRST_DAY = date(2025, 3, 1)


def order(id, version=1):
    return {
        "id": id,
        "version": version,
        "sold": FIRST_DAY + timedelta(id * version % 11),
        "region": REGIONS[(id + version) % 7 % 4],
        "shop": id % 9,
        "buyer": f"buyer {id * version % 53}",
        "amount": id * 37 * version % 1009,
        "_deleted": False,
    }


def deletion(id, version):
    return order(id, version) | {"_deleted": True}


# Enough batches for a key run and a shared file.
EARLY_ORDERS = {f"early-{n}": [order(id) for id in range(40 * n, 40 * n + 40)] for n in range(17)}
LATE_ORDERS = {
    "new": [order(id) for id in range(680, 690)],
    "fixes": [order(3, 5), order(250, 5), deletion(7, 5)],
    # The first of these loses to an earlier batch.
    "stale": [order(3, 2), order(411, 2)],
}
SHOPS = [{"shop": shop, "zone": f"zone {shop % 4}", "staff": shop + 2} for shop in range(9)]
CUBES = {
    "takings": {
        "from": "orders",
        "time": {"column": "sold"},
        "dimensions": [{"name": "region", "label": "Sales region"}, "shop"],
        "measures": {
            "revenue": {"sql": "sum(amount)", "label": "Revenue", "format": "$#,##0"},
            "sales": "count(*)",
            "buyers": "count(DISTINCT buyer)",
            "middle": "median(amount)",
            "latest": "arg_max(buyer, id)",
            "best": {"per": "buyer", "inner": "sum(amount)", "outer": "max"},
            "spread": "var_pop(amount)",
            "twice": "2 * revenue",
            "active": {"of": "buyers", "rolling": "3 days"},
        },
        "options": {"refresh": "incremental"},
    },
    "zones": {
        "from": "orders",
        "joins": [{"table": "shops", "on": {"shop": "shop"}, "relationship": "many_to_one"}],
        "dimensions": ["zone", "region"],
        "measures": {"revenue": "sum(amount)", "people": "sum(shops.staff)"},
        "options": {"refresh": "incremental"},
    },
}
VIEW = {"cube": "takings", "slice": {"by": ["region"], "measures": ["revenue"]}, "display": {"chart": "bar"}}
SCOPE = {"cubes": ["takings"], "where": {"region": ["north", "east"]}}
UNROUTED = "SELECT buyer, min(amount) FROM orders GROUP BY buyer"
REPEATED = {"json": {"sql": "SELECT count(*) FROM orders"}, "headers": {"Idempotency-Key": "nightly"}}

PARCELS = (
    b"id,zip,amt,note,sent\n1,10115,4.5,rush,2025-03-01\n2,80331,9,,2025-03-02\n3,50667,0,test,2025-03-03\n"
)
DROPS = {"day=2025-03-01/a.csv": "item,units\npen,3\nink,5\n", "day=2025-03-02/a.csv": "item,units\npen,7\n"}
LAKE = pa.table({"item": ["pen", "pad"], "units": [11, 13]})
VISITORS = [f"visitor {n // 10 % 70}" for n in range(1200)]
ASSIGNED = [
    {"member": member, "experiment": "banner", "variant": ("off", "on")[member % 2], "date": FIRST_DAY}
    for member in range(12)
]
EVENTS = [
    {"member": member, "date": FIRST_DAY, "metric": "spend", "value": member**2} for member in range(12)
]
PEOPLE = [{"email": f"{name}@example.org", "visits": len(name)} for name in ("ana", "forgotten", "bo")]
ERASED = PEOPLE[1]["email"]
HALF_DONE = sales(4)


def put(api, table, batch, rows):
    api.put_batch(table, batch, pa.Table.from_pylist(rows))


def fill(deployment):
    api = deployment.api
    _orders_and_their_cubes(api)
    _other_tables(api)
    _text_codes(deployment.folder / "home")
    _sources(api, deployment.imports)
    put(api, "assigned", "all", ASSIGNED)
    put(api, "events", "first", EVENTS)
    report = {"metrics": "events", "assignments": "assigned", "control": "off"}
    assert ok(api.put("/v1/reports/banner", params=WAIT, json=report))["fresh"]
    ok(api.put("/v1/views/regions", json=VIEW))

    # From here on the server asks for a key.
    admin = api.new_key("admin")["secret"]
    api.headers["Authorization"] = f"Bearer {admin}"
    handed_out = {
        "api_key": admin,
        "scoped_key": ok(api.post("/v1/keys", json={"name": "some", "role": "read", "scope": SCOPE}))[
            "secret"
        ],
        "webhook_secret": Sender(api, "parcels").secret,
        "repeated_job": ok(api.post("/v1/jobs", params=WAIT, **REPEATED))["id"],
    }
    for _ in range(2):
        ok(api.post("/v1/query", json={"sql": UNROUTED}))
    api.slice("zones", by=["zone"])
    eventually(lambda: len(ok(api.get("/v1/advice"))["asked"]) == 2)
    eventually(lambda: all((cube := api.cube(name))["cuboids_version"] == cube["version"] for name in CUBES))
    handed_out |= _unfinished_work(api, deployment.faults)
    return handed_out | {
        "definitions": ok(api.get("/v1/definitions")),
        "cubes": {name: api.cube(name) for name in CUBES},
    }


def _orders_and_their_cubes(api):
    """Mask deltas, a key run, a shared file, a layout with deltas, and indexes with masks."""
    api.configure("orders", key="id", sequence_by="version", expect={"min_rows": 1})
    for name, rows in EARLY_ORDERS.items():
        put(api, "orders", name, rows)
    eventually(lambda: ok(api.get("/v1/tables/orders"))["unindexed_rows"] < 100)
    ok(api.patch("/v1/tables/orders", params=WAIT, json={"partition_by": "buyer", "unit_limit": 200}))
    put(api, "shops", "all", SHOPS)
    for name, request in CUBES.items():
        api.finish(ok(api.put(f"/v1/cubes/{name}", json=request))["id"])
    for name, rows in LATE_ORDERS.items():
        put(api, "orders", name, rows)
        assert all(api.cube(cube, **WAIT)["fresh"] for cube in CUBES)
        assert api.layouts("orders", **WAIT)


def _other_tables(api):
    api.put_batch("parcels", "first", PARCELS)
    change = {"rename": {"amt": "amount"}, "drop": ["note"], "cast": {"zip": "VARCHAR"}}
    ok(api.patch("/v1/tables/parcels", json=change | {"retain": {"column": "sent", "for": NEVER}}))
    api.finish(ok(api.post("/v1/tables/parcels/delete", json={"where": "amount = 0"}))["id"])
    api.configure("overdue", types={"n": "BIGINT"}, expect={"every": "1s"})


def _text_codes(home):
    """The smallest batch that a server encodes would make the home five times as large."""
    with open_runtime(home) as runtime, patch.multiple(text_codes, LEAST_ROWS=1, LEAST_VALUES=1):
        StoredTable(runtime, name="clicks").put("all", {"visitor": VISITORS})


def _sources(api, root):
    from deltalake import write_deltalake

    for name, text in DROPS.items():
        (path := root / "drops" / name).parent.mkdir(parents=True)
        path.write_text(text)
    write_deltalake(root / "lake", LAKE)
    for name in ("drops", "lake"):
        api.configure(name, follow={"source": name, "every": NEVER})
        assert ok(api.post(f"/v1/tables/{name}/sync"))["rows"]


def _unfinished_work(api, faults):
    """Only a job that has not ended has shuffle files, and only such an erasure has its record."""
    put(api, "people", "all", PEOPLE)
    api.finish(api.define("people", "SELECT email, sum(visits) AS visits FROM people GROUP BY email"))
    api.put_batch("sales", "all", HALF_DONE)

    hold = faults.add("sales", "reduce", "hold")
    half_done = api.start(cube_sql("sales"), partitions=2)
    hold.wait_for_hit()

    hold = faults.add("people", "map", "hold")
    erasing = ok(api.post("/v1/tables/people/delete", json={"where": f"email = '{ERASED}'", "erase": True}))
    hold.wait_for_hit()
    assert api.job(erasing["id"])["deletion"]["step"] == "rebuilding"
    return {"erasure": erasing["id"], "half_done_job": half_done}
