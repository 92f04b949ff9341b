"""The waterfall of a change."""

import itertools
from datetime import date

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, expect_rows, explorer, labelled, new_cube, serious_violations

MARKUP = "<b>tea"


@pytest.fixture(scope="module")
def drinks(api):
    """Each month sells a tenth of April's more than the last, but in June one product of one shop halves."""
    rows = [
        {"sold": date(2025, month, 9), "shop": shop, "product": product, "amount": 60 + 10 * month}
        for month, shop, product in itertools.product((4, 5, 6), range(8), [MARKUP, "coffee", "cocoa"])
    ]
    rows[-3]["amount"] = 60
    table = api.new_table(pa.Table.from_pylist(rows))
    return new_cube(api, table, ["shop", "product"], {"revenue": "sum(amount)"}, time={"column": "sold"})


def expect_steps(page, before, after):
    expect(page.get_by_role("dialog").locator("td.number")).to_have_text(
        [before, "\u221260", after[0], after[1]]
    )


def test_two_points_of_a_trend_are_explained_and_a_segment_opens_its_slice(page, drinks):
    page.goto(explorer(drinks, row="month", measure="revenue"))
    button(page, "Explain").click()
    expect_steps(page, "2,640", ("+240", "2,820"))
    assert not serious_violations(page)
    labelled(page, "From").select_option("Apr 2025")
    page.reload()
    expect_steps(page, "2,400", ("+480", "2,820"))
    with page.expect_download() as download:
        button(page, "CSV").click()
    assert f"product = {MARKUP}" in download.value.path().read_text()
    button(page, f"shop 7 · product {MARKUP}").click()
    expect_rows(page, [("All", "270"), ("Apr 2025", "100"), ("May 2025", "110"), ("Jun 2025", "60")])


def test_a_comparison_is_explained(page, drinks):
    june = {"day": {"gte": "2025-06-01", "lte": "2025-06-30"}}
    page.goto(explorer(drinks, june, row="shop", measure="revenue", compare="period"))
    button(page, "Explain").click()
    expect_steps(page, "2,640", ("+240", "2,820"))
