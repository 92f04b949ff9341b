"""What the homes `1` and `f45bc7e` hold. Home `1` is older than `REFRESHED_ONCE`, the job and the API key."""

import pyarrow as pa

from tests.support.client import WAIT, ok
from tests.support.hooks import Sender
from tests.support.sales import cube_sql, distinct_sql, sales

CENTURY = 36_500 * 86_400
# A home is opened long after it was written, and nothing in it may have expired by then.
LASTING = dict.fromkeys(("result_seconds", "history_seconds", "layout_seconds"), CENTURY)

SALES = {"first": sales(1), "late": sales(2, rows=20)}
MOVED_SHOP = 3
BUSY_ORDERS = 12
ZONES = "SELECT zone, max(amount), median(amount) FROM sales JOIN shops USING (shop) GROUP BY zone"
CUBES = {"revenue": cube_sql("sales"), "reach": distinct_sql("sales"), "zones": ZONES}
REFRESHED_ONCE = {
    "spread": {
        "sql": "SELECT region, grouping(region) AS level, count(DISTINCT shop) AS shops, "
        "median(amount) AS middle FROM sales GROUP BY ROLLUP (region)"
    },
    "busy": {"sql": f"{cube_sql('sales')} HAVING count(*) >= {BUSY_ORDERS}"},
    "places": {
        "from": "sales",
        "joins": [{"table": "shops", "on": {"shop": "shop"}}],
        "dimensions": ["region", {"name": "place", "levels": ["zone", "shop"]}],
        "measures": {
            "revenue": "sum(amount)",
            "best_shop": {"per": "shop", "inner": "sum(amount)", "outer": "max"},
        },
    },
}


def zone_of(shop):
    return "moved" if shop == MOVED_SHOP else f"zone {shop % 3}"


def fill(deployment):
    """Store batches, masks, a layout, a job's result, and cubes whose refreshes add rows and remove them."""
    api = deployment.api
    api.put_batch("sales", "first", SALES["first"])
    api.put_batch("sales", "mistake", sales(9, rows=5))
    api.put_batch(
        "shops", "all", pa.Table.from_pylist([{"shop": n, "zone": f"zone {n % 3}"} for n in range(40)])
    )
    api.configure("shops", key="shop")
    api.put_batch("shops", "move", pa.table({"shop": [MOVED_SHOP], "zone": ["moved"]}))
    for name, sql in CUBES.items():
        api.finish(api.define(name, sql, refresh="incremental"))
    sender = Sender(api, "sales")
    sender.put("late", SALES["late"].to_pylist(), id="first-event")
    assert all(api.cube(name, **WAIT)["fresh"] for name in CUBES)
    for name, request in REFRESHED_ONCE.items():
        started = ok(api.put(f"/v1/cubes/{name}", json=request | {"options": {"refresh": "incremental"}}))
        api.finish(started["id"])
    ok(api.delete("/v1/tables/sales/batches/mistake"))
    assert all(api.cube(name, **WAIT)["fresh"] for name in CUBES | REFRESHED_ONCE)
    assert api.configure("sales", partition_by="shop")["layouts"]
    job = api.run(cube_sql("sales"))
    # Last, because the server asks for a key once it has one.
    return {"job": job, "webhook_secret": sender.secret, "api_key": api.new_key("admin")["secret"]}
