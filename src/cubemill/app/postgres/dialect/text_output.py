"""SQL that writes a value as Postgres does when it casts one to text."""

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.system.object_names import NAMED_IN
from cubemill.app.postgres.dialect.values import TEXTS, Value


def as_text(value: Value, context: Context) -> str:
    kind, sql = value.type, value.sql
    plain = f"CAST({sql} AS VARCHAR)"
    if kind in TEXTS or kind is pg.UNKNOWN:
        return sql
    if kind in NAMED_IN:
        table, column = NAMED_IN[kind]
        column = "printed" if kind in (pg.REGCLASS, pg.REGTYPE) else column
        name = context.lookup(table, column, f"found.oid = {sql}")
        return f"coalesce({name}, CASE WHEN {sql} = 0 THEN '-' ELSE {plain} END)"
    if kind in (pg.FLOAT4, pg.FLOAT8) or (kind is pg.NUMERIC and value.scale is None):
        digits = rf"regexp_replace({plain}, '\.0$', '')"
        return f"replace(regexp_replace({digits}, '-?nan', 'NaN'), 'inf', 'Infinity')"
    if kind is pg.TIMESTAMPTZ and not context.is_utc:
        return f"(CAST({context.local(sql)} AS VARCHAR) || {offset_text(sql, context)})"
    if kind is pg.INTERVAL:
        # Postgres writes `-1 days`, and a plus sign on a field that follows a negative one.
        plural = rf"regexp_replace(replace({plain}, 'month', 'mon'), '-1 (year|mon|day)\b', '-1 \1s', 'g')"
        return rf"regexp_replace({plural}, '(-\d+ \w+ )(\d)', '\1+\2', 'g')"
    if kind is pg.JSON and value.stored:
        return f"CAST(to_json({sql}) AS VARCHAR)"
    if kind is pg.BYTEA:
        return rf"('\x' || lower(hex({sql})))"
    if kind.element:
        return _array_text(sql, kind.element)
    return plain


def as_output(value: Value, context: Context) -> str:
    """What `concat` and `format` write, which for a boolean is one letter."""
    text = as_text(value, context)
    return f"left({text}, 1)" if value.type is pg.BOOL else text


def offset_seconds(instant: str, context: Context) -> str:
    return f"CAST(epoch({context.local(instant)}) - epoch({instant}) AS INTEGER)"


def offset_text(instant: str, context: Context) -> str:
    seconds = offset_seconds(instant, context)
    clock = f"CAST(to_seconds(abs({seconds})) AS VARCHAR)"
    return f"(CASE WHEN {seconds} < 0 THEN '-' ELSE '+' END || regexp_replace({clock}, '(:00)?:00$', ''))"


def _array_text(sql: str, element: pg.PgType) -> str:
    text = "left(CAST(item AS VARCHAR), 1)" if element is pg.BOOL else "CAST(item AS VARCHAR)"
    quoted = rf"""'"' || regexp_replace({text}, '(["\\])', '\\\1', 'g') || '"'"""
    needs_quotes = rf"""regexp_matches({text}, '(?i)^(null)?$|[\s,{{}}"\\]')"""
    each = f"CASE WHEN item IS NULL THEN 'NULL' WHEN {needs_quotes} THEN {quoted} ELSE {text} END"
    return f"('{{' || array_to_string(list_transform({sql}, lambda item: {each}), ',') || '}}')"
