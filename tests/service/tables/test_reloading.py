"""Mending a table by loading its only batch again, loading several sheets, and what a deletion leaves."""

import pytest

from tests.support.client import Client, detail, ok, unique
from tests.support.hooks import Sender
from tests.support.workbooks import workbook

MONTHS = workbook(
    Jan=[["shop", "sold"], ["Lund", 1], ["Oslo", 2]],
    Feb=[["Sold", "shop"], [4.5, "Lund"]],
    Staff=[["name", "age"], ["Ann", 40]],
)


def put(api, table, content, batch="0", **parameters):
    return api.put(f"/v1/tables/{table}/batches/{batch}", content=content, params=parameters)


def columns(api, table):
    return {each["name"]: each["type"] for each in ok(api.get(f"/v1/tables/{table}"))["columns"]}


def test_the_only_batch_can_reset_the_columns(api):
    table = api.new_table("id,amount,stray,day\n1,4,x,2025-01-01\n1,oops,y,2025-01-02\n")
    api.configure(table, key=["id"], partition_by="id")
    cube = api.new_cube(f"SELECT id, max(amount) AS most FROM {table} GROUP BY CUBE (id)")
    before, mended = columns(api, table), "id,amount,day\na,1,\na,9,\nb,10,\n"

    trial = ok(put(api, table, mended, reset_columns=True, dry_run=True))
    assert columns(api, table) == before
    stored = ok(put(api, table, mended, reset_columns=True))

    assert (trial["columns"], trial["reading"]) == (stored["columns"], stored["reading"])
    assert stored["reading"]["notes"][:3] == [
        "These columns leave the table: 'stray'.",
        "Column 'id' changes from BIGINT to VARCHAR.",
        "Column 'amount' changes from VARCHAR to BIGINT.",
    ]
    assert columns(api, table) == {"id": "VARCHAR", "amount": "BIGINT", "day": "DATE"}
    api.cube(cube, wait=90)
    assert api.slice(cube, by=["id"], totals="grand")["rows"] == [["a", 9, 0], ["b", 10, 0], [None, 10, 1]]
    assert api.layouts(table, wait=90)[0]["current"]
    api.put_batch(table, "later", "id,amount\nb,2\n")
    assert api.query(f"SELECT id, amount, day FROM {table} ORDER BY id") == [("a", 9, None), ("b", 2, None)]


def test_a_reset_that_would_lose_or_break_something_is_refused(api):
    table = api.new_table("id,amount,day\n1,4,2025-01-01\n")
    api.configure(table, key=["id"], retain={"column": "day", "for": "900 years"})
    cube = api.new_cube(f"SELECT sum(amount) AS total FROM {table}")
    for batch, content, status, cause in [
        ("other", "id,amount,day\n2,5,2025-01-01\n", 409, "also has the batch '0'"),
        ("0", "id,day\n2,2025-01-01\n", 409, cube),
        ("0", "id,amount,day\n2,five,2025-01-01\n", 409, cube),
        ("0", "amount,day\n5,2025-01-01\n", 422, "`key` names 'id'"),
        ("0", "id,amount\n2,5\n", 422, "retain.column"),
    ]:
        for dry_run in (True, False):
            assert cause in detail(
                put(api, table, content, batch, reset_columns=True, dry_run=dry_run), status
            )
    assert api.query(f"SELECT id, amount FROM {table}") == [(1, 4)]


def test_rows_that_the_settings_leave_out_get_a_note(api):
    table, content = unique("t"), "n\n1\n2\n"
    api.configure(table, reading={"skip_footer": 1})
    for dry_run in (True, False):
        stored = ok(put(api, table, content, dry_run=dry_run))
        assert stored["rows"] == 1
        assert "leave out 1 row at the end" in stored["reading"]["notes"][0]
    assert ok(put(api, table, content, skip_footer=1))["reading"]["notes"] == []


def test_a_saved_header_row_gets_a_note(embedded):
    embedded.api.configure(table := unique("t"), reading={"header_row": 3})
    notes = ok(put(embedded.api, table, "a,b\nc,d\ne,f\ng,h\n"))["reading"]["notes"]
    assert "leave out 2 rows above the header" in notes[0]


def test_the_sheet_column_is_not_taken_for_one_of_the_file_s(embedded):
    api, table = embedded.api, unique("t")
    api.configure(table, reading={"sheet_column": "month"})
    ok(put(api, table, MONTHS, sheet="Jan"))
    assert "include none of the table's" in detail(put(api, table, MONTHS, "1", sheet="Staff"), 422)
    ok(put(api, table, workbook(Mar=[["Lund", 7]]), "1", header_row=0))
    assert api.query(f"SELECT * FROM {table} WHERE sold = 7") == [("Lund", 7, "Mar")]


def test_a_hidden_sheet_is_not_offered(embedded):
    content = workbook(hidden=["Old"], Jan=[["sold"], [1]], Old=[["sold"], [2]])
    stored = ok(put(embedded.api, unique("t"), content, sheet="Old"))
    assert (stored["rows"], stored["reading"]["available_sheets"]) == (1, ["Jan"])


def test_several_sheets_make_one_batch(api):
    table = unique("t")
    assert put(api, table, MONTHS).json()["available_sheets"] == ["Jan", "Feb", "Staff"]
    api.configure(table, reading={"sheet": "Staff"})

    stored = ok(put(api, table, MONTHS, sheets=["Jan", "feb", "JAN"], sheet_column="month"))

    assert [each["sheet"] for each in stored["reading"]["files"]] == ["Jan", "Feb"]
    assert stored["reading"]["available_sheets"] == ["Jan", "Feb", "Staff"]
    rows = api.query(f"SELECT * FROM {table} ORDER BY sold")
    assert rows == [("Lund", 1, "Jan"), ("Oslo", 2, "Jan"), ("Lund", 4.5, "Feb")]
    api.configure(table, reading={"sheets": ["Jan", "Feb"]})
    assert ok(put(api, table, MONTHS, sheet="Feb"))["rows"] == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sheets": ["Jan", "Mar"]}, "no sheet 'Mar'"),
        (
            {"sheets": ["Jan", "Staff"], "sheet_column": "month"},
            "Staff: It has no column in common with 'Jan'",
        ),
        ({"sheet": "Jan", "sheet_column": "SHOP"}, "has a column 'SHOP' already"),
        ({"sheets": ["Jan", "Feb"], "columns": '{"sold": {"type": "BIGINT"}}'}, "Feb: "),
    ],
)
def test_a_refused_workbook_names_its_sheets(embedded, options, cause):
    reply = put(embedded.api, unique("t"), MONTHS, **options)
    assert cause in detail(reply, 422)
    assert reply.json()["available_sheets"] == ["Jan", "Feb", "Staff"]


def test_sheet_and_sheets_exclude_each_other(embedded):
    assert "together" in detail(put(embedded.api, unique("t"), MONTHS, sheet="Jan", sheets=["Feb"]), 422)


def test_a_batch_says_how_many_rows_would_come_back(api):
    table = api.new_table("id,n\n1,1\n2,1\n3,1\n4,1\n", "id,_deleted\n1,true\n2,true\n3,true\n9,true\n")
    api.put_batch(table, "a/b", "id,n\n3,2\n4,2\n")

    def counts(batch):
        found = ok(api.get(f"/v1/tables/{table}/batches/{batch}"))
        return found["rows"], found["stored_rows"], found["superseded_rows"]

    assert counts("1") == (4, 4, 0)
    api.configure(table, key=["id"])
    assert [counts(batch) for batch in ("0", "1", "a/b")] == [(0, 4, 0), (0, 4, 2), (2, 2, 1)]
    ok(api.delete(f"/v1/tables/{table}/batches/1"))
    assert api.query(f"SELECT id, n FROM {table} ORDER BY id") == [(1, 1), (2, 1), (3, 2), (4, 2)]
    assert "no batch" in detail(api.get(f"/v1/tables/{table}/batches/1"), 404).lower()


def test_an_admin_can_delete_a_table_with_its_webhooks(api):
    own, other = Sender(api, unique("É")), Sender(api)
    path, both = f"/v1/tables/{own.table.lower()}", {"delete_webhooks": True}
    own.put("a", [{"n": 1}])
    ok(api.delete(path))
    own.put("b", [{"n": 2}])
    cube = api.new_cube(f'SELECT sum(n) AS n FROM "{own.table}"')
    assert "in use" in detail(api.delete(path, params=both), 409)
    ok(api.delete(f"/v1/cubes/{cube}"))
    with Client(api.base_url.port, api.new_key("write")["secret"]) as writer:
        assert "admin" in detail(writer.delete(path, params=both), 403)
    assert (own.batches(), len(own.log())) == ({"b": 1}, 2)

    ok(api.delete(path, params=both))

    assert own.send({"batch": "c", "rows": [{"n": 3}]}).status_code == 404
    assert (api.get(path).status_code, api.get(other.path).status_code) == (404, 200)
