"""Mathematical functions."""

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts, operators
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions
from cubemill.app.postgres.dialect.values import Value, failing
from cubemill.app.postgres.errors import PgError

FUNCTIONS = Functions()
add = FUNCTIONS.add

MAX_SCALE = 30


def _positive(sql: str, argument: str = "{0}") -> str:
    return failing(f"{argument} <= 0", "cannot take logarithm of zero or a negative number", sql)


for _kind in ("int2", "int4", "int8", "numeric", "float4", "float8"):
    add(f"abs({_kind}) -> same")
for _kind in ("int4", "int8"):
    add(f"gcd lcm({_kind}, {_kind}) -> {_kind}")
for _kind in ("numeric", "float8"):
    add(f"exp({_kind}) -> {_kind}")
    add(
        f"sqrt({_kind}) -> {_kind}",
        failing("{0} < 0", "cannot take square root of a negative number", "sqrt({0})"),
    )
    add(f"ln log10({_kind}) -> {_kind}", _positive("{name}({0})"))
    add(f"log({_kind}) -> {_kind}", _positive("log10({0})"))
    add(
        f"power pow({_kind}, {_kind})",
        lambda call: operators.apply("^", call.arguments, call.at, call.context),
    )
add("log(numeric, numeric) -> numeric", _positive("log({0}, {1})", "least({0}, {1})"))
add("ceil ceiling floor trunc(float8) -> float8")
add("sign(float8) -> float8", "CAST(sign({0}) AS DOUBLE)")
add("sign(numeric)", lambda call: Value(f"sign({call.sql[0]})", pg.NUMERIC, scale=0, stored="TINYINT"))
add("round(float8) -> float8", "round_even({0}, 0)")
add("asin acos atanh(float8) -> float8", failing("abs({0}) > 1", "input is out of range", "{name}({0})"))
add("acosh(float8) -> float8", failing("{0} < 1", "input is out of range", "acosh({0})"))
add("sin cos tan cot atan sinh cosh tanh asinh cbrt degrees radians(float8) -> float8")
add("atan2(float8, float8) -> float8")
add("pi random() -> float8")
add("mod(anything, anything)", lambda call: operators.apply("%", call.arguments, call.at, call.context))
add(
    "width_bucket(float8, float8, float8, int4) -> int4",
    "(CASE WHEN ({0} - {1}) // ({2} - {1}) < 0 THEN 0 WHEN ({0} - {1}) // ({2} - {1}) >= 1 THEN {3} + 1"
    " ELSE CAST(floor({3} * ({0} - {1}) // ({2} - {1})) AS INTEGER) + 1 END)",
)


@FUNCTIONS.define("div(numeric, numeric)")
def _whole_quotient(call: Call) -> Value:
    if all(each.scale == 0 for each in call.arguments):
        return Value("(CAST({} AS HUGEINT) // CAST({} AS HUGEINT))".format(*call.sql), pg.NUMERIC, scale=0)
    return Value(f"trunc({operators.apply('/', call.arguments, call.at, call.context).sql})", pg.NUMERIC)


@FUNCTIONS.define("ceil ceiling floor(numeric)")
def _to_whole(call: Call) -> Value:
    (value,) = call.arguments
    if value.scale == 0:
        return value
    return Value(f"{call.name}({value.sql})", pg.NUMERIC, scale=None if value.scale is None else 0)


@FUNCTIONS.define("round trunc(numeric, int4?)")
def _round(call: Call) -> Value:
    value, *rest = call.arguments
    if rest and not rest[0].is_constant:
        return Value(f"{call.name}(CAST({value.sql} AS DOUBLE), {rest[0].sql})", pg.NUMERIC)
    if rest and rest[0].integer is None:
        return Value("CAST(NULL AS DOUBLE)", pg.NUMERIC)
    digits = rest[0].integer or 0 if rest else 0
    if abs(digits) > MAX_SCALE:
        raise PgError("22003", f"{call.name} keeps at most {MAX_SCALE} digits after the point", rest[0].at)
    scale = max(digits, 0)
    if value.scale == 0 == digits:
        return value
    if call.name == "round" and digits >= 0:
        return Value(casts.decimal(value, scale), pg.NUMERIC, scale=scale)
    exact = value.sql if value.scale is not None else casts.decimal(value, max(scale, 15))
    return Value(f"CAST({call.name}({exact}, {digits}) AS DECIMAL(38,{scale}))", pg.NUMERIC, scale=scale)
