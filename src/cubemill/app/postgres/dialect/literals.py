"""Read a constant's text as a type. Nothing that a client wrote reaches our SQL except through here."""

import json
import math
import re
import uuid
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from decimal import Decimal

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import time_input
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.system.object_names import object_id
from cubemill.app.postgres.dialect.values import INTEGERS, MOMENTS, Value, our_type, string, widest_scale
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.engine.sql_types import MAX_DIGITS

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_DECIMAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,6})?")
_NOT_FINITE = re.compile(r"nan|[-+]?inf(inity)?", re.IGNORECASE)
_ELEMENT = re.compile(r'\s*+(?:"((?:[^"\\]|\\.)*+)"\s*|((?:[^"\\{},]|\\.)++))(,|\Z)', re.DOTALL)
_BYTE_ESCAPE = re.compile(rb"\\(\\|[0-3][0-7]{2}|)")


def number(text: str, at: int, context: Context) -> Value:
    """A number as it is written in a query has the first of integer, bigint and numeric that holds it."""
    fitting = (kind for kind in (pg.INT4, pg.INT8) if _INTEGER.fullmatch(text) and _fits(int(text), kind))
    return literal(text, next(fitting, pg.NUMERIC), at, context)


def null(kind: PgType, at: int = 0) -> Value:
    sql = "NULL" if kind is pg.UNKNOWN else f"CAST(NULL AS {our_type(kind, 0)})"
    return Value(sql, kind, at, scale=0, is_constant=True)


def literal(text: str | Sequence[str | None] | None, kind: PgType, at: int, context: Context) -> Value:
    if text is None:
        return null(kind, at)
    try:
        if kind.element:
            texts = _elements(text, kind) if isinstance(text, str) else text
            return array([literal(each, kind.element, at, context) for each in texts], kind, at)
        if not isinstance(text, str) or "\0" in text:
            raise ValueError(text)
        return replace(_scalar(text, kind, context), at=at, is_constant=True)
    except PgError as error:
        error.position = at
        raise
    except (ValueError, OverflowError):
        state = "22007" if kind.category in "DT" else "22P02"
        raise PgError(state, f'invalid input syntax for type {kind.sql_name}: "{text[:100]}"', at) from None


def array(items: Sequence[Value], kind: PgType, at: int) -> Value:
    scale = widest_scale(*items)
    sql = f"CAST([{', '.join(each.sql for each in items)}] AS {our_type(kind, scale)})"
    return Value(sql, kind, at, scale, items=tuple(items))


def interval(text: str, unit: str | None = None) -> Value:
    months, days, microseconds = time_input.read_interval(text, unit)
    if max(abs(months), abs(days)) >= 2**31 or abs(microseconds) >= 2**63:
        raise ValueError(text)
    fields = {"months": months, "days": days, "microseconds": microseconds}
    text = " ".join(f"{amount} {name}" for name, amount in fields.items() if amount) or "0 days"
    return Value(f"CAST('{text}' AS INTERVAL)", pg.INTERVAL, is_constant=True, text=text)


def _scalar(text: str, kind: PgType, context: Context) -> Value:
    if kind in pg.STRINGS:
        text = text.rstrip(" ") if kind is pg.BPCHAR else text[:1] if kind is pg.CHAR else text
        return Value(string(text), kind, text=text)
    bare = text.strip()
    if kind in pg.OBJECT_IDS:
        found = int(bare) if _INTEGER.fullmatch(bare) else object_id(bare, kind, context.schema)
        return Value(f"({found})", kind, text=str(found))
    if kind in INTEGERS:
        return _integer(bare, kind)
    if kind.category == "N":
        return _fraction(bare, kind)
    if kind is pg.BOOL:
        return _boolean(bare.lower())
    if kind is pg.INTERVAL:
        return interval(text)
    if kind is pg.BYTEA:
        return Value(f"unhex('{_bytes(text).hex()}')", kind, text=text)
    if kind in MOMENTS:
        text = _moment(bare, kind, context)
    elif kind is pg.TIME:
        text = str(time_input.read_time(bare))
    elif kind is pg.UUID:
        text = str(uuid.UUID(text))
    else:
        json.loads(text)
    return Value(f"CAST({string(text)} AS {our_type(kind)})", kind, text=text)


def _fits(value: int, kind: PgType) -> bool:
    return -(1 << kind.length * 8 - 1) <= value < 1 << kind.length * 8 - 1


def _signed(digits: str) -> str:
    return f"({digits})" if digits.startswith("-") else digits


def _integer(text: str, kind: PgType) -> Value:
    if not _INTEGER.fullmatch(text):
        raise ValueError(text)
    if not _fits(value := int(text), kind):
        raise PgError("22003", f'value "{text}" is out of range for type {kind.sql_name}')
    return Value(_signed(str(value)), kind, scale=0, text=str(value))


def _fraction(text: str, kind: PgType) -> Value:
    if not (is_finite := bool(_DECIMAL.fullmatch(text))) and not _NOT_FINITE.fullmatch(text):
        raise ValueError(text)
    if is_finite and math.isinf(float(text)):
        raise PgError("22003", f'"{text[:100]}" is out of range for type {kind.sql_name}')
    if kind is pg.NUMERIC and is_finite:
        digits = format(Decimal(text), "f")
        whole, _, fraction = digits.lstrip("-").partition(".")
        if len(whole) + len(fraction) <= MAX_DIGITS:
            stored = None if fraction else "INTEGER"
            return Value(_signed(digits), kind, scale=len(fraction), stored=stored, text=digits)
    return Value(f"CAST('{float(text)!r}' AS {our_type(kind)})", kind, text=text)


def _boolean(text: str) -> Value:
    for value, words in (("true", ("true", "yes", "on", "1")), ("false", ("false", "no", "off", "0"))):
        if text not in ("", "o") and any(word.startswith(text) for word in words):
            return Value(value, pg.BOOL, text=value)
    raise ValueError(text)


def _bytes(text: str) -> bytes:
    if text.startswith("\\x"):
        return bytes.fromhex(text[2:])
    return _BYTE_ESCAPE.sub(
        lambda found: b"\\" if found[1] == b"\\" else bytes([int(found[1], 8)]), text.encode()
    )


def _moment(text: str, kind: PgType, context: Context) -> str:
    if text.lower() in ("infinity", "-infinity"):
        return text.lower()
    moment = time_input.read_moment(text, context.now.astimezone(context.zone))
    if kind is pg.TIMESTAMPTZ:
        local = moment.replace(tzinfo=None)
        instant = (
            moment if text.lower() == "now" else time_input.in_zone(local, moment.tzinfo or context.zone)
        )
        return str(instant.astimezone(UTC))
    return str(moment.date() if kind is pg.DATE else moment.replace(tzinfo=None))


def _elements(text: str, kind: PgType) -> list[str | None]:
    if kind in (pg.INT2VECTOR, pg.OIDVECTOR):
        return [*text.split()]
    text = text.strip()
    if text[:1] + text[-1:] != "{}":
        raise ValueError(text)
    inside, start = text[1:-1].strip(), 0
    elements: list[str | None] = []
    while inside:
        if not (found := _ELEMENT.match(inside, start)):
            raise ValueError(text)
        element = found[2].strip() if found[1] is None else found[1]
        is_null = found[1] is None and element.upper() == "NULL"
        elements.append(None if is_null else re.sub(r"\\(.)", r"\1", element, flags=re.DOTALL))
        if not found[3]:
            break
        start = found.end()
    return elements
