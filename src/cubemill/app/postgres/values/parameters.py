"""Read the values that a client binds to a statement, from either format into Postgres's text."""

import re
import uuid
from decimal import Decimal

import numpy as np

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.protocol.frontend import Reader, decode_text
from cubemill.app.postgres.queries import Parameter
from cubemill.app.postgres.values import times
from cubemill.app.postgres.values.binary import NEGATIVE, NUMERIC_SPECIALS
from cubemill.app.postgres.values.columns import DAY, INFINITE_DATE, INFINITE_TIMESTAMP
from cubemill.app.postgres.values.text import float_text

MAX_NUMERIC_DIGITS = 1000
"""On each side of the point. Ten bytes could otherwise stand for a text of 131,072 digits."""

_BINARY_FAULT = "22P03"
_ELEMENT = re.compile(
    r'\s*+(?:"(?P<quoted>(?:[^"\\]|\\.)*+)"|(?P<bare>(?:\s*+(?:[^\s"\\{},]|\\.))++))\s*+(?P<next>,|\Z)',
    re.DOTALL | re.ASCII,
)


def decode(data: bytes | None, kind: PgType, is_binary: bool) -> Parameter:
    if data is None:
        return Parameter(kind, None)
    if not is_binary:
        text = decode_text(data)
        if kind in (pg.INT2VECTOR, pg.OIDVECTOR):
            return Parameter(kind, text.split())
        return Parameter(kind, _text_array(text) if kind.element else text)
    return Parameter(kind, _binary_array(data, kind.element) if kind.element else _binary_scalar(data, kind))


def _text_array(text: str) -> list[str | None]:
    malformed = PgError("22P02", f"{text[:100]!r} is not an array of one dimension, such as '{{1,2}}'.")
    braced = text.strip()
    if not (braced.startswith("{") and braced.endswith("}")):
        raise malformed
    inside, at = braced[1:-1], 0
    elements: list[str | None] = []
    has_more = bool(inside.strip())
    while has_more:
        if not (found := _ELEMENT.match(inside, at)):
            raise malformed
        is_null = (found["bare"] or "").upper() == "NULL"
        elements.append(None if is_null else re.sub(r"(?s)\\(.)", r"\1", found["bare"] or found["quoted"]))
        at, has_more = found.end(), bool(found["next"])
    return elements


def _binary_array(data: bytes, element: PgType) -> list[str | None]:
    reader = Reader(data, _BINARY_FAULT, "binary array")
    dimensions, _, oid = reader.signed(4), reader.signed(4), reader.unsigned(4)
    if dimensions not in (0, 1):
        raise PgError("0A000", "An array must have one dimension.")
    if oid != element.oid:
        raise PgError("42804", f"The array's elements have the type {oid}, and must be {element.sql_name}.")
    size, _ = (reader.unsigned(4), reader.signed(4)) if dimensions else (0, 0)
    items = [reader.sized() for _ in range(size)]
    reader.finish()
    return [None if item is None else _binary_scalar(item, element) for item in items]


def _binary_scalar(data: bytes, kind: PgType) -> str:
    reader = Reader(data, _BINARY_FAULT, f"binary {kind.sql_name}")
    text = _read(reader, kind)
    reader.finish()
    return text


def _read(reader: Reader, kind: PgType) -> str:
    match kind:
        case pg.BOOL:
            return "t" if reader.unsigned(1) else "f"
        case pg.INT2 | pg.INT4 | pg.INT8:
            return str(reader.signed(kind.length))
        case pg.FLOAT4 | pg.FLOAT8:
            return float_text(np.frombuffer(reader.take(kind.length), f">f{kind.length}")[0], 1e15)
        case pg.NUMERIC:
            return _numeric(reader)
        case pg.DATE:
            return times.date_text(_since_1970(reader, kind, times.POSTGRES_EPOCH, INFINITE_DATE))
        case pg.TIMESTAMP | pg.TIMESTAMPTZ:
            instant = _since_1970(reader, kind, times.POSTGRES_EPOCH * DAY, INFINITE_TIMESTAMP)
            return times.timestamp_text(instant, "UTC" if kind is pg.TIMESTAMPTZ else None)
        case pg.TIME:
            if not 0 <= (microseconds := reader.signed(8)) <= DAY:
                raise _out_of_range(kind)
            return times.time_text(microseconds)
        case pg.INTERVAL:
            microseconds, days, months = reader.signed(8), reader.signed(4), reader.signed(4)
            return times.interval_text(months, days, microseconds)
        case pg.UUID:
            return str(uuid.UUID(bytes=reader.take(16)))
        case pg.BYTEA:
            return "\\x" + reader.rest().hex()
        case pg.JSONB if reader.take(1) != b"\1":
            raise reader.malformed("has a version other than 1")
        case _ if kind in pg.OBJECT_IDS:
            return str(reader.unsigned(4))
        case _:
            return decode_text(reader.rest())


def _since_1970(reader: Reader, kind: PgType, epoch: int, infinity: int) -> int:
    ticks = reader.signed(kind.length)
    if ticks in (infinity, -infinity - 1):
        return ticks
    if ticks + epoch >= infinity:
        raise _out_of_range(kind)
    return ticks + epoch


def _numeric(reader: Reader) -> str:
    count, weight, sign, scale = reader.unsigned(2), reader.signed(2), reader.unsigned(2), reader.unsigned(2)
    for text, code in NUMERIC_SPECIALS.items():
        if sign == code:
            return text
    if max(4 * weight, scale, 2 * count) > MAX_NUMERIC_DIGITS:
        raise PgError("22003", f"A numeric may have {MAX_NUMERIC_DIGITS:,} digits on each side of its point.")
    groups = [reader.unsigned(2) for _ in range(count)]
    if sign not in (0, NEGATIVE) or any(group > 9999 for group in groups):
        raise reader.malformed("has a sign or a digit that is not valid")
    digits = "".join(f"{group:04}" for group in groups) or "0"
    return format(Decimal(f"{'-' if sign else ''}{digits}E{4 * (weight + 1 - count)}"), f".{scale}f")


def _out_of_range(kind: PgType) -> PgError:
    return PgError("22008", f"The value is out of the range of {kind.sql_name}.")
