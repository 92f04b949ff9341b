"""What the dashboard's exports and percentages need from the server."""

import io
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa

from tests.support.client import WAIT, detail, ok, unique


def new_cube(api, table, **spec):
    address = f"/v1/cubes/{unique('c')}"
    job = ok(api.put(address, json={"from": api.new_table(table), **spec}, params=WAIT))
    assert job["state"] == "succeeded"
    return address


def test_a_csv_for_excel_has_a_mark_and_plain_numbers_but_no_formulas(api):
    table = pa.table(
        {
            "word": ["-5", "-5+A1", "-5\n=A1", "Köln", None],
            "at": [datetime(2025, 3, 3, 9, 30), None, None, None, None],
            "n": [Decimal("-1.50")] * 5,
        }
    )
    cube = new_cube(api, table, dimensions=["word", "at"], measures={"=n": "sum(n)"})

    def file(format):
        return api.post(f"{cube}/slice", json={"by": ["word", "at"]}, params={"format": format})

    header, rest = '"word","at","\'=n"\n', '"\'-5\n=A1",,-1.50\n"\'-5+A1",,-1.50\n"Köln",,-1.50\n,,-1.50\n'
    excel = file("excel_csv")
    assert excel.content.decode() == f'\ufeff{header}"-5","2025-03-03 09:30:00",-1.50\n{rest}'
    assert excel.headers["Content-Disposition"].endswith(".csv")
    assert file("csv").content.decode() == f'{header}"\'-5","2025-03-03T09:30:00",-1.50\n{rest}'
    stored = api.get(f"{cube}/result", params={"format": "excel_csv"})
    assert stored.content.decode().startswith(f"\ufeff{header.strip()}")


def test_a_cube_says_which_measures_have_shares(api):
    measures = {
        "any": {
            "total": "sum(n)",
            "lines": "count(*)",
            "large": "count_if(n > 1)",
            "people": "count(DISTINCT who)",
            "profit": "sum(n) - coalesce(sum(n) FILTER (who = 'a'), 0)",
            "dollars": "round(-2 * sum(n)::DOUBLE / 100, 2)",
            "earlier": {"of": "total", "shift": "1 month"},
        },
        "same_period": {
            "stock": {"sql": "sum(n)", "over_time": "last"},
            "weekly": {"of": "people", "rolling": "7 days"},
            "so_far": {"of": "total", "to_date": "year"},
            "back": {"of": "people", "returning": "1 month"},
            "mixed": "stock + total",
        },
        "none": {
            "middle": "median(n)",
            "mean": "avg(n)",
            "most": "max(n)",
            "each": "sum(n) / count(*)",
            "inverse": "1 / sum(n)",
            "squared": "sum(n) * sum(n)",
            "offset": "sum(n) + 1",
            "once": "sum(DISTINCT n)",
            "weekly_mean": {"of": "mean", "rolling": "7 days"},
        },
    }
    cube = new_cube(
        api,
        pa.table({"sold": [date(2025, 3, 3)], "who": ["a"], "n": [1]}),
        time={"column": "sold"},
        dimensions=[],
        measures={name: measure for group in measures.values() for name, measure in group.items()},
    )

    expected = {name: shares for shares, group in measures.items() for name in group}
    assert ok(api.get(cube))["shares"] == expected


def test_a_callers_rows_come_back_as_a_workbook(api):
    columns = [{"label": "=day", "format": "yyyy-mm-dd"}, {"label": "=day", "format": "0.0%"}]
    rows = [["(All)", 1], ["2025-03-01", -0.25], ["=1+1", "007"], [None, "2025-03-01"]]
    reply = api.post("/v1/workbooks", json={"columns": columns, "rows": rows, "notes": ["=A1"]})

    book = openpyxl.load_workbook(io.BytesIO(reply.content))
    assert list(book["Result"].values) == [
        ("=day", "=day"),
        ("(All)", 1),
        (datetime(2025, 3, 1), -0.25),
        ("=1+1", "007"),
        (None, "2025-03-01"),
    ]
    assert book["Result"]["B3"].number_format == "0.0%"
    assert list(book["Notes"].values) == [("Notes",), ("=A1",)]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_rows_that_no_workbook_can_hold_are_refused(api):
    def refusal(rows, **column):
        return detail(
            api.post("/v1/workbooks", json={"columns": [{"label": "a", **column}], "rows": rows}), 422
        )

    assert "row 1 has more cells" in refusal([[1], [1, 2]])
    assert "not a number format" in refusal([], format="0 kg")
    assert "40,000 characters" in refusal([["\N{GRINNING FACE}" * 20_000]])
