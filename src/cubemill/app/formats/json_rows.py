"""Rows as JSON values, in forms that lose no digit in a JavaScript client."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from typing import Any

import pyarrow as pa

from cubemill.app.formats.text import as_text, is_text
from cubemill.engine.metadata.tables import Column

LARGEST_EXACT = 2**53
WIDE_INTEGERS = ("HUGEINT", "UHUGEINT")


def json_rows(rows: pa.Table, columns: Sequence[Column]) -> list[tuple[Any, ...]]:
    lists = (_values(values, column.type) for values, column in zip(rows.columns, columns, strict=True))
    return list(zip(*lists, strict=True))


def _values(values: pa.ChunkedArray, sql_type: str) -> list[Any]:
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kind = values.type
    if is_text(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return list(values.to_pylist())
    if sql_type in WIDE_INTEGERS:
        return [value if value is None else _value(int(value)) for value in values.to_pylist()]
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return [_value(value) for value in values.to_pylist()]
    if pa.types.is_nested(kind):
        # A date that Python cannot hold makes the whole column text.
        with suppress(OverflowError, ValueError):
            return [_value(value) for value in values.to_pylist()]
    return list(as_text(values, sql_type).to_pylist())


def _value(value: object) -> object:
    match value:
        case None | str():
            return value
        case int():
            return value if abs(value) <= LARGEST_EXACT else str(value)
        case float() if math.isfinite(value):
            return value
        case float():
            return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
        case Decimal():
            return format(value, "f")
        case list() | tuple():
            return [_value(item) for item in value]
        case dict():
            return {key: _value(item) for key, item in value.items()}
        case date() | time():
            return value.isoformat()
        case bytes():
            return "".join(f"\\x{byte:02X}" for byte in value)
        case _:
            return str(value)
