"""Filters, links that have outlived a name, and percentages."""

from datetime import date, datetime

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, explorer, labelled, new_cube, serious_violations
from tests.support.client import WAIT, ok, unique

COUNTED = [
    ("tea", datetime(2025, 1, 30), 10),
    ("tea", datetime(2025, 1, 31, 23, 59, 59, 999_999), 30),
    ("jam", datetime(2025, 1, 31, 12), 10),
    ("tea", datetime(2025, 2, 1), 20),
    ("jam", datetime(2025, 2, 1, 9), 60),
]


@pytest.fixture(scope="module")
def counted(api):
    return api.new_table(pa.Table.from_pylist([{"item": i, "seen": at, "units": n} for i, at, n in COUNTED]))


@pytest.fixture(scope="module")
def stock(api, counted):
    measures = {
        "n": "count(*)",
        "middle": "median(units)",
        "closing": {"sql": "sum(units)", "over_time": "last"},
        "stock": "sum(units)",
    }
    time = {"column": "seen", "grain": "hour", "zone": "Asia/Tokyo"}
    return new_cube(api, counted, ["item", "seen", "units"], measures, time=time)


def test_a_range_of_timestamps_covers_whole_days_on_the_clock_that_is_shown(page, stock):
    page.goto(explorer(stock, measure="n"))
    choose(page, "Add a filter", "seen")
    button(page, "Range").click()
    labelled(page, "Up to and including").fill("2025-01-31")
    page.keyboard.press("Enter")
    expect_rows(page, [("All", 3)])

    button(page, "seen ≤ 2025-01-31").click()
    expect(labelled(page, "Up to and including")).to_have_value("2025-01-31")
    labelled(page, "Kind of lower bound").select_option("After")
    labelled(page, "After").fill("2025-01-30")
    page.keyboard.press("Enter")
    expect_rows(page, [("All", 2)])

    button(page, "Remove the filter on seen").click()
    choose(page, "Add a filter", "hour")
    button(page, "Range").click()
    labelled(page, "From").fill("2025-02-01")
    page.keyboard.press("Enter")
    expect(button(page, "hour ≥ 2025-02-01")).to_be_visible()
    expect_rows(page, [("All", 3)])


def test_a_range_keeps_strict_bounds_and_explains_bad_ones(page, stock):
    page.goto(explorer(stock, {"units": {"gt": 10, "lt": 60}}, measure="n"))
    expect_rows(page, [("All", 2)])
    button(page, "units > 10, < 60").click()
    expect(labelled(page, "More than")).to_have_value("10")

    for typed, fault in [
        ("1,000", "no separators"),
        ("20.5", "whole numbers"),
        ("10", "Nothing lies between"),
    ]:
        labelled(page, "Less than").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(fault)
    assert not serious_violations(page)
    labelled(page, "Less than").fill("30")
    page.keyboard.press("Enter")
    expect_rows(page, [("All", 1)])

    button(page, "Date range: All time").click()
    labelled(page, "From").fill("2025-02-01")
    labelled(page, "Up to and including").fill("2025-01-01")
    expect(page.get_by_role("alert")).to_have_text("The last day is before the first.")


def test_only_a_part_of_a_total_is_shown_as_a_share(page, stock):
    figures = labelled(page, "Figures")
    page.goto(explorer(stock, row="item", measure=["n", "middle"], share="total"))
    expect_rows(page, [("All", "100.0%", 20), ("jam", "40.0%", 35), ("tea", "60.0%", 20)])
    expect(page.get_by_text("middle: shown as values")).to_be_visible()
    figures.select_option("Values")
    button(page, "Remove n").click()
    expect(figures).to_be_disabled()

    page.goto(explorer(stock, row="item", column="month", measure="closing"))
    expect_rows(page, [("All", 110, 10, 110), ("jam", 60, 10, 60), ("tea", 50, "NULL", 50)])
    expect(figures.locator("option")).to_have_text(["Values", "% of column"])
    expect(page.get_by_text("closing: a balance")).to_be_visible()
    choose(page, "Add a measure", "stock")
    expect(page.get_by_text("stock: added up over all the days")).to_be_visible()


def test_a_view_whose_names_have_changed_shows_no_figures_until_it_is_repaired(page, api, counted):
    cube, view = new_cube(api, counted, ["item"], {"total": "sum(units)"}), unique("v")
    sliced = {"by": ["item"], "where": {"item": ["tea"]}, "having": {"total": {"gt": 0}}}
    ok(api.put(f"/v1/views/{view}", json={"cube": cube, "slice": sliced}))
    page.goto(f"/views/{view}")
    expect_rows(page, [("All", 60), ("tea", 60)])

    sql = f"SELECT item AS product, sum(units) AS amount FROM {counted} GROUP BY product"
    ok(api.put(f"/v1/cubes/{cube}", json={"sql": sql}, params=WAIT))
    expect(button(page, "Open with fewer filters")).to_be_visible()
    expect(page.get_by_role("grid")).to_have_count(0)
    page.goto(f"/views/{view}")
    page.get_by_role("link", name="Repair it").click()
    expect(button(page, "Open with fewer filters")).to_be_visible()
    assert not serious_violations(page)
    labelled(page, "The dimension “item”, with the filter item is tea").select_option("product")
    labelled(page, "The measure “total”, with the filter total > 0").select_option("amount")
    button(page, "Open the view").click()
    expect_rows(page, [("All", 60), ("tea", 60)])
    expect(button(page, "amount > 0")).to_be_visible()

    page.goto(explorer(cube, {"product": ["tea"]}, row="product")[:-6])
    expect(page.get_by_text("This link's filters cannot be read")).to_be_visible()
    button(page, "Open with fewer filters").click()
    expect_rows(page, [("All", 130), ("jam", 70), ("tea", 60)])


def test_null_and_a_month_are_found_in_a_long_list(page, api):
    words = [*(f"w{number}" for number in range(250)), "NULL", None, None]
    table = api.new_table(pa.table({"word": words, "sold": [date(2025, 3, 1)] * len(words)}))
    page.goto(explorer(new_cube(api, table, ["word"], {"n": "count(*)"}, time={"column": "sold"})))
    choose(page, "Add a filter", "word")
    options = page.locator(".values label")
    expect(options.first.locator(".special")).to_have_text("NULL")
    page.get_by_role("searchbox").fill("nul")
    expect(options).to_have_text(["NULL", "NULL"])
    options.first.click()
    expect_rows(page, [("All", 2)])

    page.keyboard.press("Escape")
    choose(page, "Add a filter", "month")
    with page.expect_response(lambda response: "contains" in (response.request.post_data or "")):
        page.get_by_role("searchbox").fill("mar")
    page.get_by_role("checkbox", name="Mar 2025").click()
    expect(button(page, "month is Mar 2025")).to_be_visible()


def test_a_column_of_lists_can_be_a_dimension_and_be_clicked(page, api):
    table = api.new_table(pa.table({"tags": [["a b", None], ["x"], ["x"]], "amount": [1, 2, 4]}))
    page.goto(f"/new?table={table}")
    choose(page, "Add a dimension", "tags")
    button(page, "Build the cube").click()
    page.get_by_role("link", name="Explore the cube").click()

    labels = page.get_by_role("rowheader")
    expect(labels).to_have_text(["All", "[a b, NULL]", "[x]"])
    labels.nth(1).click()
    expect(labels).to_have_text(["All", "[a b, NULL]"])
