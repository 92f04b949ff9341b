"""The pivot grid, its charts and its links."""

import json
import shlex

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, explorer, labelled, new_cube
from tests.support.client import ok
from tests.support.hooks import Sender

ORDERS = pa.table(
    {
        "country": ["de", "de", "fr", "fr", "in"],
        "city": ["Bonn", "Ulm", "Lyon", "Nice", "Pune"],
        "year": [2023, 2024, 2024, 2025, 2025],
        "amount": [10, 30, 5, 50, 5],
    }
)
MARKUP = "<img src=x onerror=alert(1)>'\"$(id)"


@pytest.fixture(scope="module")
def orders(api):
    return new_cube(api, api.new_table(ORDERS), ["country", "city", "year"], {"total": "sum(amount)"})


def test_levels_fold_and_rows_sort_within_them(page, orders):
    page.goto(explorer(orders, row=["country", "city"]))
    page.get_by_role("columnheader", name="total").click()
    france = [("fr", 55), ("Nice", 50), ("Lyon", 5)]
    expect_rows(page, [("All", 100), *france, ("de", 40), ("Ulm", 30), ("Bonn", 10), ("in", 5), ("Pune", 5)])

    button(page, "Collapse all").click()
    page.get_by_role("rowheader", name="fr").locator(".fold").click()
    expect_rows(page, [("All", 100), *france, ("de", 40), ("in", 5)])


def test_the_top_rows_are_shares_of_the_whole(page, orders):
    page.goto(explorer(orders, row="city", top=2, sort="total"))
    labelled(page, "Figures").select_option("% of total")

    expect_rows(page, [("All", "100.0%"), ("Nice", "50.0%"), ("Ulm", "30.0%")])


def test_the_keyboard_filters_and_back_undoes_it(page, orders):
    page.goto(explorer(orders, row="country", column="year"))
    whole = [("All", 100, 10, 35, 55), ("de", 40, 10, 30, ""), ("fr", 55, "", 5, 50), ("in", 5, "", "", 5)]
    expect_rows(page, whole)

    page.get_by_role("grid").focus()
    for key in ("ArrowDown", "ArrowDown", "End", "Enter"):
        page.keyboard.press(key)
    expect_rows(page, [("All", 50, 50), ("fr", 50, 50)])
    page.go_back()
    expect_rows(page, whole)


def test_a_range_and_a_bar_filter(page, orders):
    page.goto(explorer(orders, row="country", view="bars"))
    choose(page, "Add a filter", "year")
    button(page, "Range").click()
    labelled(page, "At least").fill("2024")
    button(page, "Apply").click()
    button(page, "de: 30").click()
    button(page, "Table").click()

    expect_rows(page, [("All", 30), ("de", 30)])


def test_filters_that_leave_nothing_can_be_cleared(page, orders):
    page.goto(explorer(orders, row="country", where={"country": ["de"], "year": [2025]}))
    button(page, "Clear the filters").click()

    expect_rows(page, [("All", 100), ("de", 40), ("fr", 55), ("in", 5)])


def test_values_stay_what_they_are(page, api):
    big = 2**53 + 1
    table = pa.table({MARKUP: [MARKUP, "", "All", "NULL", None], "n": [big, 1, 2, None, -4]})
    cube = new_cube(api, api.new_table(table), [MARKUP], {"<b>total": "sum(n)"})
    page.goto(f"/cubes/{cube}")

    expect_rows(
        page,
        [
            ("All", f"{big - 1:,}"),
            ("empty", 1),
            (MARKUP, f"{big:,}"),
            ("All", 2),
            ("NULL", "NULL"),
            ("NULL", -4),
        ],
    )
    labels = page.get_by_role("rowheader")
    assert [label.locator(".all, .special").count() for label in labels.all()] == [1, 1, 0, 0, 0, 1]
    expect(page.locator("main img, main b")).to_have_count(0)

    labels.nth(2).click()
    expect_rows(page, [("All", f"{big:,}"), (MARKUP, f"{big:,}")])
    choose(page, "Export", "Copy as curl")
    _, address, *_, body = shlex.split(page.get_by_role("dialog").locator("pre").inner_text())
    assert ok(api.post(address, json=json.loads(body)))["rows"][0] == [MARKUP, str(big), 0]


def test_a_webhook_changes_an_open_view(page, api):
    table = api.new_table(ORDERS)
    cube = new_cube(api, table, ["country"], {"cities": "count(DISTINCT city)"})
    sender = Sender(api, table)
    page.goto(f"/cubes/{cube}")
    expect_rows(page, [("All", 5), ("de", 2), ("fr", 2), ("in", 1)])

    sender.put("late", [{"country": "us", "city": "Lyon", "year": 2025, "amount": 1}])

    expect_rows(page, [("All", 5), ("de", 2), ("fr", 2), ("in", 1), ("us", 1)])
    expect(page.locator("footer")).to_contain_text("Version 2")
    page.goto(f"/tables/{table}")
    expect(page.get_by_role("table", name="Latest deliveries")).to_contain_text("late: 1 row")


def test_a_slice_as_a_file_is_whole(api):
    cube = new_cube(api, api.new_table(pa.table({"k": range(12_000)})), ["k"], {"n": "count(*)"})

    def lines(**request):
        return api.post(
            f"/v1/cubes/{cube}/slice?format=csv", json={"by": ["k"], **request}
        ).text.splitlines()[1:]

    assert lines() == [f"{k},1" for k in range(12_000)]
    assert lines(limit=1) == ["0,1"]
