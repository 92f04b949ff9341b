import threading
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import pyarrow as pa
import pytest
import sqlalchemy as sa

from cubemill.app.settings import Settings
from cubemill.catalog import webhooks
from cubemill.catalog.database import Catalog
from cubemill.catalog.migrate import migrate
from cubemill.catalog.models import now
from cubemill.catalog.webhook_models import DeliveryRow, MessageRow, ReceiptRow, SubscriptionRow, WebhookRow
from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.service.webhooks.outbound import sender
from cubemill.service.webhooks.outbound.hosts import HostNotAllowed, allowed_url, check_entries
from cubemill.service.webhooks.signatures import new_secret
from stack.process import HOST
from tests.support.client import WAIT, detail, ok, unique
from tests.support.faults import eventually
from tests.support.hooks import Receiver


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


class Watched:
    """A cube, and a subscription to its events that was made before its first build."""

    def __init__(self, api, receiver, events=("cube.refreshed",)):
        self.api, self.cube, self.table = api, unique("c"), api.new_table(pa.table({"x": ["1"]}))
        request = {"url": receiver.url, "events": events, "cube": self.cube}
        created = ok(api.post("/v1/subscriptions", json=request))
        self.secret, self.path = created["secret"], f"/v1/subscriptions/{created['id']}"
        self.job = api.define(self.cube, f"SELECT sum(CAST(x AS INTEGER)) AS total FROM {self.table}")
        api.finish(self.job)

    def change(self, value):
        self.api.put_batch(self.table, 0, pa.table({"x": [value]}))
        return self.api.cube(self.cube, **WAIT)

    def messages(self, state=None):
        items = ok(self.api.get(f"{self.path}/messages"))["items"]
        return [message for message in items if state in (None, message["state"])]


def test_each_event_arrives_signed(api, receiver):
    watched = Watched(api, receiver, ["job.succeeded", "job.failed", "cube.refreshed"])
    api.new_cube(f"SELECT count(*) AS n FROM {watched.table}")
    failed = watched.change("seven")
    received = [receiver.next() for _ in range(3)]
    assert all(each.is_signed_with(watched.secret) for each in received)
    names = {"job": watched.job, "cube": watched.cube}
    assert {each.event["type"]: each.event["data"] for each in received} == {
        "job.succeeded": names | {"rows": 1},
        "cube.refreshed": names | {"rows": 1, "version": 1, "refresh": "full"},
        "job.failed": names | {"job": failed["last_job"], "error": api.job(failed["last_job"])["error"]},
    }
    eventually(lambda: len(watched.messages("delivered")) == 3)
    assert len(watched.messages()) == 3 and receiver.requests.empty()


def test_a_one_off_job_is_told_of_until_the_subscription_is_deleted(api, receiver):
    sql = f"SELECT count(*) FROM {api.new_table(pa.table({'x': [1]}))}"
    path = f"/v1/subscriptions/{ok(api.post('/v1/subscriptions', json={'url': receiver.url}))['id']}"
    job = api.run(sql)
    eventually(lambda: receiver.next().event["data"] == {"job": job, "cube": None, "rows": 1})
    ok(api.delete(path))
    detail(api.get(f"{path}/messages"), 404)


def test_a_redirect_is_not_followed_but_tried_again_with_the_same_id(api, receiver):
    receiver.replies = [(307, {"location": "/elsewhere", "retry-after": "2"})]
    watched = Watched(api, receiver)
    first = receiver.next()
    eventually(lambda: "Redirects are not followed" in (watched.messages()[0]["detail"] or ""))
    second = receiver.next()
    assert (second.path, second.body) == ("/hook", first.body)
    assert second.headers["webhook-id"] == first.headers["webhook-id"]
    assert second.headers["webhook-timestamp"] > first.headers["webhook-timestamp"]
    assert second.time - first.time >= 2 and second.is_signed_with(watched.secret)
    assert eventually(lambda: watched.messages("delivered"))[0]["attempts"] == 2


def test_a_410_disables_the_subscription_until_it_is_enabled(api, receiver):
    receiver.replies = [(410, {})]
    watched = Watched(api, receiver)
    [message] = eventually(lambda: watched.messages("failed"))
    watched.change("2")
    assert len(watched.messages()) == 1 and not ok(api.get(watched.path))["enabled"]
    retry = f"{watched.path}/messages/{message['id']}/retry"
    assert "disabled" in detail(api.post(retry), 409)
    ok(api.patch(watched.path, json={"enabled": True}))
    new = ok(api.post(f"{watched.path}/rotate"))["secret"]
    ok(api.post(retry))
    _, again = receiver.next(), receiver.next()
    assert again.headers["webhook-id"] == message["id"]
    assert again.is_signed_with(new) and again.is_signed_with(watched.secret)


def test_a_slow_receiver_holds_up_no_other(embedded, receiver):
    receiver.open.clear()
    slow = Watched(embedded.api, receiver)
    receiver.next()
    with Receiver() as quick:
        Watched(embedded.api, quick)
        quick.next()
    assert [(each["state"], each["detail"]) for each in slow.messages()] == [("pending", None)]
    receiver.open.set()
    eventually(lambda: slow.messages("delivered"))


def test_a_host_that_is_not_listed_is_refused(embedded, receiver):
    url = receiver.url.replace(HOST, "localhost")
    assert "CUBEMILL_WEBHOOK_HOSTS" in detail(embedded.api.post("/v1/subscriptions", json={"url": url}), 403)


def test_hosts_are_matched_whole():
    """Only text is judged here. Nothing is sent."""
    listed = ["Hooks.test", "*.corp.test", "port.test:8443", "[::1]"]
    check_entries(listed)
    for url in ("https://HOOKS.test:1/a", "http://a.b.corp.test", "https://port.test:8443", "http://[::1]:9"):
        allowed_url(url, listed)
    others = ("hooks.test.b.test", "myhooks.test", "hooks.test@b.test", "b.test#@hooks.test", "corp.test")
    for host in (*others, "mycorp.test", "port.test"):
        with pytest.raises(HostNotAllowed):
            allowed_url(f"https://{host}/", listed)
    for url in (
        "hooks.test",
        "ftp://hooks.test",
        "https://",
        "https://hooks.test:x",
        "http://hooks.test:99999",
    ):
        with pytest.raises(InvalidRequest):
            allowed_url(url, listed)
    with pytest.raises(CubemillError, match="no scheme"):
        check_entries(["https://hooks.test"])


@pytest.fixture
def outbox(tmp_path, receiver):
    """A catalog that holds one message, for senders in this process."""
    config = Settings(home=tmp_path, webhook_hosts=[HOST], lease_seconds=1).config()
    with closing(Catalog(config.database_url)) as catalog:
        migrate(catalog)
        with catalog.write() as session:
            common = {"id": "s", "created_at": now()}
            session.add(
                SubscriptionRow(url=receiver.url, events="", enabled=True, secret=new_secret(), **common)
            )
            message = {"type": "", "body": "{}", "state": "pending", "attempts": 0, "next_attempt_at": now()}
            session.add(MessageRow(subscription_id="s", **message, **common))
        yield SimpleNamespace(config=config, catalog=catalog)


def send_until_finished(runtime):
    senders = [sender.Sender(runtime, threading.Event()) for _ in range(2)]

    def finished():
        for each in senders:
            each.send_due()
        with runtime.catalog.read() as session:
            return session.scalar(sa.select(MessageRow).where(MessageRow.state != "pending"))

    return eventually(finished)


def test_senders_share_the_attempts_and_give_up_after_the_last(outbox, receiver, monkeypatch):
    monkeypatch.setattr(sender, "PAUSES", (0.05, 0.3))
    receiver.replies = [(500, {})] * 9
    message = send_until_finished(outbox)
    assert (message.state, message.attempts, message.status) == ("failed", 3, 500)
    times = [receiver.next().time for _ in range(3)]
    assert times[2] - times[1] >= 0.3 and receiver.requests.empty()


def test_a_receiver_that_never_answers_is_given_up(outbox, receiver, monkeypatch):
    monkeypatch.setattr(sender, "PAUSES", ())
    monkeypatch.setattr(sender, "ANSWER_SECONDS", 0.2)
    receiver.open.clear()
    assert "did not answer" in send_until_finished(outbox).detail


def test_a_message_whose_sender_died_is_sent_by_another(outbox, receiver, monkeypatch):
    monkeypatch.setattr(sender, "ANSWER_SECONDS", 1)
    assert sender.Sender(outbox, threading.Event())._claim("s")
    message = send_until_finished(outbox)
    assert (message.state, message.attempts, receiver.requests.qsize()) == ("delivered", 2, 1)


def test_a_host_taken_off_the_list_is_sent_nothing(outbox, receiver, monkeypatch):
    monkeypatch.setattr(sender, "PAUSES", ())
    outbox.config = replace(outbox.config, webhook_hosts=())
    assert "CUBEMILL_WEBHOOK_HOSTS" in send_until_finished(outbox).detail
    assert receiver.requests.empty()


def test_old_logs_are_forgotten_but_not_ids_or_messages_still_to_send(outbox):
    def counts_after(*limits):
        with outbox.catalog.write() as session:
            webhooks.delete_old(session, *limits)
            return [session.query(model).count() for model in (DeliveryRow, ReceiptRow, MessageRow)]

    past = now() - timedelta(hours=1)
    with outbox.catalog.write() as session:
        session.add(WebhookRow(id="w", table_name="t", prefix="", suffix="", secret="", created_at=now()))
        session.flush()
        common = {"webhook_id": "w", "message_id": "m", "received_at": now()}
        session.add_all(
            [ReceiptRow(**common), DeliveryRow(id="d", state="", status=200, changes="", **common)]
        )
    assert counts_after(past, past) == [1, 1, 1]
    assert counts_after(now(), past) == [0, 1, 1]
    send_until_finished(outbox)
    assert counts_after(now(), now()) == [0, 0, 0]
