"""Plans of format 3 are still read and run. The home's server was stopped in the middle of a report."""

from datetime import date
from statistics import mean, median

import pyarrow as pa
import pytest

from tests.formats.contents import LASTING
from tests.formats.restored import Restored
from tests.support.client import ok

HOME = "plan-3"
SPENT = [member * 37 % 101 for member in range(300)]
SHOPS = [member if member % 5 == 0 else 1 for member in range(300)]


def fill(deployment):
    api, members, days = deployment.api, range(300), [date(2025, 3, 1)] * 300
    assigned = {
        "member": members,
        "experiment": ["banner"] * 300,
        "variant": ["off", "on"] * 150,
        "date": days,
    }
    events = {"member": members, "metric": ["spend"] * 300, "value": SPENT, "shop": SHOPS, "date": days}
    api.put_batch("assigned", "all", pa.table(assigned))
    api.put_batch("events", "all", pa.table(events))
    medians = api.start(
        "SELECT shop, median(value) FROM events GROUP BY shop", partitions=4, holistic="chains"
    )
    api.finish(medians)
    hold = deployment.faults.add("assigned", "reduce", "hold")
    request = {"metrics": "events", "assignments": "assigned", "control": "off", "options": {"partitions": 2}}
    report = ok(
        api.post("/v1/experiments", json=request | {"define": {"spent": {"of": "spend", "any": True}}})
    )
    hold.wait_for_hit()
    return {"medians": medians, "report": report["id"]}


@pytest.mark.slow
def test_a_stored_job_opens_and_a_half_done_report_ends(tmp_path):
    with Restored(HOME, tmp_path, api_key="", **LASTING) as home:
        api, ids = home.api, home.handed_out
        by_shop = {
            shop: [spent for spent, own in zip(SPENT, SHOPS, strict=True) if own == shop] for shop in SHOPS
        }
        assert dict(api.rows(f"/v1/jobs/{ids['medians']}")) == {
            shop: median(own) for shop, own in by_shop.items()
        }
        assert any(stage["hot_keys"] for stage in api.job(ids["medians"])["stages"])
        api.finish(ids["report"])
        results = ok(api.get(f"/v1/experiments/{ids['report']}"))["report"]["results"]
    expected = {}
    for variant, spent in (("off", SPENT[::2]), ("on", SPENT[1::2])):
        expected |= {("spend", variant): mean(spent), ("spent", variant): mean(each > 0 for each in spent)}
    assert {(each["metric"], each["variant"]): each["mean"] for each in results} == pytest.approx(expected)
