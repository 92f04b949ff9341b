"""Turn change events into a keyed table's rows: an upsert for each, with `_deleted` for a delete."""

import base64
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.options import ColumnOptions, ReadingOptions
from cubemill.engine.metadata.tables import Column
from cubemill.engine.sql_types import UNKNOWN, common_type
from cubemill.engine.upserts.keyed_rows import DELETED
from cubemill.service.webhooks.inbound.debezium import Number, Row, RowChange
from cubemill.service.webhooks.inbound.debezium_values import decoded, sql_type

_UNAVAILABLE = "__debezium_unavailable_value"
_PLACEHOLDERS = (_UNAVAILABLE, base64.b64encode(_UNAVAILABLE.encode()).decode(), [_UNAVAILABLE])
"""What Postgres's connector sends for a large text, blob or array that an update left alone."""
_FULL_ROWS = "Have the source send whole rows: in Postgres, set the table's REPLICA IDENTITY to FULL."
_DAY_NUMBER = {"name": "io.debezium.time.Date"}


class ChangeReader:
    def __init__(self, settings: TableSettings, columns: Sequence[Column]) -> None:
        self._settings, self._key = settings, {name.lower() for name in settings.key}
        self._declared = {name.lower(): kind for name, kind in settings.types.items()}
        self._types = {column.name.lower(): column.type for column in columns} | self._declared

    def json(self, changes: Sequence[RowChange]) -> bytes:
        try:
            return _dumped([row for change in changes for row in self._rows(change)]).encode()
        except RecursionError:
            raise InvalidFile("The event's values are nested too deeply.") from None

    def options(self, changes: Sequence[RowChange]) -> ReadingOptions:
        """Read each column as the schema's type, unless the table declares one, or holds an unrelated one."""
        columns = {}
        for name, field in (each for change in changes for each in change.fields.items()):
            kind, known = sql_type(field), self._types.get(name.lower(), UNKNOWN)
            if kind and name.lower() not in self._declared and common_type(known, kind):
                # A database's text is never a word for NULL.
                columns[name] = ColumnOptions(type=kind, nulls=())
        return ReadingOptions(columns=columns)

    def _rows(self, change: RowChange) -> Iterator[Row]:
        before = self._decoded(change, change.before)
        if change.is_delete:
            yield self._tombstone(change, before, before)
            return
        after = self._decoded(change, _completed(change))
        old_key = {name: value for name, value in before.items() if name.lower() in self._key}
        is_known = len(old_key) == len(self._key) and None not in old_key.values()
        if is_known and any(after.get(name) != value for name, value in old_key.items()):
            yield self._tombstone(change, after | old_key, after)
        yield after | self._sequence(change, after) | {DELETED: False}

    def _tombstone(self, change: RowChange, row: Row, version: Row) -> Row:
        """It has every column, as other rows do, and no more of the deleted values than it needs."""
        key = {name: value if name.lower() in self._key else None for name, value in row.items()}
        return key | self._sequence(change, version) | {DELETED: True}

    def _decoded(self, change: RowChange, row: Row) -> dict[str, Any]:
        def field(name: str) -> Row:
            return change.fields.get(name) or (_DAY_NUMBER if self._types.get(name.lower()) == "DATE" else {})

        return {name: decoded(name, value, field(name)) for name, value in row.items()}

    def _sequence(self, change: RowChange, row: Row) -> dict[str, Any]:
        """The value of `sequence_by`: the row's own column, or else the field of that name in `source`."""
        if not (wanted := self._settings.sequence_by):
            return {}
        own = next((name for name in row if name.lower() == wanted.lower()), None)
        value = row[own] if own else _position(change, re.sub(r"^_*(source[_.])?", "", wanted.lower()))
        # Postgres's connector fills the columns that a delete lacks with NULL, 0 or empty text.
        has_values = any(each for name, each in change.before.items() if name.lower() not in self._key)
        if change.is_delete and (value is None or (own and not has_values)):
            raise InvalidFile(
                f"The delete has no value for {wanted!r}, the table's `sequence_by`. {_FULL_ROWS} "
                "Or order by the log's position, such as `__lsn`."
            )
        return {own or wanted: value}


def _completed(change: RowChange) -> Row:
    """The row after the change, with the values that the connector left out taken from the one before."""
    row = dict(change.after)
    for name in [name for name, value in row.items() if value in _PLACEHOLDERS]:
        row[name] = change.before.get(name)
        if row[name] is None or row[name] in _PLACEHOLDERS:
            raise InvalidFile(
                f"The event has a placeholder for the unchanged value of {name!r}. {_FULL_ROWS}"
            )
    return row


def _position(change: RowChange, field: str) -> Any:
    value = change.source.get(field, change.envelope.get(field))
    if field == "pos" and type(value) is int:
        # MySQL's position starts again in each file of its log.
        file = re.search(r"[0-9]{1,9}$", str(change.source.get("file")))
        return (int(file[0]) << 32) + value if file else value
    # Oracle's is a number in quotes, which as text would sort wrongly.
    return int(value) if field.endswith("scn") and re.fullmatch(r"[0-9]{1,38}", str(value)) else value


def _dumped(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(name)}:{_dumped(each)}" for name, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_dumped, value)) + "]"
    return value if isinstance(value, Number) else json.dumps(value)
