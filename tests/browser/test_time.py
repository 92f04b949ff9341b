"""Date ranges, comparisons, cohorts, a cell's rows and saved views."""

from datetime import date

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, explorer, labelled, new_cube, serious_violations
from tests.support.client import ok, unique

MARKUP = "<img src=x onerror=alert(1)>"
VISITS = [
    ("2024-02-10", "ann", "web", 40),
    ("2025-01-05", "ann", "web", 10),
    ("2025-01-20", "bob", "shop", 20),
    ("2025-01-31", "cy", "web", 30),
    ("2025-01-31", "di", "web", 40),
    ("2025-02-03", "ann", "web", 50),
    ("2025-02-28", "bob", "shop", 100),
    ("2025-04-02", "ann", "web", 5),
    ("2025-04-10", MARKUP, "shop", 70),
]
THIS_YEAR = {"where": {"day": {"this": "year"}}, "as_of": "2025-06-30"}


@pytest.fixture(scope="module")
def visits(api):
    rows = [
        {"seen": date.fromisoformat(day), "visitor": visitor, "channel": channel, "amount": amount}
        for day, visitor, channel, amount in VISITS
    ]
    measures = {
        "revenue": {"sql": "sum(amount)", "label": "<b>Sales", "description": MARKUP, "format": "$#,##0"},
        "visitors": "count(DISTINCT visitor)",
    }
    table = api.new_table(pa.Table.from_pylist(rows))
    return new_cube(api, table, ["channel"], measures, time={"column": "seen"})


def test_a_relative_range_is_compared_at_each_grain(page, visits):
    page.goto(explorer(visits, row="month", measure="revenue"))
    button(page, "Date range: All time").click()
    labelled(page, "Count back from").select_option("Another day")
    labelled(page, "The day to count back from").fill("2025-04-10")
    assert not serious_violations(page)
    button(page, "This year").click()
    labelled(page, "Compare with").select_option("Previous year")
    expect_rows(
        page,
        [
            ("All", "$325", "$40", "+712.5%"),
            ("Jan 2025", "$100", "", ""),
            ("Feb 2025", "$150", "$40", "+275.0%"),
            ("Apr 2025", "$75", "", ""),
        ],
    )
    assert not serious_violations(page)
    expect(page.get_by_role("columnheader", name="<b>Sales")).to_have_attribute("title", MARKUP)

    button(page, "Quarter").click()
    labelled(page, "Compare with").select_option("Previous quarter")
    page.reload()
    # The second quarter has ten days so far, so it is set against the first ten of January.
    by_quarter = [("Q1 2025", "$250", "", ""), ("Q2 2025", "$75", "$10", "+650.0%")]
    expect_rows(page, [("All", "$325", "$10", "+3,150.0%"), *by_quarter])


def test_cohorts_follow_whole_periods(page, visits):
    page.goto(explorer(visits, {"day": {"gte": "2025-01-25"}}, row="month"))
    button(page, "Cohorts").click()

    cells = page.get_by_role("table", name="Cohorts").locator("tbody :is(th, td)")
    # April stops on the 10th, and only ann came in the first ten days of January or February.
    january, february = ["Jan 2025", "4", "50.0%", "0.0%", "100.0%*"], ["Feb 2025", "2", "0.0%", "100.0%*"]
    expect(cells).to_have_text([*january, *february, "Mar 2025", "0", "", "Apr 2025*", "2"])
    assert not serious_violations(page)


def test_a_measure_filters_and_a_cell_opens_its_rows(page, visits):
    page.goto(explorer(visits, row="month", column="channel", measure="revenue", **THIS_YEAR))
    choose(page, "Add a filter", "<b>Sales")
    labelled(page, "Lower bound").fill("70")
    page.keyboard.press("Enter")
    months = [
        ("Jan 2025", "$100", "", "$80"),
        ("Feb 2025", "$150", "$100", ""),
        ("Apr 2025", "$75", "$70", ""),
    ]
    expect_rows(page, [("All", "$325", "$190", "$135"), *months])

    page.get_by_role("gridcell", name="$80").hover()
    page.locator(".open-rows:visible").click()
    rows = page.get_by_role("table", name="Rows")
    button(rows, "amount").click()
    expect(rows.locator("tbody tr")).to_have_text(
        ["2025-01-31diweb40", "2025-01-31cyweb30", "2025-01-05annweb10"]
    )
    assert not serious_violations(page)
    button(page, "Done").click()

    for key in ("Control+End", "ArrowLeft", "Shift+Enter"):
        page.get_by_role("grid").press(key)
    page.reload()
    expect(rows.locator("tbody tr")).to_have_text([f"2025-04-10{MARKUP}shop70"])
    expect(page.locator("main img, main b")).to_have_count(0)


def test_a_saved_view_has_an_address_and_a_result(page, api, visits):
    name = unique("<b>50% & #")
    page.goto(explorer(visits, row="channel", measure="visitors", sort="visitors", **THIS_YEAR))
    choose(page, "Views", "Save this view")
    labelled(page, "Name").fill(name)
    # It waits for the list of views, to tell whether this would replace one.
    expect(button(page, "Save")).to_be_enabled()
    page.keyboard.press("Enter")
    links = page.get_by_role("dialog", name=f"Links to {name}").locator("pre")
    expect(links).to_have_count(2)
    address, result = links.all_inner_texts()
    assert page.request.get(result).text().splitlines()[1:] == ['"web",3', '"shop",2']

    page.goto(address)
    expect_rows(page, [("All", 5), ("web", 3), ("shop", 2)])
    expect(page.locator(".saved-name")).to_have_text(name)
    button(page, "Year").click()
    expect(page.locator(".saved-name")).to_contain_text("changed")

    page.goto("/")
    button(page, f"Delete the view {name}").click()
    button(page, "Delete").click()
    expect(page.get_by_role("link", name=name)).to_be_hidden()
    assert name not in [view["name"] for view in ok(api.get("/v1/views"))["items"]]
