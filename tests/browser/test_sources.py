"""Setting a source up, and seeing how its syncs go."""

from playwright.sync_api import expect

from tests.browser.pages import button, labelled, serious_violations
from tests.support.client import unique


def test_a_source_is_set_up_fails_is_mended_and_is_disconnected(page, deployment):
    table = unique("t")
    page.goto("/tables")
    button(page, "Follow a source").click()
    labelled(page, "Table").fill(table)
    labelled(page, "Path or URL").fill("/")
    button(page, "Follow").click()
    expect(page.get_by_role("alert")).to_contain_text("not under an import root")
    labelled(page, "Path or URL").fill(table)
    button(page, "Follow").click()

    expect(page.get_by_role("heading", name=table, exact=True)).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("no file or directory")
    (deployment.imports / table).mkdir()
    (deployment.imports / table / "a.csv").write_text("x\n1\n")
    (deployment.imports / table / "b.parquet").write_text("PAR1")
    button(page, "Sync now").click()
    expect(page.get_by_role("table", name="Batches")).to_contain_text("a.csv")
    expect(page.get_by_text("left out: b.parquet")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)
    assert not serious_violations(page)

    button(page, "Disconnect the source").click()
    page.get_by_role("dialog").get_by_role("button", name="Disconnect", exact=True).click()
    expect(button(page, "Sync now")).to_have_count(0)
