"""Correcting a file, naming its batch, choosing its sheets, and following a message to its control."""

from playwright.sync_api import expect

from tests.browser.pages import button, labelled, serious_violations, upload
from tests.support.client import ok, unique
from tests.support.workbooks import workbook


def load(page, verb="Load"):
    button(page, verb).click()
    expect(page.get_by_role("table", name="Preview")).to_be_hidden()
    expect(page.get_by_role("table", name="Batches")).to_be_visible()


def described(api, table):
    return ok(api.get(f"/v1/tables/{table}"))


def test_corrections_are_kept_and_a_refusal_leaves_their_controls(page, api):
    table = unique("t")
    page.goto("/tables")
    upload(page, f"{table}.csv", b"zip,kg\n10115,1.5\n80331,2\n99999,0\n")
    labelled(page, "Rows to skip at the end").fill("1")
    button(page, "kg number").click()
    labelled(page, "Type").select_option("Whole number")
    expect(page.get_by_role("alert")).to_contain_text("1.5")
    labelled(page, "Type").select_option("Exact, to two places")
    page.keyboard.press("Escape")
    button(page, "zip whole number").click()
    labelled(page, "Type").select_option("Text")
    page.keyboard.press("Escape")
    labelled(page, "Batch").fill("..")
    expect(page.get_by_role("alert")).to_contain_text("cannot send")
    labelled(page, "Batch").fill("week 1/a?")
    load(page)

    upload(page, "next.csv", b"zip,kg\n01067,?\n50667,heavy\n99999,0\n")
    expect(page.get_by_role("status").filter(has_text="saved corrections")).to_contain_text(
        "skip at the end: 1"
    )
    button(page.get_by_role("alert"), "Words for no value").click()
    expect(labelled(page.get_by_role("dialog", name="How kg is read"), "Words for no value")).to_be_focused()
    page.keyboard.type("?, heavy")
    page.keyboard.press("Escape")
    labelled(page, "Keep my corrections for later files").uncheck()
    expect(button(page, "Load")).to_be_enabled()
    assert not serious_violations(page)
    load(page)

    found = described(api, table)
    assert [batch["name"] for batch in found["batches"]] == ["week 1/a?", "next.csv"]
    assert found["settings"]["types"] == {"kg": "DECIMAL(18,2)", "zip": "VARCHAR"}
    assert found["settings"]["reading"]["columns"] == {}
    rows = api.query(f"SELECT * FROM {table} ORDER BY zip")
    assert rows == [("01067", None), ("10115", 1.5), ("50667", None), ("80331", 2)]


def test_replacing_the_only_batch_mends_the_columns(page, api):
    table = unique("t")
    api.put_batch(table, "a.csv", "shop,sold,stray\nLund,4,x\nOslo,four,y\n")
    page.goto(f"/tables/{table}")
    upload(page, "a.csv", b"shop,sold\nLund,4\nOslo,5\n")
    expect(page.get_by_text("leave the table: 'stray'")).to_be_visible()
    expect(page.get_by_text("Loading replaces its 2 rows")).to_be_visible()
    load(page, "Replace the batch")

    columns = described(api, table)["columns"]
    assert columns == [{"name": "shop", "type": "VARCHAR"}, {"name": "sold", "type": "BIGINT"}]


def test_sheets_are_named_and_go_into_one_table(page, api):
    table, header = unique("t"), ["shop", "sold"]
    book = workbook(Jan=[header, ["Lund", 1]], Feb=[header, ["Lund", 2]], Year=[header, ["Lund", 3]])
    page.goto("/tables")
    upload(page, f"{table}.xlsx", book)
    page.get_by_role("checkbox", name="Jan").check()
    page.get_by_role("checkbox", name="Feb").check()
    expect(page.get_by_role("table", name="Preview")).to_contain_text("Feb")
    load(page)

    assert api.query(f"SELECT * FROM {table} ORDER BY sold") == [("Lund", 1, "Jan"), ("Lund", 2, "Feb")]


def test_messages_lead_to_the_settings_that_they_name(page, api):
    table = api.new_table("id,code\n1,7\n")
    api.configure(table, expect={"min_rows": 2}, reading={"skip_rows": 0, "columns": {"id": {"nulls": []}}})
    page.goto(f"/tables/{table}")
    upload(page, "b.csv", b"id,code\n2,8\n")
    with page.context.expect_page() as opened:
        page.get_by_role("alert").get_by_role("link", name="Expectations").click()
    with opened.value as settings:
        expect(settings.locator(":focus")).to_contain_text("Fewest rows in a batch")
        labelled(settings, "Fewest rows in a batch").fill("")
        settings.keyboard.press("Enter")
        expect(settings.get_by_text("Saved.")).to_be_visible()
    load(page)

    page.get_by_role("link", name="choose what to partition by").click()
    layout, reading = (page.get_by_role("region", name=name) for name in ("Layout", "Reading files"))
    labelled(layout, "Most rows").fill("5")
    button(layout, "Save").click()
    expect(layout.get_by_role("alert").get_by_role("link", name="Partition by")).to_be_visible()
    button(layout, "Add a column to partition by").click()
    button(page.get_by_role("dialog"), "code").click()
    button(layout, "Save").click()
    expect(layout.get_by_text("Saved.")).to_be_visible()
    labelled(reading, "Rows to skip below it").fill("")
    labelled(reading, "Dates").select_option("Day first")
    button(reading, "Remove the corrections of id").click()
    button(reading, "Save").click()
    expect(reading.get_by_text("Saved.")).to_be_visible()

    saved = described(api, table)["settings"]
    assert (saved["partition_by"], saved["unit_limit"]["rows"]) == (["code"], 5)
    assert {name: each for name, each in saved["reading"].items() if each not in (None, {})} == {
        "date_order": "dmy"
    }
