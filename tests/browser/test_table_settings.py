"""A table's columns and settings are changed from its page."""

from playwright.sync_api import expect

from tests.browser.pages import button, labelled, serious_violations
from tests.support.client import ok


def test_columns_and_settings_are_changed(page, api):
    table = api.new_table("id,ver,amt,note,day\n1,2,4.5,a,2025-01-01\n1,1,9,b,2025-01-02\n")
    page.goto(f"/tables/{table}")
    page.get_by_role("link", name="Settings").click()
    labelled(page, "Rename amt to").fill("amount")
    labelled(page, "Cast amt to").fill("INTEGER")
    labelled(page, "Drop note").check()
    button(page, "Review changes").click()
    button(page, "Apply").click()
    expect(page.get_by_role("alert")).to_contain_text("'4.5' does not fit")
    button(page, "Cancel").click()
    labelled(page, "Cast amt to").fill("DECIMAL(6,2)")
    button(page, "Review changes").click()
    button(page, "Apply").click()
    expect(labelled(page, "Rename amount to")).to_be_visible()

    def save(title):
        card = page.get_by_role("region", name=title, exact=True)
        button(card, "Save").click()
        expect(card.get_by_role("status").filter(has_text="Saved.")).to_be_visible()

    button(page, "Add to the key").click()
    button(page.get_by_role("dialog"), "id").click()
    labelled(page, "Latest by").select_option("ver")
    save("Primary key")
    button(page, "Declare a type").click()
    labelled(page, "Column").last.fill("zip")
    labelled(page, "Type").last.fill("text")
    save("Declared types")
    labelled(page, "Fewest rows in a batch").fill("1")
    save("Expectations")
    labelled(page, "Age by").select_option("day")
    labelled(page, "Keep for").fill("900 years")
    save("Retention")
    assert serious_violations(page) == []

    settings = ok(api.get(f"/v1/tables/{table}"))["settings"]
    assert settings["types"] == {"amount": "DECIMAL(6,2)", "zip": "VARCHAR"}
    assert (settings["expect"], settings["retain"]) == (
        {"min_rows": 1},
        {"column": "day", "for": "900 years"},
    )
    assert api.query(f"SELECT * EXCLUDE (day) FROM {table}") == [(1, 2, 4.5)]
