"""Top N, what the charts draw, their tooltips, and the user's place through an update."""

from datetime import date

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, expect_rows, explorer, labelled, new_cube
from tests.support.deployment import KEY

LONG = "The Royal Society for the Encouragement of Arts, Manufactures and Commerce"
SALES = pa.table(
    {
        "shop": ["a", "a", "b", "b", "c", LONG],
        "year": [2024, 2025, 2024, 2025, 2025, 2024],
        "date": [date(2025, 1, 1), date(2025, 1, 2), date(2025, 1, 11), None, None, date(2025, 1, 1)],
        "weight": pa.array([0.1, 0.1, 19.99, 19.99, 1e-7, 1e-7], pa.float32()),
        "amount": [100, 5, 10, 20, 7, 50],
    }
)
MEASURES = {
    "n": "count(*)",
    "sold": "sum(amount)",
    "huge": "sum(amount) * -1e19",
    "tiny": "count(*) * 1e-7",
    "heaviest": "max(weight)",
}
FITS_ACROSS = """marks => marks.map(mark => mark.getBoundingClientRect())
    .every(box => box.left >= 0 && box.right <= innerWidth)"""


@pytest.fixture(scope="module")
def sales(api):
    return new_cube(api, api.new_table(SALES), ["shop", "year", "date", "weight"], MEASURES)


@pytest.fixture
def phone(browser, api):
    options = {"viewport": {"width": 390, "height": 844}, "has_touch": True}
    with browser.new_context(base_url=str(api.base_url), **options) as context:
        assert context.request.post("/v1/session", headers={"Authorization": f"Bearer {KEY}"}).ok
        yield context.new_page()


def test_top_rows_are_those_that_the_sorted_column_puts_first(page, sales):
    page.goto(explorer(sales, row="shop", column="year", measure=["n", "sold"], top=2))
    labels, in_2025 = page.get_by_role("rowheader"), page.get_by_role("columnheader", name="sold").last
    expect(labels).to_have_text(["All", "a", "b"])

    for end, shops in (("Top", "bc"), ("Bottom", "ac"), ("Top", "bc")):
        in_2025.click()
        expect(page.locator("footer")).to_contain_text(f"{end} 2 of shop by sold in 2025")
        expect(labels).to_have_text(["All", *shops])
    page.get_by_role("columnheader", name="shop").click()
    labelled(page, "Figures").select_option("% of row")
    expect(page.locator("footer")).to_contain_text("share of sold in 2025")
    expect(labels).to_have_text(["All", "c", "b"])


def test_a_chart_draws_the_largest_series_and_bars(page, api):
    rows = pa.table({"k": range(70), "kind": [f"s{k // 7}" for k in range(70)], "v": [-k for k in range(70)]})
    cube = new_cube(api, api.new_table(rows), ["k", "kind"], {"loss": "sum(v)"})
    page.goto(explorer(cube, row="k", column="kind", view="lines"))
    charts = page.get_by_role("region", name="Charts")
    expect(charts.get_by_role("listitem")).to_have_text([f"s{n}" for n in range(2, 10)])
    expect(charts).to_contain_text("The largest 8 of 10 columns, by loss.")

    button(page, "Bars").click()
    expect(charts.locator(".name")).to_have_text([str(k) for k in range(10, 70)])


def test_a_trend_keeps_its_scale_beside_null_and_answers_the_keyboard(page, sales):
    page.goto(explorer(sales, row="date", measure="huge", view="lines"))
    drawing = page.get_by_role("img", name="huge by date")
    expect(drawing.locator(".tick")).to_contain_text(["NULL", "2025-01-01"])
    _, line, apart = drawing.locator(".trend").get_attribute("d").split("M")
    first, second, last = (float(point.split()[0]) for point in line.split("L"))
    assert (last - first) / (second - first) == pytest.approx(10)
    assert float(apart.split()[0]) > last
    expect(drawing.get_by_text("-1E21")).to_be_visible()
    assert drawing.evaluate("svg => svg.getBBox().x") >= 0

    page.keyboard.press("Tab")
    page.get_by_role("application").focus()
    expect(page.get_by_role("tooltip")).to_have_text("2025-01-01huge-1.5E21")
    page.keyboard.press("End")
    expect(page.get_by_role("tooltip")).to_have_text("NULLhuge-2.7E20")
    page.keyboard.press("Escape")
    expect(page.get_by_role("tooltip")).to_be_hidden()
    for key in ("ArrowLeft", "Enter"):
        page.keyboard.press(key)
    expect(drawing.locator(".tick")).to_have_text(["2025-01-11"])
    expect(page.get_by_role("application")).to_be_focused()


def test_floats_show_the_digits_that_were_meant(page, sales):
    page.goto(explorer(sales, row="weight", measure=["tiny", "heaviest"]))
    rows = [("0.0000001", "0.0000002", "0.0000001"), ("0.1", "0.0000002", "0.10")]
    expect_rows(page, [("All", "0.0000006", "19.99"), *rows, ("19.99", "0.0000002", "19.99")])

    page.get_by_role("rowheader", name="0.1", exact=True).click()
    expect_rows(page, [("All", "0.0000002", "0.1"), ("0.1", "0.0000002", "0.1")])
    button(page, "Show the rows behind this view").click()
    expect(page.get_by_role("table", name="Rows").get_by_role("cell", name="0.1", exact=True)).to_have_count(
        2
    )


def test_a_first_tap_shows_a_whole_name_and_a_second_filters(phone, sales):
    tip = phone.get_by_role("tooltip")
    phone.goto(explorer(sales, row="shop", measure="sold"))
    for display, mark, position in (
        ("Table", phone.get_by_role("rowheader", name=LONG), None),
        ("Bars", button(phone, f"{LONG}: 50"), None),
        ("Lines", phone.get_by_role("application"), {"x": 40, "y": 40}),
    ):
        button(phone, display).tap()
        mark.tap(position=position)
        expect(tip).to_contain_text(LONG)
        assert tip.evaluate_all(FITS_ACROSS)
        assert "where" not in phone.url
        # A second tap at once would be half of a double click.
        phone.wait_for_timeout(600)
        mark.tap(position=position)
        expect(phone.locator("footer")).to_contain_text("2 cells")
        phone.go_back()
        expect(phone.locator("footer")).to_contain_text("5 cells")

    button(phone, "Table").tap()
    phone.get_by_role("gridcell", name="50").tap()
    phone.locator("[data-current] .open-rows").tap()
    expect(phone.get_by_role("table", name="Rows").locator("tbody tr")).to_have_count(1)


def test_the_keyboard_reads_every_other_chart(page, api, sales):
    def read(chart, key):
        page.keyboard.press("Tab")
        chart.first.focus()
        page.keyboard.press(key)
        return page.get_by_role("tooltip")

    page.goto(explorer(sales, row="shop", measure="sold"))
    expect(read(page.get_by_role("grid"), "ArrowDown")).to_have_text(LONG)
    button(page, "Bars").click()
    bars = page.get_by_role("figure").locator("[tabindex='0']")
    expect(read(bars, "ArrowDown")).to_have_text("a 105")
    expect(bars).to_have_count(1)

    table = api.new_table(SALES)
    api.configure(table, partition_by=["year"])
    page.goto(f"/tables/{table}")
    expect(read(page.get_by_role("application", name="units"), "End")).to_contain_text("6 rows")

    job = api.run(f"SELECT shop, median(amount) FROM {table} GROUP BY CUBE (shop)", partitions=2)
    page.goto(f"/jobs/{job}")
    expect(page.get_by_role("application", name="Attempts")).to_be_visible()
    for name, text in (("rows read", "Task 1"), ("Attempts", "succeeded"), ("Cuboids", "shop")):
        expect(read(page.get_by_role("application", name=name), "End")).to_contain_text(text)


def test_an_update_and_an_outage_keep_the_place_in_the_grid(page, api):
    def batch(keys):
        return pa.table({"k": keys})

    table = api.new_table(batch(range(100, 200)))
    cube = new_cube(api, table, ["k"], {"n": "count(*)"})
    page.goto(explorer(cube, row="k"))
    grid = page.get_by_role("grid")
    for key in ("Control+End", "Home", "ArrowUp"):
        grid.press(key)
    current = grid.locator("[data-current]")
    expect(current).to_have_text("198")
    expect(current).to_be_in_viewport()
    place = current.bounding_box()

    page.route("**/slice", lambda route: route.abort())
    api.put_batch(table, "earlier", batch(range(50)))
    warning = page.get_by_text("The server cannot be reached. These figures are of version 1")
    expect(warning).to_be_visible(timeout=90_000)
    expect(grid).to_be_focused()
    page.unroute("**/slice")

    expect(page.locator("footer")).to_contain_text("Version 2")
    expect(warning).to_be_hidden()
    expect(grid).to_be_focused()
    expect(current).to_have_text("198")
    assert current.bounding_box() == place


def test_an_error_clears_and_the_focus_returns_to_the_figures(page, sales):
    page.goto(explorer(sales, row="year", measure="sold"))
    page.get_by_role("grid").press("ArrowDown")
    page.route("**/slice", lambda route: route.abort())
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    expect(button(page, "Try again")).to_be_focused()
    page.unroute("**/slice")

    expect_rows(page, [("All", 160), (2024, 160)])
    expect(page.get_by_role("grid")).to_be_focused()


def test_cohorts_and_an_explanation_answer_the_keyboard(page, api):
    visits = [(month, shop) for month in (1, 2) for shop in range(12)]
    rows = {
        "seen": [date(2025, month, 31 if month == 1 else 28) for month, _ in visits],
        "shop": [shop for _, shop in visits],
        "amount": [10 if visit == (2, 7) else 100 for visit in visits],
    }
    table = api.new_table(pa.table(rows))
    measures = {"sold": "sum(amount)", "shops": "count(DISTINCT shop)"}
    cube = new_cube(api, table, ["shop"], measures, time={"column": "seen"})
    page.goto(explorer(cube, row="month", view="cohorts"))
    page.get_by_role("region", name="Retention").press("Tab")
    expect(page.get_by_role("tooltip")).to_have_text("12 of the 12 in Jan 2025 were also in Feb 2025")

    button(page, "Table").click()
    expect(button(page, "Explain")).to_be_enabled()
    button(page, "Explain").press("Enter")
    segment = button(page, "shop 7")
    segment.focus()
    api.put_batch(table, "more", pa.table(rows).slice(7, 1))
    expect(page.get_by_role("dialog")).to_contain_text("Version 2")
    expect(segment).to_be_focused()
    page.keyboard.press("Enter")
    expect_rows(page, [("All", 210, 1), ("Jan 2025", 200, 1), ("Feb 2025", 10, 1)])
    expect(button(page, "Explain")).to_be_focused()
