"""The builder makes no wrong figure unasked, and loses nobody's work."""

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, labelled, new_cube, serious_violations
from tests.support.client import WAIT, ok, unique

SALES = pa.table(
    {
        "OrderID": [101, 102, 103],
        "region": ["north", "north", "south"],
        "item": ["tea", "jam", "tea"],
        "Unit Price": [5, 10, 7],
        "Distance": [1, 3, 2],
        "Qty": [2, 2, 10],
        "Amount": [10, 20, 70],
    }
)


@pytest.fixture(scope="module")
def sales(api):
    return api.new_table(SALES)


def build(page, label="Build the cube"):
    button(page, label).click()
    expect(page.get_by_role("link", name="Explore the cube")).to_be_visible()


def start(page, table):
    cube = unique("c")
    page.goto(f"/new?table={table}")
    labelled(page, "Name of the cube").fill(cube)
    return cube


def test_a_guessed_join_never_multiplies_totals(page, api, sales):
    shops = api.new_table(pa.table({"region": ["north", "south"] * 10}))
    items = api.new_table(pa.table({"region": ["north"] * 2, "item": ["tea", "jam"]}))
    unrelated = api.new_table(pa.table({"sky": ["blue"]}))
    cube = start(page, sales)

    choose(page, "Join a table", unrelated)
    expect(page.get_by_role("alert")).to_contain_text(f"Choose the columns to join {unrelated} on")
    expect(button(page, "Build the cube")).to_be_disabled()
    button(page, f"Remove the join with {unrelated}").click()

    choose(page, "Join a table", items)
    expect(labelled(page, "Relationship")).to_have_value("many_to_one")
    expect(labelled(page, f"Column of {items}")).to_have_value("item")
    labelled(page, "Column so far").select_option("region")
    labelled(page, f"Column of {items}").select_option("region")
    expect(page.get_by_text("only once in a total")).to_be_visible()
    for relationship, warning in [
        ("many_to_one", "The build would fail"),
        ("", "This join multiplies totals"),
    ]:
        labelled(page, "Relationship").select_option(relationship)
        expect(page.get_by_text(warning)).to_be_visible()
    button(page, "Use it").press("Enter")
    expect(labelled(page, "Relationship")).to_be_focused()
    button(page, f"Remove the join with {items}").press("Enter")
    expect(button(page, "Join a table")).to_be_focused()

    # The check of these keys never answers.
    page.route("**/v1/relationships", lambda route: None)
    choose(page, "Join a table", shops)
    build(page)
    assert api.slice(cube, measures=["rows", "total_Amount"])["rows"] == [[3, 100]]


def test_the_first_guess_sums_amounts_and_a_ratio_is_chosen_from_lists(page, api, sales):
    cube = start(page, sales)
    names = labelled(page, "Name of the measure")
    expect(names).to_have_count(3)
    assert [name.input_value() for name in names.all()] == ["rows", "total_Amount", "total_Qty"]
    button(page, "Add a measure").click()
    labelled(page, "Function").last.select_option("Ratio")
    labelled(page, "Numerator").select_option("total_Amount")
    labelled(page, "Denominator").select_option("Count distinct of item")
    expect(names.last).to_have_value("total_Amount_per_distinct_item")
    # Names that SQL would take for a column and for the table.
    names.nth(1).fill("Amount")
    names.nth(3).fill(sales)
    names.last.fill("each")
    build(page)

    assert api.slice(cube, by=["region"], measures=["each"], totals="grand")["rows"] == [
        ["north", 15, 0],
        ["south", 70, 0],
        [None, 50, 1],
    ]


def test_switching_between_form_and_sql_converts_or_asks(page, api, sales):
    shops = api.new_table(pa.table({"region": ["north"] * 2}))
    place = {"name": "place", "levels": ["region", {"name": "big", "sql": '"Unit Price" > 6'}]}
    measures = {sales: "count(*)", "Amount": "sum(Amount)", "each": f"Amount / {sales}"}
    cube = new_cube(api, sales, ["item", place], measures, where="Qty < 10")
    cells = api.rows(f"/v1/cubes/{cube}")
    page.goto(f"/new?cube={cube}")
    button(page, "SQL").click()
    build(page, "Replace the cube")
    assert "sql" in api.cube(cube)["request"]
    assert sorted(api.rows(f"/v1/cubes/{cube}"), key=str) == sorted(cells, key=str)

    page.go_back()
    editor, dialog = page.get_by_role("textbox", name="SQL"), page.get_by_role("dialog")
    button(page, "Form").click()
    expect(dialog).to_contain_text("nothing of this SQL is used")
    button(dialog, "Use the form").click()
    expect(labelled(page, "Table")).to_have_value(sales)
    button(page, "SQL").click()
    expect(editor).to_contain_text("Qty < 10")

    button(page, "Form").click()
    button(dialog, "Use the form").click()
    choose(page, "Join a table", shops)
    button(page, "SQL").click()
    expect(dialog).to_contain_text("totals can be too large")
    assert not serious_violations(page)
    page.keyboard.press("Escape")
    expect(labelled(page, "Relationship")).to_have_value("one_to_many")


def test_a_draft_outlasts_back_and_reloading(page, api, sales):
    other = api.new_table(pa.table({"n": [1]}))
    start(page, sales)
    where = labelled(page, "Only rows where (optional)")
    where.fill("Qty > 2")
    labelled(page, "Table").select_option(other)
    button(page.get_by_role("dialog", name=f"Start again from {other}?"), "Cancel").click()
    button(page, "Run once").click()
    expect(page.get_by_role("table", name="Result")).to_be_visible()
    page.go_back()
    expect(where).to_have_value("Qty > 2")

    button(page, "SQL").click()
    editor = page.get_by_role("textbox", name="SQL")
    editor.press("Control+End")
    page.keyboard.insert_text(" -- mine")
    expect(editor).to_contain_text("-- mine")
    page.reload()
    expect(editor).to_contain_text("-- mine")
    button(page, "Discard the draft").click()
    expect(where).to_have_value("")


def test_two_editors_do_not_overwrite_each_other(page, api, sales):
    def theirs(where):
        ok(
            api.put(
                f"/v1/cubes/{cube}", json={"from": sales, "dimensions": ["item"], "where": where}, params=WAIT
            )
        )

    cube = start(page, sales)
    where, dialog = labelled(page, "Only rows where (optional)"), page.get_by_role("dialog")
    expect(button(page, "Build the cube")).to_be_enabled()
    theirs("Qty > 1")
    button(page, "Build the cube").click()
    expect(dialog).to_contain_text("Qty > 1")
    assert not serious_violations(page)
    button(dialog, "Discard mine").click()
    expect(where).to_have_value("Qty > 1")

    where.fill("Qty > 3")
    theirs("Qty > 2")
    page.reload()
    expect(page.get_by_text("The cube's definition has changed since")).to_be_visible()
    button(page, "Replace the cube").click()
    expect(dialog).to_contain_text("Qty > 2")
    assert api.cube(cube)["request"]["where"] == "Qty > 2"
    build(page, "Replace it with mine")
    assert api.cube(cube)["request"]["where"] == "Qty > 3"

    page.go_back()
    expect(where).to_have_value("Qty > 3")
    ok(api.delete(f"/v1/cubes/{cube}"))
    button(page, "Replace the cube").click()
    build(page, "Build it again")
