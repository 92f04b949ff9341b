"""The SQL page, advice, and the dashboard under a key with a scope."""

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import (
    button,
    choose,
    expect_rows,
    explorer,
    labelled,
    link,
    new_cube,
    serious_violations,
)
from tests.support.client import ok, unique

ORDERS = pa.table(
    {
        "region": ["West", "West", "East", "East"] * 10,
        "shop": ["pier", "mall", "mall", "hidden"] * 10,
        "kind": ["<b>"] * 40,
        "amount": [1, 2, 10, 20] * 10,
    }
)


@pytest.fixture(scope="module")
def table(api):
    return api.new_table(ORDERS)


@pytest.fixture(scope="module")
def cube(api, table):
    return new_cube(api, table, ["region", "shop"], {"revenue": "sum(amount)"})


def run(page, sql):
    editor = page.get_by_role("textbox", name="SQL")
    # Filling over coloured text makes Chromium try an inline style, which the page's policy refuses.
    editor.press("Control+a")
    editor.press("Backspace")
    page.keyboard.insert_text(sql)
    editor.press("Control+Enter")


def expect_result(page, *cells):
    expect(page.get_by_role("table", name="Result").get_by_role("cell")).to_have_text(list(cells))


def test_a_query_shows_its_result_its_route_and_its_errors(page, table, cube):
    page.goto("/sql")
    route = page.get_by_role("region", name="Route")
    run(page, f"SELECT region, sum(amount) FROM {table} GROUP BY 1 ORDER BY 1")
    expect_result(page, "East", "300", "West", "30")
    expect(route.get_by_role("link", name=cube)).to_be_visible()
    assert not serious_violations(page)
    with page.expect_download() as download:
        button(page, "CSV").click()
    assert download.value.path().read_text("utf-8-sig").split()[1:] == ['"East",300', '"West",30']

    page.reload()
    labelled(page, "Use cubes").uncheck()
    button(page, "Run").click()
    expect(route).to_contain_text("From the tables")
    expect_result(page, "East", "300", "West", "30")

    run(page, f"SELECT amont FROM {table}")
    expect(page.get_by_role("alert")).to_contain_text("amont")
    expect(page.locator(".cm-lintRange-error")).to_have_text("amont")
    expect(route).to_have_count(0)


def test_the_connection_string_has_the_endpoints_port(page):
    page.route("**/v1/connection", lambda route: route.fulfill(json={"port": 5544, "tls": True}))
    page.goto("/sql")
    card = page.get_by_role("region", name="Connect a SQL tool")
    expect(card).to_contain_text("postgresql://cubemill:API_KEY@127.0.0.1:5544/cubemill?sslmode=require")
    button(card, "JDBC").click()
    expect(card).to_contain_text("jdbc:postgresql://127.0.0.1:5544/cubemill")


def test_one_click_applies_a_proposal_and_the_query_is_then_routed(page, api):
    table = api.new_table(ORDERS)
    body = {"sql": f"SELECT kind, max(amount) FROM {table} GROUP BY 1"}
    for _ in range(2):
        assert ok(api.post("/v1/query", json=body))["cubes"] == []

    page.goto("/advice")
    proposal = page.get_by_role("table", name="Proposals").get_by_role("row").filter(has_text=table)
    expect(proposal).to_contain_text("with the dimension kind, and the measure max(amount)")
    assert not serious_violations(page)
    proposal.get_by_role("button", name="Apply").click()
    expect(page.get_by_text("has its new definition")).to_be_visible()
    expect(proposal).to_have_count(0)

    assert api.cube(f"{table}_by_kind", wait=90)["fresh"]
    answer = ok(api.post("/v1/query", json=body))
    assert (answer["cubes"], answer["rows"]) == ([f"{table}_by_kind"], [["<b>", 20]])


def test_the_keys_page_makes_a_scoped_key_and_the_dashboard_works_under_it(page, api, table, cube):
    name = unique("west")
    new_cube(api, table, ["kind"], {"n": "count(*)"})
    page.goto("/keys")
    labelled(page, "Name").fill(name)
    labelled(page, "Limit it to some cubes and cells").check()
    choose(page, "Add a cube", cube)
    choose(page, "Add a filter", "region")
    labelled(page, "Search region").press("Escape")
    button(page, "Make the key").click()
    expect(page.get_by_role("alert")).to_contain_text("Choose the values of region")
    page.locator(".chip.filter").get_by_role("button").first.click()
    labelled(page, "West").check()
    page.keyboard.press("Escape")
    assert not serious_violations(page)
    button(page, "Make the key").click()
    secret = page.get_by_role("dialog", name="Copy the key now").locator("pre").inner_text()
    button(page, "Done").click()
    expect(page.get_by_role("row").filter(has_text=name)).to_contain_text(f"{cube}, where region is West")

    page.goto("about:blank")
    assert page.request.post("/v1/session", headers={"Authorization": f"Bearer {secret}"}).ok
    refused = []
    page.on("response", lambda response: response.status < 400 or refused.append(response.url))
    page.goto("/")
    expect(page.get_by_role("navigation", name="Sections").get_by_role("link")).to_have_text(["Cubes", "SQL"])
    expect(page.locator(".cube h2")).to_have_text([cube])
    page.goto(explorer(cube, row="shop"))
    expect_rows(page, [("All", 30), ("mall", 20), ("pier", 10)])
    expect(page.get_by_text("Your key sees only the rows where region is West")).to_be_visible()
    link(page, "SQL").click()
    choose(page, "Start from an example", cube)
    button(page, "Run").click()
    expect_result(page, "West", "30")
    assert not refused
