"""Postgres's functions. Only those that are listed here can be called."""

from collections.abc import Sequence

from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.functions import arrays, catalog, choices, numbers, strings, times
from cubemill.app.postgres.dialect.functions.overloads import Call, Overloads, resolve
from cubemill.app.postgres.dialect.values import Value
from cubemill.app.postgres.errors import PgError

SET_RETURNING = arrays.SET_RETURNING

_OVERLOADS: Overloads = {}
for _module in (arrays, catalog, choices, numbers, strings, times):
    for _name, _overloads in _module.FUNCTIONS.overloads.items():
        _OVERLOADS.setdefault(_name, []).extend(_overloads)

_WRITING = ("nextval", "setval", "txid_current", "pg_notify", "lo_create", "lo_import", "lo_unlink")


def call(name: str, arguments: Sequence[Value], at: int, context: Context) -> Value:
    if name in _WRITING:
        raise PgError("25006", f"cannot execute {name}(): this server is read-only", at)
    if name not in SET_RETURNING:
        return resolve(Call(name, arguments, at, context), _OVERLOADS)
    listed = as_list(name, arguments, at, context)
    assert listed.type.element
    return Value(f"unnest({listed.sql})", listed.type.element, scale=listed.scale)


def as_list(name: str, arguments: Sequence[Value], at: int, context: Context) -> Value:
    """An array of the rows that a set-returning function gives."""
    return resolve(Call(name, arguments, at, context), _OVERLOADS)
