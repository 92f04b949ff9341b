import json
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from cubemill.catalog.webhooks import UNAUTHORIZED_KEPT
from tests.support.client import WAIT, detail, ok, unique
from tests.support.hooks import Sender, signature
from tests.support.sales import cells, cube_sql, expected_cells, sales

ONE = [{"x": 1}]
EVENT = json.dumps({"batch": "b", "rows": ONE}).encode()


def test_rows_a_source_and_a_delete_reach_the_cube(deployment, api):
    sender, source = Sender(api), deployment.imports / f"{unique('sales')}.csv"
    first = sender.put("first", sales(1).to_pylist())
    assert first["changes"] == [{"batch": "first", "action": "put", "rows": 400, "version": 1}]
    cube = api.new_cube(cube_sql(sender.table))
    source.write_text("region,shop,amount\nwest,1,5\n")
    ok(sender.send({"batch": "by source", "source": str(source)}))
    sender.put("first", sales(2).to_pylist())
    assert sender.batches() == {"first": 400, "by source": 1}
    assert sender.delete("by source")["changes"][0]["version"] == 4
    assert api.cube(cube, **WAIT)["fresh"]
    assert cells(api, f"/v1/cubes/{cube}") == expected_cells(sales(2))
    assert [each["changes"][0]["version"] for each in sender.log()] == [4, 3, 2, 1]


def test_a_repeated_id_does_nothing_whatever_came_in_between(api):
    sender = Sender(api)
    assert sender.delete("b", id="early")["state"] == "ignored"
    sender.put("b", ONE, id="first")
    sender.put("b", ONE * 2)
    assert sender.put("b", ONE, id="first")["state"] == "duplicate"
    assert sender.delete("b", id="early")["state"] == "duplicate"
    assert sender.batches() == {"b": 2}
    sender.delete("b")
    sender.put("b", ONE, id="first")
    assert sender.batches() == {}


def test_equal_rows_count_twice_under_another_name_or_through_another_webhook(api):
    sender = Sender(api)
    sender.put("a", ONE, id="1")
    sender.put("b", ONE, id="2")
    Sender(api, sender.table).put("c", ONE, id="1")
    assert api.query(f"SELECT count(*) FROM {sender.table}") == [(3,)]


def test_of_racing_repeats_one_is_applied(api):
    sender = Sender(api)
    with ThreadPoolExecutor(6) as threads:
        replies = list(threads.map(lambda n: sender.put(str(n), ONE, id="same"), range(6)))
    assert sorted(reply["state"] for reply in replies) == ["applied", *["duplicate"] * 5]
    assert len(sender.batches()) == 1


def test_what_was_acknowledged_outlasts_a_kill(embedded):
    sender = Sender(embedded.api)
    sender.put("b", ONE, id="kept")
    embedded.server.kill()
    embedded.server.start()
    assert sender.put("b", ONE * 2, id="kept")["state"] == "duplicate"
    assert sender.batches() == {"b": 1}


def test_a_refused_event_changes_nothing_and_its_id_can_be_used_again(api):
    sender = Sender(api)
    sender.put("a", ONE)
    assert "'x'" in detail(sender.send({"batch": "b", "rows": [{"x": "seven"}]}, id="again"), 422)
    [entry, _] = sender.log()
    assert (entry["state"], entry["status"], entry["message_id"]) == ("refused", 422, "again")
    assert "'x'" in entry["detail"] and sender.batches() == {"a": 1}
    assert sender.put("b", ONE, id="again")["state"] == "applied"


def test_a_request_that_is_not_properly_signed_is_a_401(embedded):
    sender = Sender(embedded.api)
    good = sender.headers(EVENT)
    for headers, cause in [
        ({}, "not signed"),
        (sender.headers(EVENT, secret=Sender(embedded.api).secret), "No signature matches"),
        (sender.headers(EVENT + b" "), "No signature matches"),
        (good | {"webhook-id": "another"}, "No signature matches"),
        (good | {"webhook-signature": "v1"}, "No signature matches"),
        (good | {"webhook-signature": b"v1,\xff"}, "No signature matches"),
        (good | {"webhook-timestamp": "nan"}, "whole seconds"),
        (sender.headers(EVENT, age=400), "s old"),
        (sender.headers(EVENT, age=-400), "in the future"),
        (sender.headers(EVENT, id="x" * 257), "at most 256"),
        ({"authorization": embedded.api.headers["authorization"]}, "not this webhook's secret"),
        ({"authorization": f"Bearer {sender.secret}"}, "only for S3 events"),
    ]:
        assert cause in detail(sender.post(EVENT, headers), 401)
        assert cause in sender.log()[0]["detail"]
    detail(embedded.api.get(f"/v1/tables/{sender.table}"), 404)
    ok(sender.post(EVENT, good))
    # A forged repeat must not learn that the id is known.
    detail(sender.post(EVENT + b" ", good), 401)


def test_strangers_cannot_fill_the_log(embedded):
    sender = Sender(embedded.api)
    sender.put("b", ONE)
    for _ in range(UNAUTHORIZED_KEPT + 3):
        embedded.api.post(sender.url)
    assert [each["status"] for each in sender.log()] == [401] * UNAUTHORIZED_KEPT + [200]


def test_any_of_several_signatures_may_match(embedded):
    sender = Sender(embedded.api)
    headers = sender.headers(EVENT)
    other = signature(sender.secret, "other", 0, EVENT)
    headers["webhook-signature"] = f"v1a,AAAA {other} {headers['webhook-signature']}"
    assert ok(sender.post(EVENT, headers))["state"] == "applied"


def test_an_old_secret_works_until_the_overlap_ends(api):
    sender = Sender(api)
    second = ok(api.post(f"{sender.path}/rotate"))
    assert second["old_secret_expires_at"]
    sender.put("a", ONE)
    sender.put("b", ONE, secret=second["secret"])
    third = ok(api.post(f"{sender.path}/rotate", json={"overlap_seconds": 0.05}))
    time.sleep(0.1)
    for secret in (sender.secret, second["secret"]):
        detail(sender.send(EVENT, secret=secret), 401)
    sender.put("c", ONE, secret=third["secret"])
    assert ok(api.get(sender.path))["old_secret_expires_at"] is None
    assert "whsec_" not in api.get(sender.path).text + api.get("/v1/webhooks").text


@pytest.mark.parametrize(
    ("event", "status", "cause"),
    [
        (b"", 422, "not valid JSON"),
        (b'{"batch": "b", "rows": [{"x": 1}', 422, "not valid JSON"),
        (b'{"batch": "\xff", "delete": true}', 422, "not valid JSON"),
        (b'{"batch": "\\ud800", "delete": true}', 422, "not valid JSON"),
        ([], 422, "object"),
        ({"rows": ONE}, 422, "batch"),
        ({"batch": "", "rows": ONE}, 422, "batch"),
        ({"batch": "a\0", "rows": ONE}, 422, "control characters"),
        ({"batch": "é" * 600, "rows": ONE}, 422, "1024 bytes"),
        ({"batch": "b"}, 422, "exactly one"),
        ({"batch": "b", "delete": False}, 422, "exactly one"),
        ({"batch": "b", "delete": "no"}, 422, "delete"),
        ({"batch": "b", "rows": ONE, "delete": True}, 422, "exactly one"),
        ({"batch": "b", "rows": [1]}, 422, "rows.0"),
        ({"batch": "b", "rows": ONE, "table": "other"}, 422, "no such field"),
        ({"batch": "b", "rows": ONE, "a\0": 1}, 422, "no such field"),
        ({"batch": "b", "source": "../outside.csv"}, 403, "import root"),
        ({"Records": [{"s3": {}}]}, 422, "Records.0.s3.bucket"),
    ],
)
def test_a_bad_event_is_explained(api, event, status, cause):
    sender = Sender(api)
    assert cause in detail(sender.send(event), status)
    assert [each["status"] for each in sender.log()] == [status]


def test_numbers_keep_their_digits_and_a_large_body_is_taken(embedded):
    sender = Sender(embedded.api)
    embedded.api.configure(sender.table, types={"price": "DECIMAL(30,2)"})
    row = b'{"id": 9007199254740993, "price": 12345678901234567890.12}'
    ok(sender.send(b'{"batch": "b", "rows": [%s]}' % b",".join([row] * 20_000)))
    found = embedded.api.query(f"SELECT id, price, count(*) FROM {sender.table} GROUP BY ALL")
    assert found == [(9007199254740993, Decimal("12345678901234567890.12"), 20_000)]


def test_a_deleted_webhook_takes_nothing_and_leaves_its_table(api):
    sender = Sender(api)
    sender.put("a", ONE)
    ok(api.delete(sender.path))
    assert "no webhook" in detail(sender.send(EVENT), 404)
    assert sender.batches() == {"a": 1}


def test_the_readers_notes_are_in_the_reply_and_the_log(embedded):
    sender = Sender(embedded.api)
    assert "kept as JSON text" in sender.put("b", [{"x": {"nested": 1}}])["detail"]
    assert "kept as JSON text" in sender.log()[0]["detail"]


def test_rows_upsert_and_delete_on_a_table_with_a_key(api):
    sender = Sender(api)
    api.configure(sender.table, key="id")
    sender.put("a", [{"id": "p", "v": 1}, {"id": "q", "v": 2}])
    sender.put("b", [{"id": "p", "v": 4}, {"id": "q", "_deleted": True}], id="b")
    sender.put("c", [])
    assert api.query(f"SELECT id, v FROM {sender.table}") == [("p", 4)]
    sender.delete("b")
    assert sorted(api.query(f"SELECT id, v FROM {sender.table}")) == [("p", 1), ("q", 2)]
