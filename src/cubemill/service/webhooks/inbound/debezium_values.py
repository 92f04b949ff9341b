"""Decode the values of a change event by its schema: a date comes as a day's number, a decimal as base64."""

import base64
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import shown
from cubemill.engine.sql_types import MAX_DIGITS
from cubemill.service.webhooks.inbound.debezium import Number

_EPOCH = datetime(1970, 1, 1)
_DAY = 86_400

_PLAIN = {
    "boolean": "BOOLEAN",
    "string": "VARCHAR",
    "bytes": "VARCHAR",
    **dict.fromkeys(("int8", "int16", "int32", "int64"), "BIGINT"),
    **dict.fromkeys(("float", "double", "float32", "float64"), "DOUBLE"),
}
# By the last part of a logical type's name: the SQL type, and the digits of a second that its unit has.
_CLOCKS = {
    "Timestamp": ("TIMESTAMP", 3),
    "MicroTimestamp": ("TIMESTAMP", 6),
    "NanoTimestamp": ("TIMESTAMP_NS", 9),
    "Time": ("TIME", 3),
    "MicroTime": ("TIME", 6),
    "NanoTime": ("TIME_NS", 9),
}
_OTHERS = {
    "Date": "DATE",
    "IsoDate": "DATE",
    "ZonedTimestamp": "TIMESTAMP WITH TIME ZONE",
    "VariableScaleDecimal": "DOUBLE",
}


def sql_type(field: Mapping[str, Any]) -> str | None:
    """None for an array or a struct, which is read as JSON is."""
    name = _logical_name(field)
    if name == "Decimal":
        scale = max(_parameter(field, "scale", 0), 0)
        precision = min(_parameter(field, "connect.decimal.precision", MAX_DIGITS), MAX_DIGITS)
        return f"DECIMAL({max(precision, scale)},{scale})"
    return _CLOCKS[name][0] if name in _CLOCKS else _OTHERS.get(name) or _PLAIN.get(str(field.get("type")))


def decoded(column: str, value: Any, field: Mapping[str, Any]) -> Any:
    """The value as it would be written in a JSON file."""
    name = _logical_name(field)
    try:
        if value is None or isinstance(value, Number):
            return value
        if name == "Decimal" and isinstance(value, str):
            return _decimal(value, _parameter(field, "scale", 0))
        if name == "VariableScaleDecimal":
            return _decimal(value["value"], value["scale"])
        if name == "Date" and type(value) is int:
            return (date(1970, 1, 1) + timedelta(days=value)).isoformat()
        if name in _CLOCKS and type(value) is int:
            return _clock(value, *_CLOCKS[name])
        return value.removesuffix("Z") if name == "IsoDate" else value
    except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError):
        raise InvalidFile(f"Column {column!r} has {shown(str(value))}, which is no valid {name}.") from None


def _logical_name(field: Mapping[str, Any]) -> str:
    name = str(field.get("name"))
    return name.rpartition(".")[2] if name.startswith(("io.debezium.", "org.apache.kafka.")) else ""


def _parameter(field: Mapping[str, Any], name: str, default: int) -> int:
    try:
        return int((field.get("parameters") or {}).get(name, default))
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise InvalidFile(f"The schema of column {field.get('field')!r} has no valid `{name}`.") from None


def _decimal(encoded: str, scale: int) -> Number:
    if abs(scale) > 1000:
        raise ValueError(scale)
    unscaled = int.from_bytes(base64.b64decode(encoded, validate=True), "big", signed=True)
    return Number(format(Decimal(f"{unscaled}e{-scale}"), "f"))


def _clock(value: int, kind: str, digits: int) -> str:
    seconds, fraction = divmod(value, 10**digits)
    moment = _EPOCH + timedelta(seconds=seconds)
    if kind.startswith("TIMESTAMP"):
        return f"{moment.isoformat(' ')}.{fraction:0{digits}}"
    if not 0 <= seconds < _DAY:
        raise ValueError(value)
    return f"{moment.time().isoformat()}.{fraction:0{digits}}"
