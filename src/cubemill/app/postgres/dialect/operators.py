"""Postgres's operators."""

from collections.abc import Sequence
from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals, patterns
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.text_output import as_text
from cubemill.app.postgres.dialect.values import (
    INTEGERS,
    MOMENTS,
    NUMBERS,
    TEXTS,
    Value,
    failing,
    our_type,
    widest_scale,
)
from cubemill.app.postgres.errors import PgError

COMPARISONS = ("=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM")
ROW = pg.PgType(2249, "record", "record", -1, "P", "STRUCT")
"""The type of `(a, b)`, which can be compared and counted but not returned."""


def apply(symbol: str, operands: Sequence[Value], at: int, context: Context) -> Value:
    if len(operands) == 1:
        found = _prefix(symbol, operands[0])
    elif symbol in COMPARISONS:
        found = _comparison(symbol, operands[0], operands[1], at, context)
    elif symbol in patterns.SYMBOLS:
        is_text = all(each.type in (*TEXTS, pg.UNKNOWN) for each in operands)
        found = (
            patterns.match(symbol, *(casts.settle(each, context) for each in operands)) if is_text else None
        )
    else:
        found = _infix(symbol, operands[0], operands[1], context)
    if not found:
        raise no_operator(symbol, operands, at)
    return replace(found, at=operands[0].at if len(operands) > 1 else at)


def no_operator(symbol: str, operands: Sequence[Value], at: int) -> PgError:
    names = [each.type.sql_name for each in operands[:2]]
    form = " ".join([*names[:-1], symbol, names[-1]])
    return PgError(
        "42883", f"operator does not exist: {form}", at, "You might need to add explicit type casts."
    )


def _prefix(symbol: str, value: Value) -> Value | None:
    if symbol in "+-" and value.type in (*NUMBERS, pg.INTERVAL):
        return Value(f"({symbol}{_widened(value)})", value.type, scale=value.scale)
    if symbol == "@" and value.type in NUMBERS:
        return Value(f"abs({_widened(value)})", value.type, scale=value.scale)
    return (
        Value(f"(~{_widened(value)})", value.type, scale=0)
        if symbol == "~" and value.type in INTEGERS
        else None
    )


def _comparison(symbol: str, left: Value, right: Value, at: int, context: Context) -> Value | None:
    if left.type is ROW and right.type is ROW:
        return _row_comparison(symbol, left.items or (), right.items or (), at, context)
    pair = casts.comparable((left, right), context)
    return Value(f"({pair[0].sql} {symbol} {pair[1].sql})", pg.BOOL) if pair else None


def _row_comparison(
    symbol: str, left: Sequence[Value], right: Sequence[Value], at: int, context: Context
) -> Value:
    if len(left) != len(right):
        raise PgError("42601", "unequal number of entries in row expressions", at)
    *earlier, last = zip(left, right, strict=True)
    sql = apply(symbol, last, at, context).sql
    for pair in reversed(earlier):
        if symbol in ("<", "<=", ">", ">="):
            decides, ties = (apply(each, pair, at, context).sql for each in (symbol[0], "="))
            sql = f"({decides} OR ({ties} AND {sql}))"
        else:
            word = "AND" if symbol in ("=", "IS NOT DISTINCT FROM") else "OR"
            sql = f"({apply(symbol, pair, at, context).sql} {word} {sql})"
    return Value(sql, pg.BOOL)


def _infix(symbol: str, left: Value, right: Value, context: Context) -> Value | None:
    if symbol == "||":
        return _concatenation(left, right, context)
    if symbol in ("->", "->>") and left.type in (pg.JSON, pg.JSONB):
        key = casts.settle(right, context)
        # As a JSON pointer, a key cannot be taken for a path.
        step = (
            key.sql if key.type in INTEGERS else f"'/' || replace(replace({key.sql}, '~', '~0'), '/', '~1')"
        )
        name, kind = ("json_extract", left.type) if symbol == "->" else ("json_extract_string", pg.TEXT)
        return Value(f"{name}({left.sql}, {step})", kind)
    left, right = _typed(symbol, left, right, context), _typed(symbol, right, left, context)
    if symbol in ("@>", "<@", "&&") and left.type.element and right.type.element:
        return Value(f"({left.sql} {symbol} {right.sql})", pg.BOOL)
    if left.type in NUMBERS and right.type in NUMBERS:
        return _arithmetic(symbol, left, right, context)
    if symbol in "+*" and (left.type in NUMBERS or (left.type is pg.INTERVAL and right.type.category == "D")):
        left, right = right, left
    return _time_arithmetic(symbol, left, right, context)


def _typed(symbol: str, value: Value, other: Value, context: Context) -> Value:
    """An operand without a type takes the other's, or else the only one that the operator allows."""
    if value.type is not pg.UNKNOWN:
        return value
    if symbol == "+" and other.type in (pg.TIMESTAMP, pg.TIMESTAMPTZ, pg.TIME):
        return casts.cast(value, pg.INTERVAL, context)
    return casts.cast(
        value, pg.FLOAT8 if symbol in "*/" and other.type is pg.INTERVAL else other.type, context
    )


def _concatenation(left: Value, right: Value, context: Context) -> Value | None:
    if left.type.element or right.type.element:
        lists = [
            each if each.type.element or each.type is pg.UNKNOWN else as_array(each) for each in (left, right)
        ]
        left, right = casts.unify(lists, "||", context)
        sql = f"(CASE WHEN {left.sql} IS NULL THEN {right.sql} ELSE list_concat({left.sql}, {right.sql}) END)"
        return Value(sql, left.type, scale=widest_scale(left, right))
    if pg.BYTEA in (left.type, right.type):
        left, right = casts.unify((left, right), "||", context)
        return Value(f"({left.sql} || {right.sql})", pg.BYTEA)
    left, right = casts.settle(left, context), casts.settle(right, context)
    if left.type not in TEXTS and right.type not in TEXTS:
        return None
    return Value(f"({as_text(left, context)} || {as_text(right, context)})", pg.TEXT)


def as_array(element: Value) -> Value:
    return literals.array([element], pg.array_of(element.type), element.at)


def _widened(value: Value) -> str:
    return f"CAST({value.sql} AS {our_type(value.type, value.scale)})" if value.stored else value.sql


def _arithmetic(symbol: str, left: Value, right: Value, context: Context) -> Value | None:
    kind = max(left.type, right.type, key=NUMBERS.index)
    if (kind is pg.FLOAT4 and left.type is not right.type) or (symbol == "^" and kind is not pg.NUMERIC):
        kind = pg.FLOAT8
    if kind is not pg.FLOAT8 or pg.FLOAT4 in (left.type, right.type):
        left, right = casts.cast(left, kind, context), casts.cast(right, kind, context)
    if symbol == "^":
        return Value(_power(left, right), kind)
    if symbol == "/" and kind not in INTEGERS:
        return Value(_quotient(left, right, kind), kind)
    allowed = ("+", "-", "*", "/", "%", "&", "|", "#", "<<", ">>")
    if symbol not in allowed[: 10 if kind in INTEGERS else 5 if kind is pg.NUMERIC else 3]:
        return None
    if symbol == "%":
        left, right = casts.aligned((left, right))
    first = left.sql
    # DuckDB computes in its operands' own types, and fits a literal to the other operand.
    if kind in (*INTEGERS, pg.NUMERIC) and all(
        each.stored or (each.is_constant and kind in INTEGERS) for each in (left, right)
    ):
        first = f"CAST({first} AS {our_type(kind, 0)})"
    scale = widest_scale(left, right)
    if symbol == "*" and scale is not None:
        scale = (left.scale or 0) + (right.scale or 0)
    sql = (
        f"xor({first}, {right.sql})"
        if symbol == "#"
        else f"({first} {symbol.replace('/', '//')} {right.sql})"
    )
    return Value(sql, kind, scale=None if kind in (pg.FLOAT4, pg.FLOAT8) else scale)


def _power(base: Value, exponent: Value) -> str:
    sql = f"pow({base.sql}, {exponent.sql})"
    if exponent.text is not None and float(exponent.text) >= 0 and float(exponent.text).is_integer():
        return sql
    is_complex = f"{base.sql} < 0 AND {exponent.sql} <> floor({exponent.sql})"
    sql = failing(is_complex, "a negative number raised to a non-integer power yields a complex result", sql)
    return failing(
        f"{base.sql} = 0 AND {exponent.sql} < 0", "zero raised to a negative power is undefined", sql
    )


def _quotient(left: Value, right: Value, kind: pg.PgType) -> str:
    """On doubles `//` is plain division that refuses zero. `/` is kept where it can be, as cubes use it."""
    is_safe = right.text is not None and float(right.text) != 0
    is_safe = is_safe or (right.sql.startswith("nullif(") and right.sql.endswith(", 0)"))
    if kind is pg.NUMERIC and left.scale is not None and right.scale is not None and left.scale + right.scale:
        # Whole numbers are exact as doubles, so 0.3 / 0.1 is 3.
        factor = 10 ** max(left.scale, right.scale)
        top, bottom = (
            f"CAST({casts.decimal(each, each.scale or 0)} * {factor} AS DOUBLE)" for each in (left, right)
        )
        return f"({top} // {bottom})"
    if is_safe or kind is pg.FLOAT4:
        return f"({left.sql} {'/' if is_safe else '//'} {right.sql})"
    return f"(CAST({left.sql} AS DOUBLE) // {right.sql})"


def _time_arithmetic(symbol: str, left: Value, right: Value, context: Context) -> Value | None:
    plain = f"({left.sql} {symbol} {right.sql})"
    if symbol in ("*", "/") and left.type is pg.INTERVAL and right.type in NUMBERS:
        number = f"CAST({right.sql} AS DOUBLE)"
        return Value(f"({left.sql} {symbol} {number})", pg.INTERVAL)
    if symbol not in ("+", "-"):
        return None
    if left.type is pg.DATE and right.type in (pg.INT2, pg.INT4):
        return Value(f"({left.sql} {symbol} CAST({right.sql} AS INTEGER))", pg.DATE)
    if right.type is pg.INTERVAL and left.type is pg.TIMESTAMPTZ and not context.is_utc:
        # Months and days move the local clock. The rest is elapsed time.
        days = f"date_trunc('day', {right.sql})"
        moved = context.instant(f"({context.local(left.sql)} {symbol} {days})")
        start = f"CASE WHEN {days} = INTERVAL 0 DAY THEN {left.sql} ELSE {moved} END"
        return Value(f"({start} {symbol} ({right.sql} - {days}))", left.type)
    if right.type is pg.INTERVAL and left.type.category in "DT":
        return Value(plain, pg.TIMESTAMP if left.type is pg.DATE else left.type)
    if symbol == "+":
        return Value(plain, pg.TIMESTAMP) if {left.type, right.type} == {pg.DATE, pg.TIME} else None
    if left.type is right.type is pg.DATE:
        return Value(plain, pg.INT4, scale=0)
    if left.type is right.type is pg.TIME:
        return Value(f"to_microseconds(date_diff('microsecond', {right.sql}, {left.sql}))", pg.INTERVAL)
    if left.type in MOMENTS and right.type in MOMENTS:
        left, right = casts.unify((left, right), "-", context)
        return Value(f"(CAST({left.sql} AS TIMESTAMP) - CAST({right.sql} AS TIMESTAMP))", pg.INTERVAL)
    return None
