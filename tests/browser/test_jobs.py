"""Writing a request, and following its job."""

import pyarrow as pa
import pytest
from playwright.sync_api import expect

from tests.browser.pages import button, choose, expect_rows, labelled, new_cube
from tests.support.client import WAIT, ok, unique

ROWS = pa.table({"colour": ["red", "red", "blue"], "weight": [1, 2, 4]})


@pytest.fixture
def table(api):
    return api.new_table(ROWS)


def test_sql_completes_and_shows_its_error_in_place(page, table):
    page.goto("/new?sql")
    editor = page.get_by_role("textbox", name="SQL")
    editor.press("Control+a")
    editor.press("Backspace")
    page.keyboard.insert_text(f"SELECT colour,\n  sum(wieght) FROM {table} GROUP BY 1 ORDER BY 1")
    expect(editor.locator(".cm-lintRange-error")).to_have_text("wieght")

    editor.locator(".cm-lintRange-error").dblclick()
    page.keyboard.type("wei")
    page.get_by_role("option", name="weight").click()
    button(page, "Run once").click()

    expect(page.get_by_role("table", name="Result").get_by_role("cell")).to_have_text(
        ["blue", "4", "red", "3"]
    )


@pytest.mark.slow
def test_the_form_joins_tables(page, api, table):
    moods, cube = api.new_table(pa.table({"colour": ["red"], "mood": ["warm"]})), unique("c")
    page.goto(f"/new?table={table}")
    choose(page, "Join a table", moods)
    button(page, "Remove colour").click()
    choose(page, "Add a dimension", f"{moods}.mood")
    labelled(page, "Name of the cube").fill(cube)
    button(page, "Build the cube").click()
    page.get_by_role("link", name="Explore the cube").click()

    expect_rows(page, [("All", 3, 7), ("warm", 2, 3), ("NULL", 1, 4)])


@pytest.mark.slow
def test_editing_a_cube_keeps_what_the_form_does_not_show(page, api, table):
    cube = unique("c")
    spec = {
        "from": table,
        "dimensions": ["colour", {"name": "heavy", "sql": "weight > 1"}],
        "measures": {
            "half": "sum(weight) / 2",
            "most": {"per": "colour", "inner": "count(*)", "outer": "max"},
        },
        "mandatory": ["colour"],
        "options": {"partitions": 2},
    }
    ok(api.put(f"/v1/cubes/{cube}", json=spec, params=WAIT))
    page.goto(f"/new?cube={cube}")
    labelled(page, "Only rows where (optional)").fill("weight < 4")
    button(page, "Replace the cube").click()

    expect(page.get_by_role("link", name="Explore the cube")).to_be_visible()
    assert api.cube(cube)["request"] == {**spec, "where": "weight < 4"}


def test_a_job_can_be_cancelled_and_retried(page, api, faults, table):
    held = faults.add(table, "map", "hold")
    job = api.start(f"SELECT colour, count(*) FROM {table} GROUP BY 1", partitions=2)
    held.wait_for_hit()
    page.goto(f"/jobs/{job}")
    verdict = page.get_by_role("region", name="Verdict")

    button(page, "Cancel").click()
    expect(verdict).to_contain_text("Cancelled after")
    held.lift()
    button(page, "Retry").click()

    expect(verdict).to_contain_text("Finished in")
    assert job not in page.url


def test_a_failed_job_shows_its_error(page, api, table):
    job = api.finish(api.start(f"SELECT sum(colour::INTEGER) FROM {table}"), "failed")
    page.goto(f"/jobs/{job['id']}")

    expect(page.get_by_role("region", name="Verdict")).to_contain_text(job["error"])
    expect(page.get_by_role("table", name="Errors")).to_contain_text("Failed")


def test_a_refresh_shows_what_it_reused(page, api):
    table = api.new_table(pa.table({"k": [n % 50 for n in range(1000)]}))
    cube = api.new_cube(f"SELECT k, count(*) AS n FROM {table} GROUP BY CUBE (k)", refresh="incremental")
    api.put_batch(table, "more", pa.table({"k": [1] * 7}))
    page.goto(f"/jobs/{api.cube(cube, wait=60)['last_job']}")

    expect(page.get_by_role("region", name="What this refresh reused")).to_contain_text("Rows added7")


def test_what_is_missing_says_so(page, api, table):
    cube = new_cube(api, table, ["colour"], {"n": "count(*)"})
    page.goto(f"/cubes/{cube}")
    button(page, f"Delete the cube {cube}").click()
    button(page, "Delete").click()
    expect(page.get_by_role("heading", name="Cubes", exact=True)).to_be_visible()

    for path in (f"/cubes/{cube}", "/tables/none", "/jobs/0", "/experiments/0"):
        page.goto(path)
        expect(page.get_by_role("alert")).to_contain_text("Not found")
