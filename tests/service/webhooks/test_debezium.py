"""A webhook takes Debezium's change events, with the secret as a bearer token."""

import base64
import json
from datetime import UTC, date, datetime, time
from decimal import Decimal
from itertools import count

from tests.support.client import detail, ok, unique

_sent_at = count(1_700_000_000_000)


class Sink:
    def __init__(self, api, **settings):
        self.api, self.table = api, unique("t")
        api.configure(self.table, **settings)
        self.hook = ok(api.post("/v1/webhooks", json={"table": self.table}))

    def post(self, body, token=None):
        headers = {"Authorization": f"Bearer {token or self.hook['secret']}"}
        return self.api.post(
            f"/v1/webhooks/{self.hook['id']}/events", content=json.dumps(body), headers=headers
        )

    def send(self, *bodies):
        return [ok(self.post(body))["state"] for body in bodies]

    def rows(self, columns):
        return self.api.query(f"SELECT {columns} FROM {self.table} ORDER BY id")


def event(op, lsn, before=None, after=None, table="orders"):
    source = {"connector": "postgresql", "db": "shop", "schema": "public", "table": table, "lsn": lsn}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": next(_sent_at)}


def history():
    return [
        event("r", 10, after={"id": 1, "v": 1}),
        event("c", 20, after={"id": 2, "v": 2}),
        event("u", 30, after={"id": 1, "v": 3}),
        event("u", 40, after={"id": 1, "v": 1}),
        event("d", 50, before={"id": 2, "v": None}),
        event("u", 60, before={"id": 9, "v": 0}, after={"id": 3, "v": 4}),
    ]


def test_a_redelivery_changes_nothing(api):
    sink = Sink(api, key="id")
    assert sink.send(event("c", 5, after={"id": 9, "v": 0}), *history()) == ["applied"] * 7
    version = ok(api.get(f"/v1/tables/{sink.table}"))["version"]
    assert sink.send(*history()[1:3], history()) == ["duplicate"] * 3
    notices = [None, {"schema": None, "payload": None}, {"ts_ms": 1}, {"status": "BEGIN", "id": "7:1"}]
    assert sink.send(*notices) == ["ignored"] * 4
    assert ok(api.get(f"/v1/tables/{sink.table}"))["version"] == version

    assert sink.send([history()[1], None, event("c", 70, after={"id": 4, "v": 5})]) == ["applied"]
    assert sink.rows("id, v") == [(1, 1), (3, 4), (4, 5)]


def test_the_logs_position_orders_events_that_come_late(api):
    sink = Sink(api, key="id", sequence_by="__lsn")
    sink.send(*reversed(history()))
    assert sink.rows("id, v, __lsn") == [(1, 1, 40), (3, 4, 60)]


def test_the_schema_gives_the_values_their_types(api):
    def encoded(unscaled):
        return base64.b64encode(unscaled.to_bytes(12, "big", signed=True)).decode()

    money = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    zoned = {"type": "string", "name": "io.debezium.time.ZonedTimestamp"}
    clock = {"type": "int64", "name": "io.debezium.time.MicroTimestamp"}
    columns = {
        "id": ({"type": "int32"}, 1, 1),
        "zip": ({"type": "string"}, "2025-01-01", "2025-01-01"),
        "country": ({"type": "string"}, "NA", "NA"),
        "amount": ({"type": "bytes", **money}, encoded(-(10**22) - 5), Decimal("-100000000000000000000.05")),
        "rate": (
            {"name": "io.debezium.data.VariableScaleDecimal"},
            {"scale": 3, "value": encoded(1250)},
            1.25,
        ),
        "day": ({"type": "int32", "name": "io.debezium.time.Date"}, -1, date(1969, 12, 31)),
        "made": (clock, 86_400_000_007, datetime(1970, 1, 2, 0, 0, 0, 7)),
        "sent": (
            {**clock, "name": "io.debezium.time.Timestamp"},
            -1,
            datetime(1969, 12, 31, 23, 59, 59, 999000),
        ),
        "opens": ({**clock, "name": "io.debezium.time.MicroTime"}, 3_600_000_000, time(1)),
        "paid": (zoned, "2025-03-01T10:00:00.5Z", datetime(2025, 3, 1, 10, 0, 0, 500000, UTC)),
        "note": ({"type": "string"}, None, None),
    }
    fields = [{"field": name, **field} for name, (field, _, _) in columns.items()]
    schema = {"type": "struct", "fields": [{"field": part, "fields": fields} for part in ("before", "after")]}
    row, sink = {name: sent for name, (_, sent, _) in columns.items()}, Sink(api, key="id")
    events = [event("c", 1, after=row), event("c", 2, after=row | {"id": 2}), event("d", 3, row | {"id": 2})]
    sink.send(*({"schema": schema, "payload": each} for each in events))
    assert sink.rows(", ".join(columns)) == [tuple(read for _, _, read in columns.values())]


def test_without_a_schema_the_table_gives_the_types(api):
    sink = Sink(api, key="id", sequence_by="ver", types={"day": "date", "amount": "decimal(20,2)"})
    first = {"id": 1, "ver": 1, "day": 20_000, "amount": "123456789012345678.91", "note": "long"}
    unchanged = first | {"ver": 2, "note": "__debezium_unavailable_value"}
    sink.send(event("u", 2, first, unchanged), event("c", 1, after=first))
    expected = (2, date(2024, 10, 4), Decimal("123456789012345678.91"), "long")
    assert sink.rows("ver, day, amount, note") == [expected]
    sink.send(event("d", 3, before=first | {"ver": 2}))
    assert sink.rows("id") == []


def test_an_event_that_would_make_the_table_wrong_is_refused(api):
    sink, row = Sink(api, key="id", sequence_by="ver"), {"id": 1, "ver": 1, "note": "a"}
    sink.send(event("c", 1, after=row))
    for body, cause in [
        (event("u", 2, after=row | {"note": "__debezium_unavailable_value"}), "placeholder"),
        (event("d", 2, before={"id": 1, "ver": 0, "note": None}), "REPLICA IDENTITY"),
        (event("d", 2), "before: "),
        (event("t", 2), "truncated"),
        (event("x", 2, after=row), "op: 'x'"),
        (event("c", 2, after=row, table="users"), "'shop.public.users'"),
        (event("c", 2, after={"ver": 2}), "no value for 'id'"),
    ]:
        assert cause in detail(sink.post(body), 422)
    assert "bearer token" in detail(sink.post(event("c", 2, after=row), token="wrong"), 401)
    assert ok(api.get(f"/v1/tables/{sink.table}"))["version"] == 1
    assert "needs a `key`" in detail(Sink(api).post(event("c", 1, after=row)), 422)
