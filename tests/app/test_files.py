"""Reading options, dry runs and spreadsheet exports, as a client meets them."""

import csv
import gzip
import io
import json
import re
import zipfile
from datetime import date, datetime

import pytest
from python_calamine import CalamineWorkbook

from cubemill.app.downloads import file_reply
from cubemill.app.formats.xlsx_rows import MAX_ROWS
from cubemill.engine.errors import InvalidRequest
from tests.support.client import detail, ok, unique
from tests.support.deployment import Deployment

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", "<r><t>x</t></r>", "{=1}", "http://example.invalid", "007"]


def put(api, table, batch, content, **options):
    return api.put(f"/v1/tables/{table}/batches/{batch}", content=content, params=options)


def test_a_dry_run_shows_the_reading_and_stores_nothing(embedded):
    api, table = embedded.api, unique("t")
    content = gzip.compress("Umsatz\n\nPLZ;Preis\n10115;1.234,5\n".encode("utf-16"))
    trial = ok(put(api, table, "a", content, dry_run=True, columns=json.dumps({"plz": {"type": "text"}})))
    assert (trial["dry_run"], trial["rows"], trial["version"], trial["preview"]) == (
        True,
        1,
        None,
        [["10115", 1234.5]],
    )
    assert api.get(f"/v1/tables/{table}").status_code == 404
    stored = ok(put(api, table, "a", content))
    expected = {
        "format": "csv",
        "compression": "gzip",
        "encoding": "utf-16-le",
        "delimiter": ";",
        "header_row": 3,
    }
    for reply in (trial, stored):
        assert {field: reply["reading"][field] for field in expected} == expected
    assert api.query(f"SELECT plz, preis FROM {table}") == [(10115, 1234.5)]
    assert not list((embedded.folder / "home/uploads").iterdir())


def test_a_table_remembers_the_formats_of_its_batches(api):
    table, vague = unique("t"), "day\n03/04/2025\n"
    refused = put(api, table, "a", vague)
    assert "`date_order=mdy` for 4 March 2025" in detail(refused, 422)
    assert refused.json()["question"]["option"] == "date_order"
    ok(put(api, table, "a", vague, date_order="dmy"))
    ok(put(api, table, "a", vague, date_order="mdy"))
    ok(put(api, table, "b", '{"day": "2025-03-04"}'))
    ok(put(api, table, "c", vague))
    assert api.query(f"SELECT day, count(*) FROM {table} GROUP BY 1") == [(date(2025, 3, 4), 3)]


def test_a_misspelt_parameter_gets_a_warning(embedded):
    for dry_run in (True, False):
        reply = ok(
            put(embedded.api, unique("t"), "a", "n\n1\n", dry_run=dry_run, dateorder="dmy", decimal=".")
        )
        assert reply["reading"]["notes"] == [
            "The query parameter 'dateorder' is unknown, and is ignored. Did you mean 'date_order'?"
        ]


def test_a_dry_run_refuses_what_the_key_refuses(embedded):
    api, table = embedded.api, unique("t")
    api.configure(table, key=["ID"])

    def refusal(content):
        trial, real = (put(api, table, "b", content, dry_run=dry_run) for dry_run in (True, False))
        assert (trial.status_code, trial.json()["detail"]) == (422, real.json()["detail"])
        return real.json()["detail"]

    assert "no such column" in refusal("n\n1\n")
    assert "Row 31 of batch 'b'" in refusal("id,n\n" + "1,1\n" * 30 + ",2\n")
    assert "is BOOLEAN, but line 2 has 'maybe'" in refusal("id,_deleted\n1,maybe\n")
    ok(put(api, table, "a", "id,n\n1,1\n"))
    assert "Row 1 of batch 'b'" in refusal("n\n1\n")
    ok(put(api, table, "b", "id,n\n2,\n", dry_run=True))


def test_a_load_overrules_its_tables_options(embedded):
    api, table = embedded.api, unique("t")
    api.configure(table, reading={"decimal": "comma", "nulls": ["NA"]})
    assert ok(put(api, table, "a", "n;s\n1.200;NA\n", dry_run=True))["preview"] == [[1200, None]]
    assert ok(put(api, table, "a", "n;s\n1.200;NA\n", dry_run=True, decimal=".", nulls=""))["preview"] == [
        [1.2, "NA"]
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "rot13"},
        {"delimiter": "ab"},
        {"header_row": -1},
        {"decimal": "x"},
        {"columns": "["},
        {"columns": '{"a": {"x": 1}}'},
    ],
    ids=str,
)
def test_a_bad_option_is_named(embedded, options):
    assert next(iter(options)) in detail(put(embedded.api, unique("t"), "a", "a\n1\n", **options), 422)


def test_the_limits_on_files_are_settings(tmp_path):
    with Deployment(tmp_path, max_decompressed="1MB", max_columns=2) as deployment:
        bomb = gzip.compress(b"a\n" + b"1\n" * 1_000_000)
        assert "CUBEMILL_MAX_DECOMPRESSED" in detail(put(deployment.api, "t", "a", bomb), 413)
        assert "CUBEMILL_MAX_COLUMNS" in detail(put(deployment.api, "t", "a", "a,b,c\n1,2,3\n"), 422)


def first_sheet(content):
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return workbook.get_sheet_by_index(0, load_merged_cells=False).to_python()


def test_text_stays_text_in_a_spreadsheet(embedded):
    api, table = embedded.api, unique("t")
    ok(put(api, table, "a", json.dumps([{"n": -n, "=s": text} for n, text in enumerate(FORMULAS, 1)])))
    path = f"/v1/jobs/{api.run(f'SELECT * FROM {table} ORDER BY n DESC')}/result"
    content = api.get(path, params={"format": "xlsx"}).content
    rows = first_sheet(content)
    assert rows == [["n", "=s"], *([-n, text] for n, text in enumerate(FORMULAS, 1))]
    assert not re.search(rb"<f\b", zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml"))
    lines = list(csv.reader(io.StringIO(api.get(path, params={"format": "csv"}).text)))
    assert lines[:5] == [["n", "'=s"], ["-1", "'=1+1"], ["-2", "'+1"], ["-3", "'-1"], ["-4", "'@SUM(A1)"]]


def test_a_workbook_changes_no_value(embedded):
    cells = {
        "1.5::DECIMAL(4,2)": 1.5,
        "0.1::FLOAT": 0.1,
        "123456789012345": 123456789012345,
        "1234567890123456": "1234567890123456",
        "12345678901234.567::DECIMAL(20,3)": "12345678901234.567",
        "'inf'::DOUBLE": "Infinity",
        "true": True,
        "DATE '2025-03-14'": date(2025, 3, 14),
        "DATE '1850-01-01'": "1850-01-01",
        "TIMESTAMP '2025-03-14 09:30:01'": datetime(2025, 3, 14, 9, 30, 1),
        "TIMESTAMP '2025-03-14 09:30:01.000001'": "2025-03-14T09:30:01.000001",
        "TIMESTAMPTZ '2025-03-14 09:30:01Z'": "2025-03-14T09:30:01Z",
        "[1, 2]": "[1, 2]",
    }
    job = embedded.api.run("SELECT " + ", ".join(f"{sql} AS c{n}" for n, sql in enumerate(cells)))
    content = embedded.api.get(f"/v1/jobs/{job}/result", params={"format": "xlsx"}).content
    rows = first_sheet(content)
    assert rows[1] == list(cells.values())


def test_what_a_sheet_cannot_hold_is_refused(embedded):
    table = unique("t")
    ok(put(embedded.api, table, "a", "s\n" + "x" * 40_000))
    job = embedded.api.run(f"SELECT s FROM {table}")
    assert "32,767" in detail(embedded.api.get(f"/v1/jobs/{job}/result?format=xlsx"), 422)
    with pytest.raises(InvalidRequest, match="1,048,575 rows"):
        file_reply([], [], MAX_ROWS + 1, "large", "xlsx")


def test_a_name_is_safe_in_its_header():
    header = file_reply([], [], 0, '../é "x";\r\n\u202e', "arrow").headers["Content-Disposition"]
    assert header == "attachment; filename=\"__ _x_____.arrow\"; filename*=UTF-8''_%C3%A9%20_x_%3B___.arrow"
