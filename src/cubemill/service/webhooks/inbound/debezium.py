"""Read Debezium's change events, with or without their schema, as its HTTP sink sends them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cubemill.engine.errors import InvalidFile

Row = Mapping[str, Any]

UNNAMED = "unnamed"
"""Stands for the source table of an event that does not give it."""

_ROW_OPERATIONS = ("c", "r", "u", "d")
_UNSTABLE = ("version", "sequence")
"""These fields of `source` may differ when a connector restarts and sends an event again."""
_POSITIONS = ("lsn", "pos", "scn", "change_lsn", "ts_ms")
_NOTICES = ({"ddl"}, {"tableChanges"}, {"status", "id"})
"""Fields that tell a change of schema, or a transaction's start or end."""


class Number(str):
    """A JSON number as it was written, so that it keeps every digit."""


@dataclass(frozen=True)
class RowChange:
    envelope: Mapping[str, Any]
    fields: Mapping[str, Mapping[str, Any]]
    """By column, its schema. Empty if the event has none."""

    @property
    def is_delete(self) -> bool:
        return bool(self.envelope["op"] == "d")

    @property
    def before(self) -> Row:
        return self.envelope.get("before") or {}

    @property
    def after(self) -> Row:
        return self.envelope.get("after") or {}

    @property
    def source(self) -> Mapping[str, Any]:
        return self.envelope.get("source") or {}

    @property
    def source_table(self) -> str:
        parts = (self.source.get(part) for part in ("db", "schema", "table"))
        name = ".".join(part for part in parts if isinstance(part, str) and part)
        return "".join(each for each in name[:200] if each.isprintable() and each != "/") or UNNAMED

    @cached_property
    def id(self) -> str:
        """The same for a redelivery. The envelope's own time is that of sending, so it is a last resort."""
        source = {name: value for name, value in self.source.items() if name not in _UNSTABLE}
        has_position = any(source.get(name) is not None for name in _POSITIONS)
        sent_at = None if has_position else self.envelope.get("ts_ms")
        content = [self.envelope["op"], self.before, self.after, source, sent_at]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class DebeziumEvent:
    changes: tuple[RowChange, ...]
    """Tombstones, heartbeats and other notices are left out."""


def parse(body: bytes) -> DebeziumEvent | None:
    """None if the body is not Debezium's. It may be one event, or an array of them."""
    try:
        content = json.loads(body, parse_float=Number)
    except (ValueError, RecursionError):
        return None
    messages = [_unwrapped(each) for each in (content if isinstance(content, list) else [content])]
    if not messages or not all(_is_change(payload) or _is_notice(payload) for payload, _ in messages):
        return None
    changes = (_row_change(payload, schema) for payload, schema in messages if not _is_notice(payload))
    return DebeziumEvent(tuple(changes))


def _unwrapped(message: Any) -> tuple[Any, Any]:
    if isinstance(message, dict) and "payload" in message and message.keys() <= {"schema", "payload"}:
        return message["payload"], message.get("schema")
    return message, None


def _is_change(payload: Any) -> bool:
    return isinstance(payload, dict) and "op" in payload


def _is_notice(payload: Any) -> bool:
    if not isinstance(payload, dict):
        return payload is None
    if "op" in payload:
        return bool(payload["op"] == "m")
    is_heartbeat = "ts_ms" in payload and payload.keys() <= {"ts_ms", "ts_us", "ts_ns"}
    is_of_schema_or_transaction = payload.get("status", "BEGIN") in ("BEGIN", "END") and any(
        payload.keys() >= fields for fields in _NOTICES
    )
    return is_heartbeat or is_of_schema_or_transaction


def _row_change(payload: Mapping[str, Any], schema: Any) -> RowChange:
    if (operation := payload["op"]) == "t":
        raise InvalidFile(
            "The source table was truncated, which a webhook does not copy. Delete the table's batches, "
            "and keep `t` in the connector's `skipped.operations`."
        )
    if operation not in _ROW_OPERATIONS:
        raise InvalidFile(f"op: {str(operation)[:20]!r} is not one of Debezium's operations on a row.")
    needed = "before" if operation == "d" else "after"
    for part in ("before", "after", "source"):
        value = payload.get(part)
        if not isinstance(value, dict | None) or (part == needed and not value):
            raise InvalidFile(f"{part}: An event with the `op` {operation!r} needs an object here.")
    return RowChange(payload, _fields(_fields(schema).get(needed)))


def _fields(struct: Any) -> dict[str, Mapping[str, Any]]:
    fields = struct.get("fields") if isinstance(struct, dict) else None
    listed = fields if isinstance(fields, list) else []
    return {str(each.get("field")): each for each in listed if isinstance(each, dict)}
