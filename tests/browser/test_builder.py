"""Time, measures and joins, with no SQL typed."""

from datetime import datetime

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, explorer, labelled, new_cube, serious_violations
from tests.support.client import ok

ORDERS = pa.table(
    {
        "order_id": [1, 2, 3],
        # In Los Angeles, the second is still in January.
        "placed": [datetime(2025, 1, 10, 12), datetime(2025, 2, 1, 3), datetime(2025, 2, 28, 20)],
        "buyer": ["ann", "bob", "ann"],
        "shipping": [10, 20, 60],
    }
)
LINES = pa.table({"order_id": [1, 1, 2, 3, 3, 3], "units": [1, 2, 3, 4, 5, 6]})


@pytest.fixture(scope="module")
def tables(api):
    return api.new_table(ORDERS), api.new_table(LINES)


def add_measure(page, function, name, **choices):
    button(page, "Add a measure").click()
    row = page.locator(".measure-row").last
    labelled(row, "Function").select_option(function)
    for label, choice in choices.items():
        labelled(row, label.replace("_", " ")).select_option(choice)
    labelled(row, "Name of the measure").fill(name)


@pytest.mark.slow
def test_a_cube_is_built_by_choices_and_edited_with_no_loss(page, api, tables):
    orders, lines = tables
    page.goto(f"/new?table={orders}")
    labelled(page, "Time zone").select_option("America/Los_Angeles")
    labelled(page, "The fiscal year starts in").select_option("February")
    choose(page, "Join a table", lines)
    expect(labelled(page, "Relationship")).to_have_value("one_to_many")
    add_measure(page, "Count distinct", "buyers", Column="buyer")
    add_measure(page, "Rolling", "active", Unit="weeks")
    add_measure(page, "Returning", "loyal")
    add_measure(page, "To date", "so_far", Of_the_measure="total_shipping", Since="all")
    add_measure(page, "Earlier period", "earlier", Of_the_measure="total_shipping", Unit="month")
    add_measure(page, "Growth", "growth")
    add_measure(page, "Balance", "closing", Column="shipping")
    add_measure(page, "Ratio", "each", Numerator="total_shipping", Denominator="buyers")
    labelled(page.get_by_role("group", name="Measure total_shipping"), "Name of the measure").fill("freight")
    button(page, "Label and format of each").click()
    labelled(page, "Label").fill("For each buyer")
    button(page, "$1,235").click()
    assert not serious_violations(page)
    page.keyboard.press("Escape")
    button(page, "Build the cube").click()
    expect(page.get_by_role("link", name="Explore the cube")).to_be_visible()

    shown = ["freight", "active", "loyal", "so_far", "earlier", "growth", "closing", "each"]
    page.goto(explorer(orders, {"month": ["2025-02-01"]}, measure=shown))
    expect_rows(page, [("All", 60, 2, 1, 90, 30, "100.0%", 60, "$60")])
    expect(page.get_by_role("columnheader", name="For each buyer")).to_be_visible()

    built = ok(api.get(f"/v1/cubes/{orders}"))["request"]
    assert built["time"]["fiscal_year_start"] == 2
    button(page, "Edit the definition").click()
    button(page, "Replace the cube").click()
    expect(page.get_by_role("link", name="Explore the cube")).to_be_visible()
    assert ok(api.get(f"/v1/cubes/{orders}"))["request"] == built


def test_a_join_that_repeats_rows_is_warned_of_and_mended(page, api, tables):
    orders, lines = tables
    joins = [{"table": lines, "on": {"order_id": "order_id"}}]
    cube = new_cube(api, orders, [], {"freight": "sum(shipping)"}, joins=joins)
    warnings = page.get_by_role("list", name="Warnings")
    page.goto(f"/jobs/{ok(api.get(f'/v1/cubes/{cube}'))['last_job']}")
    expect(warnings).to_contain_text(lines)
    page.get_by_role("link", name="Explore the cube").click()
    expect_rows(page, [("All", 220)])
    expect(warnings).to_contain_text("freight")

    page.get_by_role("link", name="Edit the cube").click()
    button(page, "Use it").click()
    button(page, "Replace the cube").click()
    page.get_by_role("link", name="Explore the cube").click()
    expect_rows(page, [("All", 90)])
    expect(warnings).to_be_hidden()
