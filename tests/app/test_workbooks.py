"""A spec's labels and number formats, in each workbook that can be had of it."""

import io
from datetime import datetime

import openpyxl
import pytest

from tests.support.client import WAIT, detail, ok, unique

ROWS = "sold,region,amount\n2025-03-01,=North,1200.5\n2025-03-01,=North,3\n"
MONEY = '$#,##0.00;[Red]"<&>"0'


def spec(table, money=MONEY):
    return {
        "from": table,
        "dimensions": [
            {"name": "region", "label": "=HYPERLINK(1)", "format": "0.0"},
            {"name": "sold", "label": "<r>Sold</r>", "format": "d mmm yyyy"},
            {"name": "paid", "sql": "sold + 1", "format": "#,##0"},
        ],
        "measures": {"revenue": {"sql": "sum(amount)", "label": "Revenue", "format": money}, "n": "count(*)"},
        "grouping_sets": [["region", "sold", "paid"]],
    }


def sheet(response):
    assert response.is_success, response.text
    return list(openpyxl.load_workbook(io.BytesIO(response.content)).active.rows)


def check(response, revenue, count):
    headings, cells = (row[:5] for row in sheet(response))
    assert [each.value for each in headings] == ["=HYPERLINK(1)", "<r>Sold</r>", "paid", "Revenue", "n"]
    assert {each.data_type for each in (*headings, cells[0])} == {"s"}
    assert [(each.value, each.number_format) for each in cells] == [
        ("=North", "General"),
        (datetime(2025, 3, 1), "d mmm yyyy"),
        (datetime(2025, 3, 2), "yyyy-mm-dd"),
        (revenue, MONEY),
        (count, "General"),
    ]


def test_every_workbook_has_the_labels_and_formats(api):
    table, cube, view, xlsx = api.new_table(ROWS), unique("c"), unique("v"), {"format": "xlsx"}
    ok(api.put(f"/v1/cubes/{cube}", params=WAIT, json=spec(table)))
    job = ok(api.post("/v1/jobs", params=WAIT, json=spec(table)))["id"]
    request = {"by": ["region", "sold", "paid"]}
    ok(api.put(f"/v1/views/{view}", json={"cube": cube, "slice": request}))
    check(api.post(f"/v1/cubes/{cube}/slice", params=xlsx, json=request), 1203.5, 2)
    for path in (f"cubes/{cube}", f"jobs/{job}", f"views/{view}"):
        check(api.get(f"/v1/{path}/result", params=xlsx), 1203.5, 2)
    assert api.download(f"/v1/views/{view}", "csv").startswith(b'"region","sold","paid","revenue","n"')

    api.put_batch(table, "again", ROWS)
    refresh = api.cube(cube, **WAIT)["last_job"]
    for path in (f"cubes/{cube}", f"jobs/{refresh}"):
        check(api.get(f"/v1/{path}/result", params=xlsx), 2407, 4)

    share = {"sql": "n / revenue", "label": "Share", "format": "0.0%"}
    request = {"define": {"share": share}, "measures": ["share"]}
    [heading], [cell] = sheet(api.post(f"/v1/cubes/{cube}/slice", params=xlsx, json=request))
    assert (heading.value, cell.value, cell.number_format) == ("Share", pytest.approx(4 / 2407), "0.0%")


def test_a_bad_format_is_refused(embedded):
    refused = embedded.api.put(f"/v1/cubes/{unique('c')}", json=spec(embedded.api.new_table(ROWS), '0 "kg'))
    assert detail(refused, 422).startswith("measures.revenue.format: '0 \"kg' is not a number format")
