"""A table's webhooks, and deletions that would bring something back."""

import shlex

from playwright.sync_api import expect
from typer.testing import CliRunner

from cubemill.app.cli import cli
from cubemill.app.commands.send import SECRET_VARIABLE
from tests.browser.pages import button, labelled
from tests.support.client import ok, unique
from tests.support.hooks import Sender


def test_a_new_secret_is_asked_about_and_its_command_adds_rows(page, api, tmp_path, monkeypatch):
    sender = Sender(api, api.new_table("n\n1\n"))
    page.goto(f"/tables/{sender.table}")
    button(page, "New secret").click()
    button(page, "Cancel").click()
    assert ok(api.get(sender.path))["old_secret_expires_at"] is None
    button(page, "New secret").click()
    labelled(page, "Stop the present secret now, as after a leak").check()
    button(page, "Replace").click()
    snippets = page.get_by_role("dialog", name="Copy the secret now").locator("pre")
    expect(snippets).to_have_count(3)
    secret, _, command = snippets.all_inner_texts()
    assert sender.send({"batch": "old", "rows": [{"n": 8}]}).status_code == 401

    monkeypatch.chdir(tmp_path)
    for n in (2, 4):
        (tmp_path / "rows.jsonl").write_text(f'{{"n": {n}}}')
        done = CliRunner().invoke(cli, shlex.split(command)[1:], env={SECRET_VARIABLE: secret})
        assert done.exit_code == 0, done.output
    assert api.query(f"SELECT sum(n) FROM {sender.table}") == [(7,)]


def test_deleting_says_what_would_come_back(page, api):
    sender, orphan = Sender(api), Sender(api, unique("gone"))
    api.configure(sender.table, key=["id"])
    sender.put("all", [{"id": 1}, {"id": 2}, {"id": 3}])
    sender.put("leavers", [{"id": id, "_deleted": True} for id in (1, 2, 9)])
    page.goto(f"/tables/{sender.table}")
    expect(page.get_by_role("table", name="Batches")).to_contain_text("0 of 3")
    button(page, "Delete the batch leavers").click()
    expect(page.get_by_role("dialog")).to_contain_text("This brings back 2 rows")
    button(page, "Delete anyway").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert sender.batches() == {"all": 3}

    button(page, f"Delete the table {sender.table}").click()
    labelled(page, "Delete its 1 webhook too").uncheck()
    expect(page.get_by_role("dialog")).to_contain_text("will make the table again")
    labelled(page, "Delete its 1 webhook too").check()
    button(page, "Delete").click()
    button(page, f"Delete the webhook of {orphan.table}").click()
    button(page, "Delete").click()
    expect(page.get_by_role("dialog")).to_be_hidden()

    for each in (sender, orphan):
        assert each.send({"batch": "late", "rows": [{"id": 4}]}).status_code == 404
        assert api.get(f"/v1/tables/{each.table}").status_code == 404
