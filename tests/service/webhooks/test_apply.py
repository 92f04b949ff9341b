"""An event's change, its receipt and its log entry commit together, or not at all."""

import json
from contextlib import closing
from unittest.mock import Mock

import pytest

from cubemill.app.settings import Settings
from cubemill.catalog import tables, webhooks
from cubemill.catalog.migrate import migrate
from cubemill.catalog.table_settings import TableSettings
from cubemill.runtime.connections import Runtime
from cubemill.service.tables import configuring
from cubemill.service.webhooks.inbound import events
from cubemill.service.webhooks.inbound.apply import apply_event
from cubemill.service.webhooks.inbound.delivery_log import WebhookCall

PUT = {"batch": "b", "rows": [{"id": 1}]}
DELETE = {"batch": "a", "delete": True}


class Hook:
    """Applies events without the route's early check for duplicates, as the loser of a race does."""

    def __init__(self, runtime):
        self.runtime = runtime
        with runtime.catalog.write() as session:
            self.row = webhooks.create(session, "t", "secret")

    def apply(self, id, event):
        body = json.dumps(event).encode()
        return apply_event(self.runtime, WebhookCall(self.row, id), events.parse(body), body).state

    def stored(self):
        with self.runtime.catalog.read() as session:
            table = tables.snapshot(session, tables.get(session, "t"))
        return table, {found.key for found in self.runtime.store.objects("batches/")}


@pytest.fixture(params=[(), ("id",)], ids=["plain", "keyed"])
def hook(request, tmp_path):
    runtime = Runtime.open(Settings(home=tmp_path).config(), Mock())
    with closing(runtime.catalog):
        migrate(runtime.catalog)
        configuring.configure_table(runtime, "t", TableSettings(key=request.param))
        hook = Hook(runtime)
        hook.apply("first", {"batch": "a", "rows": [{"id": 1}]})
        yield hook


@pytest.mark.parametrize("event", [PUT, DELETE])
def test_a_duplicate_found_in_the_transaction_leaves_nothing(hook, event):
    before = hook.stored()
    assert hook.apply("first", event) == "duplicate"
    assert hook.stored() == before


@pytest.mark.parametrize(("event", "batches"), [(PUT, ["a", "b"]), (DELETE, [])])
def test_an_event_that_cannot_be_logged_changes_nothing_and_keeps_its_id(hook, monkeypatch, event, batches):
    before = hook.stored()
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="no log"):
        patch.setattr(webhooks, "log", Mock(side_effect=RuntimeError("no log")))
        hook.apply("second", event)
    assert hook.stored() == before
    assert hook.apply("second", event) == "applied"
    assert list(hook.stored()[0].batches) == batches
