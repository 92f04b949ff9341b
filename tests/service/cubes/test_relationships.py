"""Joins that repeat rows, through the API."""

import pyarrow as pa
import pytest

from tests.support.client import WAIT, detail, ok, unique


@pytest.fixture
def spec(api):
    orders = api.new_table(pa.table({"id": [1, 2, 3], "buyer": ["ana", "ana", "bo"], "shipping": [5, 7, 9]}))
    customers = api.new_table(pa.table({"name": ["ana", "bo"], "region": ["North", "South"]}))
    lines = api.new_table(
        pa.table({"order": [1, 1, 2], "product": ["tea", "jam", "tea"], "units": [1, 2, 4]})
    )
    return {
        "from": orders,
        "joins": [
            {"table": customers, "on": {"buyer": "name"}},
            {"table": lines, "on": {"id": "order"}, "type": "left"},
        ],
        "dimensions": ["region", "product"],
        "measures": {"freight": "sum(shipping)", "sold": "sum(units)"},
    }


def propose(api, spec):
    return api.post("/v1/relationships", json={"from": spec["from"], "joins": spec["joins"]})


def test_a_warning_is_mended_by_the_proposed_relationships(api, spec):
    name, customers, lines = unique("c"), *(join["table"] for join in spec["joins"])
    job = ok(api.put(f"/v1/cubes/{name}", params=WAIT, json=spec))
    [warning] = job["warnings"]
    assert lines in warning and '"freight"' in warning and "sold" not in warning
    assert api.cube(name)["warnings"] == [warning]
    assert ok(api.post("/v1/jobs", params=WAIT, json=spec))["warnings"] == [warning]
    assert api.slice(name)["rows"] == [[26, 7]]

    proposed = [each["relationship"] for each in ok(propose(api, spec))["joins"]]
    assert proposed == ["many_to_one", "one_to_many"]
    spec["joins"] = [join | {"relationship": own} for join, own in zip(spec["joins"], proposed, strict=True)]
    job = ok(api.put(f"/v1/cubes/{name}", params=WAIT, json=spec))
    assert (job["state"], job["warnings"], api.cube(name)["warnings"]) == ("succeeded", [], [])
    assert api.slice(name)["rows"] == [[21, 7]]
    both = api.slice(name, where={"product": ["tea", "jam"]})
    assert (both["rows"], both["answered_from"]) == ([[12, 7]], "index")

    assert len(ok(api.post(f"/v1/cubes/{name}/rows", json={"where": {"product": "tea"}}))["rows"]) == 2

    api.put_batch(customers, "again", pa.table({"name": ["bo"], "region": ["West"]}))
    cube = api.cube(name, wait=60)
    assert not cube["fresh"] and f"{customers} has several rows with name = 'bo'" in cube["error"]
    assert api.slice(name)["rows"] == [[21, 7]]


def test_a_proposal_tells_one_to_one_and_names_a_field_at_fault(api, spec):
    itself = {"table": spec["from"], "as": "again", "on": {"id": "id"}}
    assert ok(propose(api, spec | {"joins": [itself]}))["joins"][0]["relationship"] == "one_to_one"
    assert ok(propose(api, spec | {"joins": []})) == {"joins": []}
    assert "joins[0].on" in detail(propose(api, spec | {"joins": [itself | {"on": {"id": "di"}}]}), 422)
