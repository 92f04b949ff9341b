"""Saved experiment reports through the API."""

import io
import json
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.client import WAIT, detail, ok
from tests.support.faults import eventually

DAY = date(2025, 3, 1)


def events(members, values):
    rows = len(members)
    return pa.table({"member": members, "value": values, "metric": ["spend"] * rows, "date": [DAY] * rows})


@pytest.fixture
def saved(api):
    """A report's address, and its request."""
    assigned = {"member": [1, 2, 3, 4], "variant": ["off", "off", "on", "on"], "segment": ["new"] * 4}
    request = {
        "assignments": api.new_table(pa.table(assigned | {"experiment": ["banner"] * 4, "date": [DAY] * 4})),
        "metrics": api.new_table(events([1, 3, 4], [4, 2, 100])),
        "control": {"banner": "off"},
        "define": {"capped": {"of": "spend", "cap": 0.5}},
        "correction": "holm",
    }
    address = f"/v1/reports/{request['metrics']}"
    ok(api.put(address, json=request))
    yield address, request
    assert api.delete(address).status_code == 204
    assert api.get(address).status_code == 404


def means(reply):
    return [each["mean"] for each in reply["report"]["results"]]


def test_a_report_follows_its_tables_and_is_read_by_pages_or_as_a_file(api, saved):
    address, request = saved
    first = ok(api.get(address, params=WAIT))
    assert (first["fresh"], first["version"], means(first)) == (True, 1, [1.5, 2.5, 2, 51])
    assert ok(api.put(address, json=request))["fresh"]

    page = ok(api.get(f"{address}/result", params={"limit": 3}))
    rest = ok(api.get(f"{address}/result", params={"cursor": page["next"]}))
    file = pq.read_table(io.BytesIO(api.get(f"{address}/result", params={"format": "parquet"}).content))
    assert [list(row.values()) for row in file.to_pylist()] == page["rows"] + rest["rows"]
    last, expected = file.to_pylist()[-1], first["report"]["results"][-1]
    assert [last["difference_low"], last["difference_high"]] == expected["difference_interval"]
    assert (last["adjusted_p_value"], json.loads(last["where"])) == (expected["adjusted_p_value"], {})
    assert "cursor" in detail(api.get(f"{address}/result", params={"cursor": "x"}), 422)

    api.put_batch(request["metrics"], "more", events([2], [6]))
    second = ok(api.get(address, params=WAIT))
    assert (second["fresh"], second["version"], means(second)) == (True, 2, [4.5, 3.5, 5, 51])


def test_a_report_that_nobody_reads_follows_its_tables_too(api, saved):
    address, request = saved

    def listed():
        # Unlike reading the report, listing it starts no job.
        reports = ok(api.get("/v1/reports"))["items"]
        return next(
            (each["fresh"], each["version"]) for each in reports if each["name"] == request["metrics"]
        )

    eventually(lambda: listed() == (True, 1))
    api.put_batch(request["metrics"], "more", events([2], [6]))
    eventually(lambda: listed() == (True, 2))
    assert means(ok(api.get(address))) == [4.5, 3.5, 5, 51]


def test_what_a_report_reads_cannot_be_taken_away(api, saved):
    _, request = saved
    table = f"/v1/tables/{request['assignments']}"

    for change in ({"rename": {"variant": "arm"}}, {"drop": ["segment"]}):
        assert f"report '{request['metrics']}'" in detail(api.patch(table, json=change), 409)
    assert "reports" in detail(api.delete(table), 409)
    assert "no table" in detail(api.put("/v1/reports/none", json=request | {"metrics": "none"}), 422)


def test_an_erasure_removes_the_version_and_the_report_is_made_again(api, saved):
    address, request = saved
    before = ok(api.get(address, params=WAIT))["job"]

    erasure = {"where": "member = 4", "erase": True}
    ok(api.post(f"/v1/tables/{request['metrics']}/delete", params=WAIT, json=erasure))
    eventually(lambda: api.get(f"/v1/experiments/{before}").status_code == 404)
    assert means(ok(api.get(address, params=WAIT))) == [0.5, 0.5, 2, 1]
