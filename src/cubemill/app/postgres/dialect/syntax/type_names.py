"""Parse a type's name, which in the SQL standard's spelling may have several words."""

from cubemill.app.postgres.dialect.syntax.cursor import Cursor
from cubemill.app.postgres.dialect.syntax.nodes import TypeName

INTERVAL_UNITS = ("year", "month", "day", "hour", "minute", "second")

_KEYWORDS = {
    "int": "int4",
    "integer": "int4",
    "smallint": "int2",
    "bigint": "int8",
    "real": "float4",
    "decimal": "numeric",
    "dec": "numeric",
    "boolean": "bool",
}
_BITS_OF_REAL = 24


def starts_typed_literal(cursor: Cursor) -> bool:
    """Whether a type and a string come next, as in `DATE '2024-01-31'`."""
    if cursor.peek(1) == "(":
        return cursor.after_parentheses(1) == "string" and cursor.peek() != "overlay"
    if cursor.peek() in ("timestamp", "time"):
        return cursor.kind(1) == "string" or (
            cursor.peek(1) in ("with", "without") and cursor.peek(2) == "time"
        )
    return cursor.kind(1) == "string" or (cursor.peek(), cursor.peek(1)) == ("double", "precision")


def type_name(cursor: Cursor) -> TypeName:
    at, keyword = cursor.at, cursor.peek()
    *schema, name = cursor.dotted_name()
    if schema and schema != ["pg_catalog"]:
        name = ".".join([*schema, name])
    if keyword == "double":
        cursor.expect("precision")
        name = "float8"
    elif keyword in ("char", "character", "nchar"):
        name = "varchar" if cursor.accept("varying") else "bpchar"
    modifiers = cursor.enclosed_list(lambda: _modifier(cursor)) if cursor.peek() == "(" else ()
    if keyword == "float":
        name, modifiers = "float4" if modifiers and modifiers[0] <= _BITS_OF_REAL else "float8", ()
    elif keyword in ("timestamp", "time"):
        if cursor.accept("with", "time", "zone"):
            name += "tz"
        else:
            cursor.accept("without", "time", "zone")
    elif name == "bpchar" and keyword in ("char", "character", "nchar"):
        modifiers = modifiers or (1,)
    unit = interval_unit(cursor) if keyword == "interval" else None
    is_array = cursor.accept("array")
    while cursor.accept("["):
        if cursor.token.kind == "number":
            cursor.take()
        cursor.expect("]")
        is_array = True
    return TypeName(at, _KEYWORDS.get(keyword, name), modifiers, is_array, unit)


def interval_unit(cursor: Cursor) -> str | None:
    unit = cursor.accept_any(*INTERVAL_UNITS)
    if unit and cursor.peek() == "to":
        raise cursor.unsupported("an interval with a range of fields")
    return unit


def _modifier(cursor: Cursor) -> int:
    sign = -1 if cursor.accept("-") else 1
    if cursor.token.kind != "number" or not cursor.token.value.isdecimal() or len(cursor.token.value) > 9:
        raise cursor.unexpected()
    return sign * int(cursor.take().value)
