"""Functions of dates and times. The engine's zone is UTC, so the session's is written into the SQL."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, literals, time_input
from cubemill.app.postgres.dialect.functions import templates
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.text_output import offset_seconds
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError

FUNCTIONS = Functions()
add = FUNCTIONS.add

_CLOCK_UNITS = ("microsecond", "millisecond", "second", "minute", "hour")
_INTERVAL_UNITS = (*_CLOCK_UNITS, "day", "month", "quarter", "year", "decade", "century", "millennium")
_DATE_FIELDS = (*_INTERVAL_UNITS[5:], "week", "dow", "isodow", "doy", "isoyear")
_ZONE_FIELDS = {"timezone": "{}", "timezone_hour": "({} // 3600)", "timezone_minute": "({} // 60 % 60)"}
_OFFSET = re.compile(r"(?:utc|gmt)?([-+]?)(\d\d?)(?::(\d\d))?", re.IGNORECASE | re.ASCII)

for _kind in ("date", "timestamp", "timestamptz"):
    add(f"isfinite({_kind}) -> bool")
add("make_date(int4, int4, int4) -> date")
add("make_time(int4, int4, int4, float8) -> time")
add("make_timestamp(int4, int4, int4, int4, int4, float8) -> timestamp")
add("to_timestamp(float8) -> timestamptz")
add("age(timestamp, timestamp) -> interval")
add(
    "age(timestamptz, timestamptz) -> interval",
    lambda call: "age({}, {})".format(*map(call.context.local, call.sql)),
)
add("date_bin(interval, timestamp, timestamp) -> timestamp", "time_bucket({all})")
add(
    "date_bin(interval, timestamptz, timestamptz) -> timestamptz",
    "CAST(time_bucket({0}, CAST({1} AS TIMESTAMP), CAST({2} AS TIMESTAMP)) AS TIMESTAMPTZ)",
)
add("to_char(timestamp, text) -> text", templates.moment_to_char)
add("to_char(timestamptz, text) -> text", templates.moment_to_char)
add("to_char(numeric, text) -> text", templates.number_to_char)
add("to_char(float8, text) -> text", templates.number_to_char)
add("to_date to_timestamp(text, text)", templates.to_moment)

_CLOCKS = {
    **dict.fromkeys(("now", "current_timestamp", "transaction_timestamp"), pg.TIMESTAMPTZ),
    **dict.fromkeys(("statement_timestamp", "clock_timestamp"), pg.TIMESTAMPTZ),
    "current_date": pg.DATE,
    "localtimestamp": pg.TIMESTAMP,
    "localtime": pg.TIME,
}


@FUNCTIONS.define(f"{' '.join(_CLOCKS)}()")
def _clock(call: Call) -> Value:
    context, kind = call.context, _CLOCKS[call.name]
    text = str(context.now.astimezone(context.zone).time()) if kind is pg.TIME else "now"
    return literals.literal(text, kind, call.at, context)


@FUNCTIONS.define("age(timestamp) -> interval", "age(timestamptz) -> interval")
def _age(call: Call) -> str:
    today = literals.literal("today", pg.TIMESTAMP, call.at, call.context)
    return f"age({today.sql}, {casts.cast(call.arguments[0], pg.TIMESTAMP, call.context).sql})"


def _unit(call: Call, allowed: tuple[str, ...]) -> str | None:
    if (written := call.constant(0)) is None:
        return None
    if (unit := time_input.unit_name(written)) not in allowed:
        kind = call.arguments[1].type.sql_name
        is_known = unit in (*_CLOCK_UNITS, *_DATE_FIELDS, *_ZONE_FIELDS, "julian")
        state, fault = ("0A000", "supported") if is_known else ("22023", "recognized")
        raise PgError(state, f'unit "{written[:50]}" not {fault} for type {kind}', call.at)
    return unit


@FUNCTIONS.define(*(f"date_trunc(text, {kind})" for kind in ("date", "timestamp", "timestamptz", "interval")))
def _truncate(call: Call) -> Value:
    context, value = call.context, call.arguments[1]
    kind = pg.TIMESTAMPTZ if value.type is pg.DATE else value.type
    if not (unit := _unit(call, _INTERVAL_UNITS if kind is pg.INTERVAL else (*_INTERVAL_UNITS, "week"))):
        return literals.null(kind)

    def truncated(sql: str) -> str:
        if unit in ("century", "millennium") and kind is not pg.INTERVAL:
            # Postgres's centuries start in years that end in 1.
            return f"(date_trunc('{unit}', {sql} - INTERVAL 1 YEAR) + INTERVAL 1 YEAR)"
        return f"date_trunc('{unit}', {sql})"

    if value.type is pg.DATE:
        return Value(context.instant(truncated(value.sql)), kind)
    if kind is not pg.TIMESTAMPTZ or context.is_utc:
        return Value(truncated(value.sql), kind)
    local = context.local(value.sql)
    if unit in _CLOCK_UNITS:
        # The offset is kept, so the two passes through an hour that repeats stay apart.
        return Value(f"({value.sql} - ({local} - {truncated(local)}))", kind)
    return Value(context.instant(truncated(local)), kind)


@FUNCTIONS.define("date_trunc(text, timestamptz, text) -> timestamptz")
def _truncate_in_zone(call: Call) -> str:
    unit, value, zone = call.arguments
    local = _at_time_zone(Call("timezone", (zone, value), call.at, call.context))
    start = _truncate(Call(call.name, (unit, local), call.at, call.context))
    instant = _at_time_zone(Call("timezone", (zone, start), call.at, call.context))
    return instant.sql


@FUNCTIONS.define(
    *(f"extract date_part(text, {kind})" for kind in ("date", "time", "timestamp", "timestamptz", "interval"))
)
def _field(call: Call) -> Value:
    context, value = call.context, call.arguments[1]
    kind = pg.NUMERIC if call.name == "extract" else pg.FLOAT8
    allowed = {
        pg.DATE: _DATE_FIELDS if kind is pg.NUMERIC else (*_DATE_FIELDS, *_CLOCK_UNITS),
        pg.TIME: _CLOCK_UNITS,
        pg.TIMESTAMP: (*_DATE_FIELDS, *_CLOCK_UNITS),
        pg.TIMESTAMPTZ: (*_DATE_FIELDS, *_CLOCK_UNITS, *_ZONE_FIELDS),
        pg.INTERVAL: _INTERVAL_UNITS,
    }
    if not (unit := _unit(call, (*allowed[value.type], "epoch"))):
        return literals.null(kind)
    if unit == "epoch":
        return Value(f"epoch({value.sql})", kind)
    local = context.local(value.sql) if value.type is pg.TIMESTAMPTZ and not context.is_utc else value.sql
    if unit in ("second", "millisecond"):
        factor = "0.000001" if unit == "second" else "0.001"
        sql = f"(CAST(date_part('microsecond', {local}) AS DECIMAL(9,0)) * {factor})"
        found = Value(sql, pg.NUMERIC, scale=len(factor) - 2)
    else:
        is_zone = unit in _ZONE_FIELDS
        sql = (
            _ZONE_FIELDS[unit].format(offset_seconds(value.sql, context))
            if is_zone
            else f"date_part('{unit}', {local})"
        )
        found = Value(sql, pg.NUMERIC, scale=0, stored="BIGINT")
    return casts.cast(found, kind, context)


@FUNCTIONS.define(
    *(f"timezone({zone}, {kind})" for zone in ("text", "interval") for kind in ("timestamp", "timestamptz"))
)
def _at_time_zone(call: Call) -> Value:
    zone, value = call.arguments
    kind = pg.TIMESTAMP if value.type is pg.TIMESTAMPTZ else pg.TIMESTAMPTZ
    if zone.type is pg.INTERVAL:
        east = zone.sql
    elif zone.text is not None and (offset := _OFFSET.fullmatch(zone.text)):
        # As in POSIX, a zone that is written as a number counts hours west of Greenwich.
        minutes = int(offset[2]) * 60 + int(offset[3] or 0)
        east = f"to_minutes({minutes if offset[1] == '-' else -minutes})"
    else:
        _check_zone(zone)
        return Value(f"timezone({zone.sql}, {value.sql})", kind)
    shifted = f"CAST({value.sql} AS TIMESTAMP) {'+' if kind is pg.TIMESTAMP else '-'} {east}"
    return Value(f"CAST({shifted} AS {kind.our_type})", kind)


def _check_zone(zone: Value) -> None:
    """ICU reads PST and CET as zones with summer time, and Postgres as fixed offsets. Neither is guessed."""
    if zone.text is None or zone.text.upper() in ("UTC", "GMT"):
        return
    try:
        ZoneInfo(zone.text if "/" in zone.text else "")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = "Give a full name, such as 'Europe/Paris'."
        raise PgError("22023", f'time zone "{zone.text[:100]}" not recognized', zone.at, hint) from None
