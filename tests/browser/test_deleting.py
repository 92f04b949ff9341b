"""Deleting rows, and jobs."""

import re

from playwright.sync_api import expect

from tests.browser.pages import button, labelled


def test_rows_are_erased_and_the_job_is_deleted(page, api):
    table = api.new_table("colour,weight\nred,1\nred,2\nblue,4\n")
    page.goto(f"/tables/{table}")
    button(page, "Delete rows").click()
    dialog = page.get_by_role("dialog")
    labelled(dialog, "Condition, in SQL").fill("color = 'red'")
    expect(button(dialog, "Delete")).to_be_disabled()
    button(dialog, "Count the rows").click()
    expect(dialog.get_by_role("alert")).to_have_text(re.compile(r'Did you mean "colour"\?$'))

    labelled(dialog, "Condition, in SQL").fill("weight > 0 -- any")
    button(dialog, "Count the rows").click()
    expect(dialog.get_by_role("status")).to_have_text("It matches 3 rows now. The table has 3 rows.")

    labelled(dialog, "Condition, in SQL").fill("colour = 'red'")
    expect(button(dialog, "Delete")).to_be_disabled()
    button(dialog, "Count the rows").click()
    expect(dialog.get_by_role("status")).to_contain_text("It matches 2 rows now.")
    labelled(dialog, "Erase every stored copy too").check()
    button(dialog, "Erase").click()
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Erased 2 rows")
    assert api.query(f"SELECT * FROM {table}") == [("blue", 4)]

    job_id = page.url.rpartition("/")[2]
    button(page, "Delete this job").click()
    button(page.get_by_role("dialog"), "Delete").click()
    page.wait_for_url("**/jobs")
    assert api.get(f"/v1/jobs/{job_id}").status_code == 404
