"""What any release has stored opens whole, and goes on working."""

import statistics
import tarfile
from collections import Counter, defaultdict

import pyarrow as pa
import pytest

from tests.formats.contents import CUBES, HOMES, SALES, zone_of
from tests.support.client import WAIT, ok
from tests.support.deployment import Deployment
from tests.support.hooks import Sender
from tests.support.sales import cells, distinct_sql, expected_cells, expected_distinct, sales


class StoredSender(Sender):
    def __init__(self, api, secret):
        (webhook,) = ok(api.get("/v1/webhooks"))["items"]
        self.api, self.secret, self.url = api, secret, webhook["url"]


def expected_zones(*batches):
    amounts = defaultdict(list)
    for row in pa.concat_tables(batches).to_pylist():
        amounts[zone_of(row["shop"])].append(row["amount"])
    return Counter((zone, max(each), statistics.median(each)) for zone, each in amounts.items())


def assert_cubes_hold(api, *batches):
    for name, expected in zip(CUBES, (expected_cells, expected_distinct, expected_zones), strict=True):
        assert api.cube(name, **WAIT)["fresh"]
        assert cells(api, f"/v1/cubes/{name}") == expected(*batches)
    assert api.slice("revenue", by=[], measures=["orders"])["rows"] == [[sum(map(len, batches))]]


@pytest.mark.parametrize("name", ["1"])
def test_a_stored_home_is_sliced_and_refreshed(name, tmp_path):
    with tarfile.open(HOMES / f"{name}.tar.xz") as archive:
        archive.extractall(tmp_path / "home", filter="data")
    with Deployment(tmp_path) as deployment:
        api, later = deployment.api, sales(3, rows=9)
        assert_cubes_hold(api, *SALES.values())
        assert ok(api.get("/v1/tables/shops"))["rows"] == 40
        job = api.finish(api.start(distinct_sql("sales"), partitions=2))
        assert "layout" in job["plan"]["text"].lower()
        assert cells(api, f"/v1/jobs/{job['id']}") == expected_distinct(*SALES.values())

        sender = StoredSender(api, (tmp_path / "home/webhook-secret").read_text())
        sender.put("late", later.to_pylist(), id="first-event")
        sender.put("later", later.to_pylist())

        assert_cubes_hold(api, *SALES.values(), later)
        assert {api.job(api.cube(each)["last_job"])["refresh"] for each in CUBES} == {"incremental"}
