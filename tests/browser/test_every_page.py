"""Each page is accessible, and fits its window, in both themes and with awkward names."""

import re
import time
from urllib.parse import quote, urlsplit

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from cubemill.app.dashboard import SECTIONS
from tests.browser.pages import button, explorer, labelled, serious_violations
from tests.support.client import WAIT, ok, unique
from tests.support.hooks import Sender

LONG = "AVeryLongNameWithNowhereToBreakIt" * 3
AWKWARD = f'<img src=x> "it\'s" שלום עולם! {LONG}'
MEMBERS = range(40)
EVENTS = pa.table(
    {
        "member": MEMBERS,
        "date": pa.array([20_000] * 40, pa.date32()),
        "experiment": ["banner"] * 40,
        "variant": ["control", "on"] * 20,
        "metric": ["clicks"] * 40,
        "value": [(9 + member // 2 % 2 * 2) * (1 + member % 2) for member in MEMBERS],
        LONG: [AWKWARD, None, "", "مرحبا بالعالم"] * 10,
    }
)
# A table may scroll sideways, but no page, card or dialog may, and none may cut off what it holds.
OVERFLOWING = """() => [document.documentElement, ...document.querySelectorAll('main, header, .card, dialog')]
    .filter(box => box.scrollWidth > box.clientWidth + 1
        || box.matches('.card, .page > header') && box.scrollHeight > box.clientHeight + 4)
    .map(box => `${box.cloneNode().outerHTML} cannot hold ${box.scrollWidth} by ${box.scrollHeight} px`)"""


@pytest.fixture(scope="module")
def table(api):
    name = unique(LONG)
    api.put_batch(name, quote(AWKWARD), EVENTS)
    Sender(api, name).send(b"{}")
    api.configure(name, partition_by=["member"], unit_limit=10)
    return name


@pytest.fixture(scope="module")
def places(api, table):
    """Each page's path, with a text that shows once it has loaded."""
    cube = view = report = unique(LONG)
    measures = {"total": {"sql": "sum(value)", "label": AWKWARD}, "members": "count(DISTINCT member)"}
    spec = {"from": table, "dimensions": ["variant", "member", LONG], "measures": measures}
    ok(api.put(f"/v1/cubes/{cube}", json={**spec, "time": {"column": "date"}}, params=WAIT))
    ok(api.put(f"/v1/views/{view}", json={"cube": cube, "slice": {"by": [LONG]}}))
    ok(api.post("/v1/keys", json={"name": AWKWARD[:100], "role": "read", "scope": {"cubes": [cube]}}))
    job = api.run(f"SELECT {LONG}, median(value) FROM {table} GROUP BY CUBE ({LONG})", partitions=3)
    request = {"metrics": table, "assignments": table, "control": "control"}
    experiment = ok(api.post("/v1/experiments", json=request, params=WAIT))["id"]
    ok(api.put(f"/v1/reports/{report}", json=request, params=WAIT))
    for _ in range(2):
        ok(api.post("/v1/query", json={"sql": f"SELECT {LONG}, max(value) FROM {table} GROUP BY 1"}))
    return {
        "/": "Full build",
        explorer(cube, row=["variant", "member"], column=LONG, heat=1): "Answered from",
        explorer(cube, row=LONG, view="bars"): "Answered from",
        explorer(cube, row="member", column=LONG, view="lines"): "Answered from",
        explorer(cube, row="month", view="cohorts"): "Oct 2024",
        f"/views/{view}": "Answered from",
        f"/cubes/{cube}?storage": "Build of",
        f"/new?cube={cube}": "The plan as text",
        f"/new?job={job}": "The plan as text",
        "/jobs": "Succeeded",
        f"/jobs/{job}": "Timeline",
        "/tables": table,
        f"/tables/{table}": "Refused",
        f"/tables/{table}?settings": "Columns",
        "/experiments": "Experiment on",
        f"/experiments/{experiment}": "Split as planned",
        f"/experiments?report={report}": "Split as planned",
        "/sql": "The Postgres endpoint is off",
        "/advice": "Proposals",
        "/workers": "Idle",
        "/keys": "Revoked|read",
        "/nothing": "No page has this address",
    }


def overflowing(page):
    """Charts take a moment to follow the window, so only what lasts is a fault."""
    deadline = time.monotonic() + 10
    while (found := page.evaluate(OVERFLOWING)) and time.monotonic() < deadline:
        page.wait_for_timeout(50)
    return found


def faults_of(page):
    """Axe is slow, so after the first size and theme it checks only what those can change."""
    page.emulate_media(color_scheme="light")
    faults = serious_violations(page)
    for width in (1280, 768, 390):
        page.set_viewport_size({"width": width, "height": 800})
        faults += [(width, each) for each in overflowing(page)]
    page.emulate_media(color_scheme="dark")
    faults += serious_violations(
        page, ["color-contrast", "scrollable-region-focusable", "button-name", "link-name"]
    )
    page.set_viewport_size({"width": 1280, "height": 800})
    return faults


def test_each_page_is_accessible_and_fits_a_phone(page, places):
    assert {urlsplit(path).path.split("/")[1] for path in places} >= set(SECTIONS)
    faults = {}
    page.goto("/workers")
    for path, text in places.items():
        # Loading the scripts and axe again for each page would double the cost.
        page.evaluate("history.pushState(null, '', '/workers/none')")
        expect(page.get_by_text("No page has this address")).to_be_visible()
        page.evaluate("path => history.pushState(null, '', path)", path)
        expect(page.locator("main").get_by_text(re.compile(text)).first).to_be_visible()
        expect(page.get_by_text("Loading…")).to_have_count(0)
        faults[path] = faults_of(page)
    page.get_by_role("button", name="Sign out").click()
    expect(labelled(page, "API key")).to_be_visible()
    faults["signing in"] = faults_of(page)

    assert not {path: found for path, found in faults.items() if found}


def test_an_experiment_is_reported_from_its_form(page, table):
    page.goto("/experiments")
    labelled(page, "Table of metrics").select_option(table)
    labelled(page, "Table of assignments").select_option(table)
    button(page, "Run the report").click()

    row = page.get_by_role("table", name="Results of clicks").get_by_role("row").last
    expect(row).to_contain_text("10.0020.00+100.0%")
    expect(row.get_by_role("img")).to_have_attribute("data-tone", "good")

    button(page, "Save the report").click()
    labelled(page.get_by_role("dialog"), "Name").fill(unique("r"))
    page.get_by_role("dialog").get_by_role("button", name="Save").click()
    expect(page.get_by_text("Up to date")).to_be_visible(timeout=60_000)
    expect(row).to_contain_text("10.0020.00+100.0%")


def test_the_page_may_load_only_its_own_files(api):
    policy = api.get("/cubes/any").headers["content-security-policy"]

    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy
    assert api.get("/assets/..%2Findex.html").status_code == 404
