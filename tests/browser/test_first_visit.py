"""From a key and a file to a pivot table."""

import csv
import io

import openpyxl
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, labelled, link, serious_violations, upload
from tests.support.client import ok, unique
from tests.support.deployment import KEY

SALES = """region;product;customer;amount
North;tea;ann;1,50
North;coffee;ann;2,25
North;tea;bob;4,00
South;tea;ann;8,00
South;cocoa;cy;1000,25
"""


def download(page, item):
    with page.expect_download() as event:
        choose(page, "Export", item)
    return event.value.path().read_bytes()


def test_sign_in_upload_build_watch_pivot_filter_and_export(visitor, api, faults):
    page = visitor
    for kind in ("reports", "cubes", "tables"):
        for each in ok(api.get(f"/v1/{kind}"))["items"]:
            ok(api.delete(f"/v1/{kind}/{each['name']}"))

    page.goto("/")
    labelled(page, "API key").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    assert not serious_violations(page)
    labelled(page, "API key").fill(KEY)
    page.keyboard.press("Enter")

    expect(page.get_by_text("Start with a file")).to_be_visible()
    upload(page, "Shop Sales.csv", SALES.encode())
    expect(page.get_by_role("table", name="Preview")).to_contain_text("1000.25")
    expect(labelled(page, "Separator")).to_have_value(";")
    assert not serious_violations(page)
    assert api.get("/v1/tables/shop_sales").status_code == 404
    button(page, "Load and build a cube").click()

    button(page, "Add a measure").click()
    labelled(page, "Function").last.select_option("Count distinct")
    labelled(page, "Column").last.select_option("customer")
    expect(page.get_by_role("img", name="A lattice of 8 cuboids")).to_be_visible()
    held = faults.add("shop_sales", "map", "hold")
    button(page, "Build the cube").click()

    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Running for")
    held.lift()
    page.get_by_role("link", name="Explore the cube").click()
    expect_rows(page, [("All", 5, "1,016.00", 3), ("North", 3, "7.75", 2), ("South", 2, "1,008.25", 2)])

    button(page, "distinct_customer").click()
    button(page, "Show only this").click()
    choose(page, "Add to columns", "product")
    expect_rows(page, [("All", 3, 1, 1, 2), ("North", 2, "", 1, 2), ("South", 2, 1, "", 1)])
    totals = api.slice("shop_sales", by=["region"], measures=["distinct_customer"], totals="grand")["rows"]
    assert totals == [["North", 2, 0], ["South", 2, 0], [None, 3, 1]]

    choose(page, "Add a filter", "product")
    page.get_by_role("searchbox").fill("CO")
    expect(page.get_by_role("checkbox")).to_have_count(2)
    button(page, "Is not").click()
    page.get_by_role("checkbox", name="cocoa").check()
    assert not serious_violations(page)
    page.keyboard.press("Escape")
    filtered = [("All", 2, 1, 2), ("North", 2, 1, 2), ("South", 1, "", 1)]
    expect_rows(page, filtered)
    page.reload()
    expect_rows(page, filtered)

    cells = [["North", "coffee", 1], ["North", "tea", 2], ["South", "tea", 1]]
    expected = [["region", "product", "distinct_customer"], *cells]
    text = download(page, "Raw cells, as CSV").decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(text))) == [list(map(str, row)) for row in expected]
    sheet = openpyxl.load_workbook(io.BytesIO(download(page, "Raw cells, as Excel"))).active
    assert list(map(list, sheet.values)) == expected


def test_a_guess_about_a_file_can_be_answered_and_corrected(page, api):
    table = unique("t")
    page.goto("/tables")
    upload(page, f"{table}.csv", b"day,zip\n03/04/2025,10001\n05/06/2025,94110\n")

    page.get_by_role("status").filter(has_text="03/04/2025").get_by_role("button", name="April").click()
    expect(page.get_by_role("table", name="Preview")).to_contain_text("2025-04-03")
    button(page, "zip whole number").click()
    labelled(page, "Type").select_option("Text")
    expect(button(page, "zip text")).to_be_visible()
    page.keyboard.press("Escape")
    button(page, "Load").click()

    expect(page.get_by_role("heading", name=table, exact=True)).to_be_visible()
    assert api.query(f"SELECT day::VARCHAR, zip FROM {table} ORDER BY 1")[0] == ("2025-04-03", "10001")


def test_a_file_that_cannot_be_read_says_why(page):
    page.goto("/tables")
    upload(page, "broken.parquet", b"PAR1 and then nothing of the kind\0\1\2")

    expect(page.get_by_role("alert")).to_contain_text("Parquet")
    expect(button(page, "Load")).to_be_disabled()


def test_a_new_key_reads_but_is_offered_no_changes_and_can_be_revoked(page, api):
    name = unique("reader")
    page.goto("/keys")
    labelled(page, "Name").fill(name)
    button(page, "Make the key").click()
    secret = page.get_by_role("dialog").locator("pre").inner_text()
    button(page, "Done").click()
    page.get_by_role("button", name="Sign out").click()
    labelled(page, "API key").fill(secret)
    page.keyboard.press("Enter")

    link(page, "Cubes").click()
    expect(page.get_by_role("heading", name="Cubes", exact=True)).to_be_visible()
    expect(page.get_by_role("link", name="New cube")).to_be_hidden()

    (key,) = (each for each in ok(api.get("/v1/keys"))["items"] if each["name"] == name)
    ok(api.delete(f"/v1/keys/{key['id']}"))
    expect(labelled(page, "API key")).to_be_visible()
