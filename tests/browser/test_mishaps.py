"""Slow replies, double clicks and odd names. A fixed wait gives a wrong request the time to be sent."""

import time

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, labelled, new_cube, upload
from tests.support.client import ok, unique
from tests.support.hooks import Sender

ROWS = pa.table({"colour": ["red", "blue"], "weight": [1, 2]})


def test_the_first_visit_takes_several_files(page, api):
    for kind in ("reports", "cubes", "tables"):
        for each in ok(api.get(f"/v1/{kind}"))["items"]:
            ok(api.delete(f"/v1/{kind}/{each['name']}"))
    page.goto("/")
    files = [{"name": f"{name}.csv", "mimeType": "", "buffer": b"k,n\nx,1\n"} for name in "abc"]
    page.locator("input[type=file]").set_input_files(files)
    with page.expect_response("**/v1/tables"):
        button(page, "Load").click()
    page.wait_for_timeout(300)
    button(page, "Skip").click()
    button(page, "Load").click()

    expect(page.get_by_role("table", name="Batches").locator("td .clip")).to_have_text(["c.csv", "a.csv"])


def test_deleting_a_batch_of_dots_keeps_the_table(page, api):
    table = api.new_table(ROWS)
    Sender(api, table).put("..", ROWS.to_pylist())
    page.goto(f"/tables/{table}")
    button(page, "Delete the batch ..").click()
    button(page, "Delete").click()

    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("browser")
    assert api.get(f"/v1/tables/{table}").status_code == 200


def test_the_form_opens_on_the_table_that_was_just_loaded(page, api):
    api.new_table(ROWS)
    table, held = unique("t"), []
    page.goto("/tables")
    upload(page, f"{table}.csv", b"Sepal.Kind,n\nx,1\n")
    expect(button(page, "Load")).to_be_enabled()
    page.route("**/v1/tables", lambda route: held.append(route))
    button(page, "Load and build a cube").click()
    page.wait_for_url("**/new?*")
    page.wait_for_timeout(1000)
    page.unroute("**/v1/tables")

    expect(labelled(page, "Table")).to_have_value(table)
    expect(page.get_by_text("The plan as text")).to_be_visible()


def test_a_refused_build_still_warns_of_replacing(page, api):
    table = api.new_table(ROWS)
    cube = new_cube(api, table, ["colour"], {"n": "count(*)"})
    page.goto(f"/new?table={table}")
    labelled(page, "Only rows where (optional)").fill("nothing > 1")
    with page.expect_response("**/v1/jobs"):
        button(page, "Run once").click()
    labelled(page, "Name of the cube").fill(cube)

    expect(button(page, "Replace the cube")).to_be_visible()


@pytest.mark.slow
def test_a_slow_slice_outlasts_refreshes(page, api):
    cube, held = new_cube(api, api.new_table(ROWS), ["colour"], {"n": "count(*)"}), []
    built = api.cube(cube)
    page.route("**/slice", lambda route: held.append(route))
    page.route(
        f"**/v1/cubes/{cube}",
        lambda route: route.fulfill(json={**built, "built_at": time.strftime("%Y-%m-%dT%H:%M:%SZ")}),
    )
    with page.expect_request("**/slice"):
        page.goto(f"/cubes/{cube}")
    page.wait_for_timeout(2500)
    assert len(held) == 1
    held[0].continue_()

    expect_rows(page, [("All", 2), ("blue", 1), ("red", 1)])
    choose(page, "Export", "Copy as curl")
    page.wait_for_timeout(1500)
    expect(page.get_by_role("dialog", name="This slice")).to_be_visible()
    assert len(held) <= 2
    page.unroute_all(behavior="ignoreErrors")


def test_a_double_click_makes_one_secret(page, api):
    sender, held = Sender(api, api.new_table(ROWS)), []
    page.route("**/rotate", lambda route: held.append(route))
    page.goto(f"/tables/{sender.table}")
    button(page, "New secret").dblclick(delay=40)
    page.get_by_role("dialog").get_by_role("button").last.dblclick(delay=40)
    page.wait_for_timeout(300)

    assert len(held) == 1
    page.unroute_all(behavior="ignoreErrors")


def test_arrows_step_a_date_in_a_filter(page, api):
    table = api.new_table(pa.table({"day": pa.array([20_000], pa.date32())}))
    page.goto(f"/cubes/{new_cube(api, table, ['day'], {'n': 'count(*)'})}")
    choose(page, "Add a filter", "day")
    button(page, "Range").click()
    labelled(page, "From").fill("2024-03-03")
    labelled(page, "From").press("ArrowUp")

    expect(labelled(page, "From")).not_to_have_value("2024-03-03")


def test_a_failed_sign_out_says_so(page):
    page.goto("/workers")
    expect(page.get_by_role("heading", name="Workers")).to_be_visible()
    page.route("**/v1/session", lambda route: route.abort())
    page.get_by_role("button", name="Sign out").click()

    expect(page.get_by_role("dialog")).to_contain_text("still signed in")
