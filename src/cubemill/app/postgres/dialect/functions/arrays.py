"""Functions of arrays, and those that return sets. The latter are declared as arrays of their rows."""

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, operators
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.operators import ROW
from cubemill.app.postgres.dialect.values import Value

FUNCTIONS = Functions()
add = FUNCTIONS.add

SET_RETURNING = (
    "unnest",
    "generate_series",
    "generate_subscripts",
    "regexp_split_to_table",
    "pg_get_keywords",
)

add("unnest(anyarray) -> same", "{0}")
add("regexp_split_to_table(text, text) -> _text", "string_split_regex({all})")
add("generate_series(int4, int4, int4?) -> _int4")
add("generate_series(int8, int8, int8?) -> _int8")
add("generate_series(timestamp, timestamp, interval) -> _timestamp")
add("cardinality(anyarray) -> int4", "len({0})")
add("array_length(anyarray, int4) -> int4", "(CASE {1} WHEN 1 THEN nullif(len({0}), 0) END)")
add(
    "array_to_string(anyarray, text) -> text",
    "(CASE len({0}) WHEN 0 THEN '' ELSE array_to_string({all}) END)",
)
add("array_position(anyarray, any) -> int4", "list_position({all})")
add(
    "array_cat(anyarray, anyarray)", lambda call: operators.apply("||", call.arguments, call.at, call.context)
)
add("array_remove(anyarray, any) -> same", "list_filter({0}, lambda item: item IS DISTINCT FROM {1})")
add(
    "_pg_expandarray(anyarray)",
    lambda call: Value("unnest(list_transform({}, lambda x, n: {{'x': x, 'n': n}}))".format(*call.sql), ROW),
)


@FUNCTIONS.define("array_append(anyarray, anything)")
def _append(call: Call) -> Value:
    array, element = call.arguments
    if element.type is pg.UNKNOWN and array.type.element:
        element = casts.cast(element, array.type.element, call.context)
    return operators.apply("||", (array, element), call.at, call.context)


def _first_subscript(array: Value) -> int:
    return 0 if array.type in (pg.INT2VECTOR, pg.OIDVECTOR) else 1


@FUNCTIONS.define("array_lower array_upper(anyarray, int4) -> int4")
def _bound(call: Call) -> str:
    array, dimension = call.arguments
    first = _first_subscript(array)
    bound = first if call.name == "array_lower" else f"len({array.sql}) + {first - 1}"
    return f"(CASE WHEN {dimension.sql} = 1 AND len({array.sql}) > 0 THEN {bound} END)"


@FUNCTIONS.define("generate_subscripts(anyarray, int4) -> _int4")
def _subscripts(call: Call) -> str:
    first = _first_subscript(array := call.arguments[0])
    return f"range({first}, CASE {call.sql[1]} WHEN 1 THEN len({array.sql}) + {first} END)"


@FUNCTIONS.define("generate_series(timestamptz, timestamptz, interval) -> _timestamptz")
def _instants(call: Call) -> str:
    context, (first, last, step) = call.context, call.arguments
    elapsed = f"generate_series({', '.join(call.sql)})"
    if context.is_utc:
        return elapsed
    start, stop = (casts.cast(each, pg.TIMESTAMP, context).sql for each in (first, last))
    local = f"generate_series({start}, {stop}, {step.sql})"
    by_clock = f"list_transform({local}, lambda item: {context.instant('item')})"
    return f"(CASE date_trunc('day', {step.sql}) WHEN INTERVAL 0 DAY THEN {elapsed} ELSE {by_clock} END)"
