"""Advice through the API. `tests/service/test_advice.py` tests what is proposed."""

from collections import Counter

from tests.support.client import WAIT, Client, detail, ok, unique
from tests.support.sales import sales


def test_slices_lead_to_a_proposal_that_a_writer_can_apply(deployment, api):
    rows, cube = sales(), unique("c")
    measures = {"shops": "count(DISTINCT shop)"}
    spec = {"from": api.new_table(rows), "dimensions": ["region", "shop"], "measures": measures}
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec | {"grouping_sets": [["shop"], []]}))
    for _ in range(2):
        assert api.slice(cube, by=["region"])["answered_from"] == "index"

    with Client(deployment.server.port, api.new_key("read")["secret"]) as reader:
        advice = ok(reader.get("/v1/advice"))
        [proposal] = [each for each in advice["proposals"] if each["cube"] == cube]
        assert (proposal["kind"], proposal["cuboids"], proposal["reads"]) == ("cuboid", [["region"]], 2)
        assert proposal["request"] == spec | {"grouping_sets": [["shop"], [], ["region"]]}
        assert advice["answered_from"]["index"]["reads"] >= 2
        detail(reader.post(f"/v1/advice/{proposal['id']}/apply"), 403)

    assert ok(api.post(f"/v1/advice/{proposal['id']}/apply", params=WAIT))["state"] == "succeeded"
    answer = api.slice(cube, by=["region"])
    pairs = set(zip(rows["region"].to_pylist(), rows["shop"].to_pylist(), strict=True))
    assert (answer["answered_from"], dict(answer["rows"])) == (
        "cells",
        Counter(region for region, _ in pairs),
    )
    assert "no proposal" in detail(api.post(f"/v1/advice/{proposal['id']}/apply"), 404)
