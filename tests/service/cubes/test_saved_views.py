"""Saved views, and what becomes of them as their cubes change."""

from collections import Counter
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest

from tests.support.client import WAIT, Client, detail, ok, unique
from tests.support.sales import sales

SLICE = {"by": ["region"], "where": {"region": {"not": [None]}}, "measures": ["revenue"]}


def spec(table, **measures):
    return {
        "from": table,
        "dimensions": ["region", "shop"],
        "measures": measures or {"revenue": "sum(amount)"},
    }


def new_view(api, table):
    cube, view = unique("c"), unique("Revenue by région")
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec(table)))
    ok(api.put(f"/v1/views/{view}", json={"cube": cube, "slice": SLICE, "display": {"chart": ["bars", 1]}}))
    return cube, f"/v1/views/{view}"


def revenue(*batches):
    sums = Counter()
    for row in (row for batch in batches for row in batch.to_pylist() if row["region"]):
        sums[row["region"]] += row["amount"]
    return [list(pair) for pair in sorted(sums.items())]


def test_a_view_is_answered_from_the_current_version(deployment):
    api, table = deployment.api, deployment.api.new_table(sales(1))
    cube, path = new_view(api, table)
    view = ok(api.get(path))
    assert (view["cube"], view["slice"], view["error"]) == (cube, SLICE, None)
    assert view["display"] == {"chart": ["bars", 1]}
    assert ok(api.get("/v1/views", params={"cube": cube})) == {"items": [view], "next": None}
    assert ok(api.get(f"{path}/result"))["rows"] == revenue(sales(1))

    api.put_batch(table, "more", sales(2))
    api.cube(cube, **WAIT)
    expected = revenue(sales(1), sales(2))
    with Client(deployment.server.port, api.new_key("read")["secret"]) as reader:
        first = ok(reader.get(f"{path}/result", params={"limit": 2}))
        rest = ok(reader.get(f"{path}/result", params={"cursor": first["next"]}))
        assert (first["rows"], rest["rows"], rest["version"]) == (expected[:2], expected[2:], 2)
        assert list(map(list, reader.rows(path))) == expected
        file = reader.get(f"{path}/result", params={"format": "csv"})
        assert file.text.splitlines()[1:] == [f'"{region}",{amount}' for region, amount in expected]
        assert (
            file.headers["cubemill-version"] == "2" and "r%C3%A9gion" in file.headers["content-disposition"]
        )
        detail(reader.put(path, json={"cube": cube, "slice": {}}), 403)
        detail(reader.delete(path), 403)

    top = {**SLICE, "order": [{"name": "revenue", "descending": True}], "limit": 1}
    assert ok(api.put(path, json={"cube": cube, "slice": top}))["display"] == {}
    assert api.rows(path) == [tuple(max(expected, key=lambda row: row[1]))]
    ok(api.delete(path))
    for gone in (api.get(path), api.get(f"{path}/result"), api.delete(path)):
        assert "There is no view" in detail(gone, 404)


def test_a_view_keeps_its_relative_range_and_its_own_measures(embedded):
    api, cube, path = embedded.api, unique("c"), f"/v1/views/{unique('v')}"
    today = datetime.now(UTC).date()
    # No row is near an end of either range, so midnight may pass.
    table = api.new_table(pa.table({"sold": [today - timedelta(ago) for ago in (3, 4, 15, 40)]}))
    ok(
        api.put(
            f"/v1/cubes/{cube}",
            params=WAIT,
            json={"from": table, "time": {"column": "sold"}, "measures": {"n": "count(*)"}},
        )
    )
    define = {"before": {"of": "n", "shift": "10 days"}, "change": "n - before"}
    request = {"where": {"day": {"last": "10 days"}}, "define": define}
    assert ok(api.put(path, json={"cube": cube, "slice": request}))["slice"] == request
    assert api.rows(path) == [(2, 1, 1)]


def test_a_view_outlives_its_cube_and_says_what_it_lacks(api):
    table = api.new_table(sales(1))
    cube, path = new_view(api, table)

    def fault():
        error = ok(api.get(path))["error"]
        assert error in detail(api.get(f"{path}/result"), 409)
        return error

    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec(table, orders="count(*)")))
    assert 'There is no measure "revenue"' in fault()
    ok(api.delete(f"/v1/cubes/{cube}"))
    assert "has been deleted" in fault()
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec(table)))
    assert ok(api.get(path))["error"] is None
    assert ok(api.get(f"{path}/result"))["rows"] == revenue(sales(1))


def test_a_view_may_be_saved_for_a_definition_that_is_not_built(embedded):
    api, table = embedded.api, embedded.api.new_table(sales(1))
    failing = spec(table, tiny="sum(CAST(amount AS TINYINT))")
    for cube, cause in [(new_view(api, table)[0], "does not fit"), (unique("c"), "has no version yet")]:
        assert ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=failing))["state"] == "failed"
        path = f"/v1/views/{unique('v')}"
        assert cause in ok(api.put(path, json={"cube": cube, "slice": {"measures": ["tiny"]}}))["error"]
        detail(api.put(path, json={"cube": cube, "slice": {"measures": ["other"]}}), 422)


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"cube": "absent"}, "cube: There is no cube"),
        ({"slice": {"by": ["town"]}}, 'slice.by: There is no dimension "town"'),
        ({"slice": {"where": {"shop": "x"}}}, "slice.where.shop: "),
        ({"slice": {"measures": []}}, "slice: A slice needs"),
        ({"slice": {"cursor": "1.a"}}, "slice.cursor: "),
        ({"slice": {"limit": 10_001}}, "slice.limit: "),
        ({"display": {"text": "x" * 70_000}}, "display: "),
    ],
    ids=["cube", "by", "where", "empty", "cursor", "limit", "display"],
)
def test_a_bad_view_is_refused_and_the_old_one_stays(embedded, fields, start):
    api = embedded.api
    cube, path = new_view(api, api.new_table(sales(1, rows=5)))
    assert detail(api.put(path, json={"cube": cube, "slice": SLICE, **fields}), 422).startswith(start)
    assert ok(api.get(path))["slice"] == SLICE
