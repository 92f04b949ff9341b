"""What the stored homes hold, and how to store another.

    python -m tests.formats.contents NAME [PROGRAM]

PROGRAM is the `cubemill` command that writes the home, by default this checkout's. Add a home whenever a
stored format or the catalog changes, and never remake one that has been released. Home `1` is older than
`REFRESHED_ONCE`, the job's result and the API key.
"""

import json
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa

from stack.process import installed
from stack.service import Api
from tests.support.client import WAIT, Client, ok
from tests.support.hooks import Sender
from tests.support.sales import cube_sql, distinct_sql, sales

HOMES = Path(__file__).with_name("homes")
CENTURY = 36_500 * 86_400
# A home is opened long after it was written, and nothing in it may have expired by then.
LASTING = dict.fromkeys(("result_seconds", "history_seconds", "layout_seconds"), CENTURY)
WORKER = "local"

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


def fill(api):
    """Store batches, masks, a layout, a job's result, and cubes whose refreshes add rows and remove them."""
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


class Writer(Api):
    def __init__(self, program, home):
        settings = {**LASTING, "home": home, "name": WORKER, "workers": 2}
        super().__init__({f"CUBEMILL_{name.upper()}": str(value) for name, value in settings.items()})
        self._program = Path(program).absolute()

    def command(self):
        return [self._program, "serve"]


def _without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def store(name, program=None, fill=fill):
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        with Writer(program or installed("cubemill"), home) as server, Client(server.port) as api:
            (home / "handed-out.json").write_text(json.dumps(fill(api)))
        with closing(sqlite3.connect(home / "catalog.sqlite", isolation_level=None)) as catalog:
            # These name the machine.
            catalog.executescript(
                f"DELETE FROM workers; UPDATE attempts SET worker_name = '{WORKER}'; VACUUM"
            )
        with tarfile.open(HOMES / f"{name}.tar.xz", "x:xz") as archive:
            for part in ("catalog.sqlite", "store", "handed-out.json"):
                archive.add(home / part, part, filter=_without_owner)


if __name__ == "__main__":
    store(*sys.argv[1:])
