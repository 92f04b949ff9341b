"""Cast values, and bring several to one type, by Postgres's rules."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import literals
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.syntax.nodes import TypeName
from cubemill.app.postgres.dialect.system.object_names import NAMED_IN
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
from cubemill.app.postgres.pg_types import PgType
from cubemill.engine.sql_types import MAX_DIGITS

_JSONS = (pg.JSON, pg.JSONB)


def implicit_cost(source: PgType, target: PgType) -> int | None:
    """How unwilling Postgres is to make this cast unasked. None if it never does."""
    if source is target:
        return 0
    is_preferred = target in (pg.TEXT, pg.FLOAT8, pg.TIMESTAMPTZ)
    if source is pg.UNKNOWN or (source in TEXTS and target in TEXTS):
        return 1 if target is pg.TEXT else 2 if is_preferred else 3
    if source.element and target.element:
        return implicit_cost(source.element, target.element)
    for chain in (NUMBERS, MOMENTS):
        if source in chain and target in chain[chain.index(source) :]:
            return 2 if is_preferred else 3 + chain.index(target)
    if target in pg.OBJECT_IDS and source in (*INTEGERS, *pg.OBJECT_IDS):
        return 3
    return None


def common_type(values: Sequence[Value]) -> PgType | None:
    kinds = list(dict.fromkeys(each.type for each in values if each.type is not pg.UNKNOWN))
    fitting = (kind for kind in kinds if all(implicit_cost(each, kind) is not None for each in kinds))
    return next(fitting, None) if kinds else pg.TEXT


def unify(values: Sequence[Value], construct: str, context: Context) -> list[Value]:
    if not (kind := common_type(values)):
        first, *_, last = {each.type: each for each in values if each.type is not pg.UNKNOWN}.values()
        names = f"{first.type.sql_name} and {last.type.sql_name}"
        raise PgError("42804", f"{construct} types {names} cannot be matched", last.at)
    return aligned([cast(each, kind, context) for each in values])


def aligned(values: Sequence[Value]) -> list[Value]:
    """Give numerics one scale. Where one has all 38 digits, DuckDB would round the others to its scale."""
    if not (scale := widest_scale(*values)):
        return list(values)

    def widened(value: Value) -> Value:
        is_short = value.stored or value.text is not None
        if value.scale == scale or is_short or pg.NUMERIC not in (value.type, value.type.element):
            return value
        return replace(value, sql=f"CAST({value.sql} AS {our_type(value.type, scale)})", scale=scale)

    return [widened(each) for each in values]


def require(value: Value, kind: PgType, construct: str, context: Context) -> Value:
    if implicit_cost(value.type, kind) is None:
        types = f"type {kind.sql_name}, not type {value.type.sql_name}"
        raise PgError("42804", f"argument of {construct} must be {types}", value.at)
    return cast(value, kind, context)


def settle(value: Value, context: Context) -> Value:
    """A string that nothing has given a type is text."""
    return cast(value, pg.TEXT, context) if value.type is pg.UNKNOWN else value


def comparable(values: Sequence[Value], context: Context) -> list[Value] | None:
    """Like `unify`, but it leaves a column uncast where it can, so that a filter still names a dimension."""
    if not (kind := common_type(values)):
        return None
    kinds = {each.type for each in values} - {pg.UNKNOWN}
    if kind is pg.FLOAT4 and len(kinds) > 1:
        kind = pg.FLOAT8
    varying = {each.type for each in values if each.text is None and each.type is not pg.UNKNOWN}
    if kind in MOMENTS and len(varying) == 1 and (own := varying.pop()) is not kind:
        typed = [cast(each, kind, context) if each.type is pg.UNKNOWN else each for each in values]
        narrowed = [_narrowed(each, own, context) for each in typed]
        if context.is_utc or all(each.type is not pg.TIMESTAMPTZ for each in narrowed):
            return narrowed
    is_implicit = pg.FLOAT4 not in kinds and kind in NUMBERS
    return [each if is_implicit and each.type in NUMBERS else cast(each, kind, context) for each in values]


def _narrowed(value: Value, kind: PgType, context: Context) -> Value:
    """A constant in a narrower type of moment, as far as that changes no comparison."""
    if value.text is None or value.type is pg.DATE or "infinity" in value.text:
        return value
    moment = datetime.fromisoformat(value.text)
    if not 1 < moment.year < 9999:
        return value
    if moment.tzinfo:
        near = (moment + timedelta(hours=hours) for hours in (-3, 3))
        if len({each.astimezone(context.zone).utcoffset() for each in near}) > 1:
            return value
        moment = moment.astimezone(context.zone).replace(tzinfo=None)
    return literals.literal(str(moment), kind if moment.time() == time() else pg.TIMESTAMP, value.at, context)


def cast(value: Value, kind: PgType, context: Context) -> Value:
    source = value.type
    if source is kind:
        return value
    if value.parameter and context.parameters is None:
        if source is pg.UNKNOWN:
            context.parameter_types.setdefault(value.parameter, kind)
        return replace(value, type=kind)
    if source is pg.UNKNOWN or (value.is_constant and _keeps_text(source, kind)):
        return literals.literal(value.text, kind, value.at, context)
    if kind.element and value.items is not None and source.element:
        return literals.array([cast(each, kind.element, context) for each in value.items], kind, value.at)
    if (source in INTEGERS and kind is pg.NUMERIC) or (
        source in INTEGERS and kind in INTEGERS[INTEGERS.index(source) :]
    ):
        return Value(value.sql, kind, value.at, 0, value.stored or source.our_type)
    if (sql := _converted(value, kind, context)) is None:
        raise PgError("42846", f"cannot cast type {source.sql_name} to {kind.sql_name}", value.at)
    return Value(sql, kind, value.at, 0 if kind in INTEGERS else None)


def _keeps_text(source: PgType, kind: PgType) -> bool:
    """Whether a constant can be cast by reading its text as the new type."""
    if source in INTEGERS:
        return kind in (*NUMBERS, *pg.OBJECT_IDS, *TEXTS)
    if source in (pg.DATE, pg.TIMESTAMP):
        return kind in MOMENTS
    return source in TEXTS or (source is pg.NUMERIC and kind in (pg.FLOAT4, pg.FLOAT8))


def _converted(value: Value, kind: PgType, context: Context) -> str | None:
    source, sql = value.type, value.sql
    plain = f"CAST({sql} AS {our_type(kind)})"
    if kind in TEXTS:
        return as_text(value, context)
    if source in TEXTS:
        return _from_text(sql, kind, context)
    if {source, kind} <= {*INTEGERS, *pg.OBJECT_IDS}:
        return sql if kind in pg.OBJECT_IDS else plain
    if source in NUMBERS and kind in NUMBERS:
        if source is pg.NUMERIC and value.scale is None and kind in INTEGERS:
            return f"CAST({decimal(value, 0)} AS {kind.our_type})"
        if source is pg.FLOAT4 and kind is pg.NUMERIC:
            return f"CAST(printf('%.6g', {sql}) AS DOUBLE)"
        return sql if kind is pg.NUMERIC else plain
    if source in MOMENTS and kind is pg.TIMESTAMPTZ:
        return context.instant(sql)
    if source is pg.TIMESTAMPTZ and kind in (*MOMENTS, pg.TIME):
        if context.is_utc and kind is not pg.TIME:
            return plain
        return f"CAST({context.local(sql)} AS {kind.our_type})"
    if source.element and kind.element:
        return plain
    if (source, kind) == (pg.TIME, pg.INTERVAL):
        return f"to_microseconds(date_diff('microsecond', TIME '00:00:00', {sql}))"
    if (source, kind) == (pg.INTERVAL, pg.TIME):
        return f"(TIME '00:00:00' + {sql})"
    pairs = ({pg.DATE, pg.TIMESTAMP}, {pg.BOOL, pg.INT4}, {*_JSONS})
    return plain if {source, kind} in pairs or (source, kind) == (pg.TIMESTAMP, pg.TIME) else None


def _from_text(sql: str, kind: PgType, context: Context) -> str | None:
    if kind in NAMED_IN:
        table, column = NAMED_IN[kind]
        name = rf"""replace(regexp_replace({sql}, '^("[^"]*"|[^".]*)\.', ''), '"', '')"""
        condition = f"found.{column} = {name}"
        if kind is pg.REGCLASS:
            schema = rf"""coalesce(nullif(regexp_extract({sql}, '^"?(\w+)"?\.', 1), ''), 'public')"""
            namespaces = context.system_table("pg_catalog.pg_namespace")
            searched = f"SELECT oid FROM {namespaces} WHERE nspname IN ({schema}, 'pg_catalog')"
            condition += f" AND found.relnamespace IN ({searched})"
        return context.lookup(table, "oid", condition)
    plain = f"CAST({sql} AS {our_type(kind)})"
    if kind in INTEGERS:
        # DuckDB would round '1.5'.
        is_bad = rf"NOT regexp_full_match({sql}, '\s*[-+]?\d+\s*')"
        return failing(is_bad, f"invalid input syntax for type {kind.sql_name}", plain)
    if kind is pg.TIMESTAMPTZ and not context.is_utc:
        has_zone = rf"regexp_matches({sql}, ':\d\d(\.\d*)? *[-+a-zA-Z]')"
        return f"(CASE WHEN {has_zone} THEN {plain} ELSE {context.instant(sql)} END)"
    if kind is pg.TIMESTAMP:
        # Postgres ignores an offset here, and DuckDB applies it.
        return rf"CAST(regexp_replace({sql}, '(:\d\d(\.\d*)?) *[-+][\d:]+$', '\1') AS TIMESTAMP)"
    return f"encode({sql})" if kind is pg.BYTEA else None if kind.element else plain


def decimal(value: Value, scale: int, precision: int = MAX_DIGITS) -> str:
    """SQL that rounds half away from zero. A double counts for its first 15 digits, as in Postgres."""
    exact = value.sql if value.scale is not None else f"printf('%.15g', CAST({value.sql} AS DOUBLE))"
    return f"CAST({exact} AS DECIMAL({precision},{scale}))"


def named_type(name: TypeName) -> PgType:
    kind = pg.BY_NAME.get(name.name)
    if not kind or kind is pg.UNKNOWN:
        raise PgError("42704", f'type "{name.name}" does not exist', name.at)
    return pg.array_of(kind) if name.is_array else kind


def written_cast(value: Value, name: TypeName, at: int, context: Context) -> Value:
    """A cast in the query's text, which may give a length, a precision or a unit."""
    kind = named_type(name)
    try:
        result = cast(value, kind, context)
    except PgError as error:
        error.position = at if error.sqlstate == "42846" else error.position
        raise
    if name.unit and value.text is not None:
        return replace(literals.interval(value.text, name.unit), at=value.at)
    if not name.modifiers or name.is_array:
        return result
    size = name.modifiers[0]
    if kind is pg.NUMERIC:
        scale = name.modifiers[1] if len(name.modifiers) > 1 else 0
        if not (0 <= scale <= min(size, MAX_DIGITS) and size):
            raise PgError(
                "22023",
                f"a numeric's scale must be between 0 and its precision, and at most {MAX_DIGITS}",
                name.at,
            )
        sql = decimal(result, scale, min(size, MAX_DIGITS))
        return Value(sql, kind, value.at, scale, modifier=(size << 16 | scale) + 4)
    if kind in (pg.VARCHAR, pg.BPCHAR) and size > 0:
        sql = f"left({result.sql}, {size})"
        return Value(f"rtrim({sql})" if kind is pg.BPCHAR else sql, kind, value.at, modifier=size + 4)
    if kind in (pg.TIMESTAMP, pg.TIMESTAMPTZ) and size >= 0:
        if size >= 6:
            return result
        step = 10 ** (6 - size)
        half, width = (f"to_microseconds({amount})" for amount in (step // 2, step))
        return Value(f"time_bucket({width}, {result.sql} + {half})", kind, value.at)
    raise PgError("42601", f'this type modifier is not allowed for type "{kind.name}"', name.at)
