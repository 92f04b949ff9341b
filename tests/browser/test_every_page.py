"""Each page is accessible, and fits its window, in both themes."""

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, explorer, new_cube, serious_violations
from tests.support.client import WAIT, ok
from tests.support.hooks import Sender

MEMBERS = range(40)
EVENTS = pa.table(
    {
        "member": MEMBERS,
        "date": pa.array([20_000] * 40, pa.date32()),
        "experiment": ["banner"] * 40,
        "variant": ["control", "on"] * 20,
        "metric": ["clicks"] * 40,
        "value": [(9 + member // 2 % 2 * 2) * (1 + member % 2) for member in MEMBERS],
    }
)


@pytest.fixture(scope="module")
def table(api):
    name = api.new_table(EVENTS)
    Sender(api, name).send(b"{}")
    api.configure(name, partition_by=["member"], unit_limit=10)
    return name


@pytest.fixture(scope="module")
def places(api, table):
    """Each page's path, with a text that shows once it has loaded."""
    cube = new_cube(api, table, ["variant", "member", "metric"], {"total": "sum(value)"})
    job = api.run(f"SELECT variant, median(value) FROM {table} GROUP BY CUBE (variant)", partitions=3)
    request = {"metrics": table, "assignments": table, "control": "control"}
    report = ok(api.post("/v1/experiments", json=request, params=WAIT))["id"]
    return {
        "/": "Full build",
        explorer(cube, row=["variant", "member"], column="metric", heat=1): "Answered from",
        explorer(cube, row="variant", view="bars"): "Answered from",
        explorer(cube, row="member", column="variant", view="lines"): "Answered from",
        f"/cubes/{cube}?storage": "Build of",
        f"/new?table={table}": "The plan as text",
        f"/new?job={job}": "The plan as text",
        "/jobs": "Succeeded",
        f"/jobs/{job}": "Timeline",
        "/tables": table,
        f"/tables/{table}": "Refused",
        "/experiments": "Experiment on",
        f"/experiments/{report}": "Split as planned",
        "/sql": "The Postgres endpoint is off",
        "/advice": "What was asked",
        "/workers": "Idle",
        "/keys": "New key",
    }


@pytest.mark.parametrize(("theme", "width"), [("light", 1280), ("dark", 768)])
def test_axe_finds_nothing_serious(page, places, theme, width):
    page.emulate_media(color_scheme=theme)
    page.set_viewport_size({"width": width, "height": 900})
    faults = {}
    for path, text in places.items():
        page.goto(path)
        expect(page.get_by_text(text).first).to_be_visible()
        overflows = page.locator("main").evaluate("main => main.scrollWidth > main.clientWidth")
        if found := serious_violations(page) + ["wider than the window"] * overflows:
            faults[path] = found
    assert not faults


def test_an_experiment_is_reported_from_its_form(page, table):
    page.goto("/experiments")
    page.get_by_label("Table of metrics").select_option(table)
    page.get_by_label("Table of assignments").select_option(table)
    button(page, "Run the report").click()

    row = page.get_by_role("row").filter(has_text="clicks")
    expect(row).to_contain_text("10.0020.00+100.0%")
    expect(row.get_by_role("img")).to_have_attribute("data-tone", "good")

    button(page, "Save the report").click()
    page.get_by_role("dialog").get_by_label("Name").fill(table)
    page.get_by_role("dialog").get_by_role("button", name="Save").click()
    expect(page.get_by_text("Up to date")).to_be_visible(timeout=60_000)
    expect(row).to_contain_text("10.0020.00+100.0%")


def test_the_page_may_load_only_its_own_files(api):
    policy = api.get("/cubes/any").headers["content-security-policy"]

    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy
    assert api.get("/assets/..%2Findex.html").status_code == 404
