"""Functions that give one of their arguments, and casts that are written as calls."""

from dataclasses import replace

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, operators
from cubemill.app.postgres.dialect.expressions import one_of
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.values import Value

FUNCTIONS = Functions()


@FUNCTIONS.define("coalesce greatest least(anything...)")
def _one_of(call: Call) -> Value:
    choices = casts.unify(call.arguments, call.name.upper(), call.context)
    return one_of(f"{call.name}({', '.join(each.sql for each in choices)})", choices)


@FUNCTIONS.define("nullif(anything, anything)")
def _nullif(call: Call) -> Value:
    if not (pair := casts.comparable(call.arguments, call.context)):
        raise operators.no_operator("=", call.arguments, call.at)
    first = pair[0] if call.arguments[0].type is pg.UNKNOWN else call.arguments[0]
    if first.type.category == "N" and pair[1].type in (pg.NUMERIC, pg.FLOAT8):
        first = casts.unify(pair, "NULLIF", call.context)[0]
    return replace(one_of(f"nullif({first.sql}, {pair[1].sql})", [first]), scale=first.scale)


@FUNCTIONS.define("num_nulls num_nonnulls(any...) -> int4")
def _count_nulls(call: Call) -> str:
    test = "IS NULL" if call.name == "num_nulls" else "IS NOT NULL"
    return f"({' + '.join(f'CAST({each} {test} AS INTEGER)' for each in call.sql)})"


@FUNCTIONS.define("date text int2 int4 int8 float4 float8 bool timestamptz(anything)")
def _cast(call: Call) -> Value:
    return casts.cast(call.arguments[0], pg.BY_NAME[call.name], call.context)
