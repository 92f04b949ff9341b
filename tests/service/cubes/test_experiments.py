"""Experiment reports through the API."""

import json
from datetime import date

import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok

DAY = date(2025, 3, 1)


@pytest.fixture
def experiment(api):
    assigned = {"member": [1, 2, 3, 4, 5, 5], "variant": ["off", "off", "on", "on", "on", "off"]}
    events = {"member": [1, 1, 3, 4, 5], "value": [1, 3, 2, 4, 100]}
    return {
        "assignments": api.new_table(pa.table(assigned | {"experiment": ["banner"] * 6, "date": [DAY] * 6})),
        "metrics": api.new_table(pa.table(events | {"metric": ["clicks"] * 5, "date": [DAY] * 5})),
        "control": "off",
        "ranges": [{"start": "2025-03-01", "end": "2025-03-07"}],
    }


def test_a_report_comes_with_its_job_and_can_be_read_again(api, experiment):
    job = ok(api.post("/v1/experiments", params=WAIT, json=experiment | {"options": {"partitions": 3}}))

    [check], (control, treated) = job["report"]["checks"], job["report"]["results"]
    assert (check["members"], check["members_in_two_variants"]) == ({"off": 2, "on": 2}, 1)
    assert (control["mean"], control["variance"], treated["mean"], treated["lift"]) == (2, 8, 3, 0.5)
    assert ok(api.get(f"/v1/experiments/{job['id']}"))["report"] == job["report"]
    assert api.job(job["id"])["state"] == "succeeded"


def test_the_list_holds_only_experiments_and_the_newest_first(api, experiment):
    first, second = (ok(api.post("/v1/experiments", params=WAIT, json=experiment))["id"] for _ in range(2))
    api.run(f"SELECT count(*) AS experiment FROM {experiment['metrics']}")

    page = ok(api.get("/v1/experiments", params={"limit": 1}))
    following = ok(api.get("/v1/experiments", params={"limit": 1, "cursor": page["next"]}))
    assert [job["id"] for job in page["items"] + following["items"]] == [second, first]


def test_bad_requests_are_refused_at_once(api, experiment):
    backwards = {"ranges": [{"start": "2025-03-02", "end": "2025-03-01"}]}

    assert "metrics: There is no table" in detail(
        api.post("/v1/experiments", json=experiment | {"metrics": "x"}), 422
    )
    assert "ends before it starts" in detail(api.post("/v1/experiments", json=experiment | backwards), 422)


def test_another_kind_of_job_has_no_report(api, experiment):
    job_id = api.run(f"SELECT count(*) FROM {experiment['metrics']}")

    assert "experiment report" in detail(api.get(f"/v1/experiments/{job_id}"), 404)


@pytest.mark.parametrize(
    ("field", "value"), [("control", "\ud800"), ("metrics", "\ud800"), ("options", {"phases": [["\ud800"]]})]
)
def test_broken_unicode_is_refused(api, experiment, field, value):
    body = json.dumps(experiment | {field: value})

    assert field in detail(
        api.post("/v1/experiments", content=body, headers={"Content-Type": "application/json"}), 422
    )
