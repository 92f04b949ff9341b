"""What a stored home holds. `python -m tests.formats.contents NAME` stores one as this code writes it.

Add a home whenever a stored format or the catalog changes, and never remake one that has been released.
"""

import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pyarrow as pa

from tests.support.client import WAIT, ok
from tests.support.deployment import Deployment
from tests.support.hooks import Sender
from tests.support.sales import cube_sql, distinct_sql, sales

HOMES = Path(__file__).with_name("homes")
ZONES = "SELECT zone, max(amount), median(amount) FROM sales JOIN shops USING (shop) GROUP BY zone"
CUBES = {"revenue": cube_sql("sales"), "reach": distinct_sql("sales"), "zones": ZONES}
SALES = {"first": sales(1), "late": sales(2, rows=20)}
MOVED_SHOP = 3


def zone_of(shop):
    return "moved" if shop == MOVED_SHOP else f"zone {shop % 3}"


def fill(api):
    """Batches, masks, a layout, and cubes whose runs add rows, take them away and hold totals."""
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
    ok(api.delete("/v1/tables/sales/batches/mistake"))
    assert all(api.cube(name, **WAIT)["fresh"] for name in CUBES)
    assert api.configure("sales", partition_by="shop")["layouts"]
    return sender.secret


def _without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


def store(name):
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "home")
        with Deployment(Path(folder)) as deployment:
            (home / "webhook-secret").write_text(fill(deployment.api))
        with closing(sqlite3.connect(home / "catalog.sqlite", isolation_level=None)) as catalog:
            # These name the machine.
            catalog.executescript("DELETE FROM workers; UPDATE attempts SET worker_name = 'local'; VACUUM")
        HOMES.mkdir(exist_ok=True)
        with tarfile.open(HOMES / f"{name}.tar.xz", "x:xz") as archive:
            for part in ("catalog.sqlite", "store", "webhook-secret"):
                archive.add(home / part, part, filter=_without_owner)


if __name__ == "__main__":
    store(*sys.argv[1:])
