"""An experiment report, from its form to its page."""

from datetime import date, timedelta

import pyarrow as pa
from playwright.sync_api import expect

from tests.browser.pages import button, labelled, serious_violations

DAY = date(2025, 3, 10)
MEMBERS = range(200)


def spend(member):
    """The treated tenth spends 0.03% more, but for one whom the cap cuts down."""
    return 1e9 if member == 190 else 10_000.0 + member // 10 % 2 + 3 * (member % 10 == 0)


def tables(api):
    events = [
        {"member": member, "date": DAY + timedelta(days), "metric": metric, "value": value}
        for member in MEMBERS
        for days, metric, value in (
            (1, "spend", spend(member)),
            (1, "views", 2.0),
            (1, "orders", member // 10 % 2 * 5.0),
            (30, "spend", 777.0 * member),
        )
    ]
    assigned = [
        {"member": member, "date": DAY, "experiment": name, "variant": variants[member % 10 == 0]}
        | {"segment": "new" if name == "ranker" and member < 100 else None}
        for member in MEMBERS
        for name, variants in (("banner", ("off", "on")), ("ranker", ("old", "new")))
    ]
    users = [{"user_id": m, "country": ["de", "fr"][m // 100], "plan": "free"} for m in MEMBERS]
    periods = [{"experiment": name, "start": DAY, "end": DAY + timedelta(6)} for name in ("banner", "ranker")]
    rows = {"metrics": events, "assignments": assigned, "members": users, "ranges": periods}
    return {part: api.new_table(pa.Table.from_pylist(each)) for part, each in rows.items()}


def add(page, noun, number, fields):
    button(page, f"Add {'an' if noun == 'experiment' else 'a'} {noun}").click()
    row = page.get_by_role("group", name=f"{noun} {number}")
    expect(row.locator("input, select").first).to_be_focused()
    for label, text in fields.items():
        labelled(row, label).fill(text)
    return row


def is_too_wide(page):
    return page.locator("main").evaluate("main => main.scrollWidth > main.clientWidth")


def test_the_form_asks_for_all_that_a_report_can_do(page, api):
    named = tables(api)
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto("/experiments")
    for part, table in named.items():
        labelled(page, f"Table of {part}").select_option(table)
    add(
        page,
        "experiment",
        1,
        {"Name": "banner", "Its control": "off", "Planned split (optional)": "off 90, on 10"},
    )
    add(page, "experiment", 2, {"Name": "ranker", "Its control": "old"})
    steadied = {"Cap at percentile": "99", "CUPED, days before": "7"}
    add(page, "defined metric", 1, {"Name": "steady", "Of the metric": "spend", **steadied})
    add(
        page,
        "defined metric",
        2,
        {"Name": "per view", "Of the metric": "orders", "Divided by (optional)": "views"},
    )
    last = add(page, "defined metric", 3, {"Name": "steady", "Of the metric": "orders"})
    labelled(last, "Conversion rate").check()
    for number, name in enumerate(["steady", "per view", "bought"], start=1):
        add(page, "metric to report", number, {"Report only": name})
    labelled(page, "Split by").select_option("country")
    labelled(page, "And by").select_option("plan")
    button(page, "Run the report").click()
    expect(page.get_by_role("alert")).to_contain_text("“steady” is listed twice")
    assert not serious_violations(page) and not is_too_wide(page)
    labelled(last, "Name").fill("bought")
    button(page, "Run the report").click()

    def row(metric):
        return page.get_by_role("table", name=f"Results of {metric}").get_by_role("row").nth(1)

    banner = page.get_by_role("region", name="banner", exact=True)
    expect(banner).to_contain_text("2025-03-10 to 2025-03-16. Members: off 180, on 20. Planned: 90/10")
    expect(banner).to_contain_text("Split as planned")
    expect(page.get_by_role("table")).to_have_count(3)
    expect(row("steady")).to_contain_text("+0.030%")
    expect(row("per view")).to_contain_text("1.251.25")
    expect(row("bought")).to_contain_text("50.0%50.0%")
    expect(banner).to_contain_text("spend, capped at percentile 99, with CUPED over 7 days")

    labelled(page, "split").select_option("country, plan")
    expect(row("steady")).to_contain_text("Overall")
    expect(page.get_by_role("row").filter(has_text="frfree")).to_have_count(3)
    assert not serious_violations(page) and not is_too_wide(page)
    labelled(page, "experiment").select_option("ranker")
    for segment in ("new", "members with no segment"):
        expect(page.get_by_role("region", name=f"ranker, {segment}").first).to_contain_text(
            "far from the planned"
        )

    expect(page.get_by_text("This report is kept until")).to_be_visible()
    address = page.url.partition("?")[0]
    page.route(
        f"**/v1/experiments/{address.rpartition('/')[2]}", lambda route: route.fulfill(status=410, json={})
    )
    page.goto(address)
    expect(page.get_by_text("This report has expired")).to_be_visible()
    button(page, "Run it again").click()
    expect(row("steady")).to_contain_text("+0.030%")
