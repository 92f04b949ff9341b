"""Files that spreadsheets and exports really produce. Each has its right result in `expected.json`.

A case gives `sql` and its `rows`, or in `refuse` a word of the error.
`settings` and the batches in `before` come first.
"""

import json
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pytest

from tests.support.client import detail, ok, parquet, unique

CASES = {
    index.parent / name: case
    for index in sorted((Path(__file__).parent / "awkward_files").rglob("expected.json"))
    for name, case in json.loads(index.read_text()).items()
}


def put(api, table, batch, content, **options):
    return api.put(f"/v1/tables/{table}/batches/{batch}", content=content, params=options)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)
def test_a_file_gives_its_right_result(api, path):
    case, table = CASES[path], unique("t")
    api.configure(table, **case.get("settings", {}))
    for earlier in case.get("before", []):
        ok(put(api, table, earlier, (path.parent / earlier).read_bytes()))
    reply = put(api, table, "last", path.read_bytes(), **case.get("options", {}))
    if "refuse" in case:
        assert case["refuse"].lower() in detail(reply, 422).lower()
    elif "warn" in case:
        assert case["warn"] in " ".join(ok(reply)["reading"]["notes"])
    else:
        ok(reply)
        rows = ok(api.post("/v1/query", json={"sql": case["sql"].replace("FROM t", f"FROM {table}")}))["rows"]
        assert rows == [pytest.approx(row) for row in case["rows"]]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([2**53 + 1]), pa.array([1.5])),
        (pa.array([datetime(9999, 12, 31)]), pa.array([1], pa.timestamp("ns"))),
        (pa.array([datetime(1500, 1, 1).date()]), pa.array([1], pa.timestamp("ns"))),
    ],
)
def test_a_column_does_not_widen_to_a_type_that_loses_its_values(api, first, second):
    for stored, added in ((first, second), (second, first)):
        table = api.new_table(pa.table({"x": stored}))
        assert str(first[0])[:10] in detail(put(api, table, "more", parquet(pa.table({"x": added}))), 422)
        assert ok(api.get(f"/v1/tables/{table}"))["rows"] == 1
