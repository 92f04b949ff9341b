"""POST /v1/query, where no cube answers."""

import pyarrow as pa

from tests.support.client import detail, ok


def test_pages_and_files_hold_the_same_rows(api):
    table = api.new_table(pa.table({"x": range(5)}))
    body = {"sql": f"SELECT x, x * 2 AS x FROM {table} ORDER BY 1"}
    first = ok(api.post("/v1/query", params={"limit": 3}, json=body))
    second = ok(api.post("/v1/query", params={"limit": 3, "cursor": first["next"]}, json=body))
    assert first["rows"] + second["rows"] == [[x, 2 * x] for x in range(5)]
    assert (first["cubes"], second["job"], second["next"]) == ([], first["job"], None)
    file = api.post("/v1/query", params={"format": "csv"}, json=body)
    assert file.text.split()[1:] == [f"{x},{2 * x}" for x in range(5)]
    assert "cursor" in detail(api.post("/v1/query", params={"cursor": "7"}, json=body), 422)
