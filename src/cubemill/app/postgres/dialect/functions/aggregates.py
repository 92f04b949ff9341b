"""Aggregates and window functions. Arguments stay uncast, so that a cube's measure still matches."""

from collections.abc import Sequence

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.dialect import casts
from cubemill.app.postgres.dialect.context import Context
from cubemill.app.postgres.dialect.expressions import array_type, one_of
from cubemill.app.postgres.dialect.functions.overloads import Call, Functions, resolve
from cubemill.app.postgres.dialect.syntax import nodes
from cubemill.app.postgres.dialect.values import NUMBERS, Value
from cubemill.app.postgres.errors import PgError

_AGGREGATES, _WINDOWS = Functions(), Functions()
_CALL = "{name}({distinct}{all}{order}){ending}"
_SPREADS = "stddev stddev_samp stddev_pop variance var_samp var_pop"
_OF_PAIRS = """corr covar_pop covar_samp regr_avgx regr_avgy regr_intercept regr_r2 regr_slope regr_sxx
    regr_sxy regr_syy""".split()  # noqa: SIM905

for _kind, _total, _mean in (
    ("int2", "int8", "numeric"),
    ("int4", "int8", "numeric"),
    ("int8", "numeric", "numeric"),
    ("numeric", "same", "numeric"),
    ("float4", "float4", "float8"),
    ("float8", "float8", "float8"),
):
    _AGGREGATES.add(f"sum({_kind}) -> {_total}", _CALL)
    _AGGREGATES.add(f"avg {_SPREADS}({_kind}) -> {_mean}", _CALL)
    if _kind.startswith("int"):
        _AGGREGATES.add(f"bit_and bit_or bit_xor({_kind}) -> same", _CALL)
_AGGREGATES.add("avg sum(interval) -> interval", _CALL)
_AGGREGATES.add("count(any) -> int8", _CALL)
_AGGREGATES.add("min max any_value(any) -> same", _CALL)
_AGGREGATES.add("bool_and bool_or(bool) -> bool", _CALL)
_AGGREGATES.add("every(bool) -> bool", _CALL.replace("{name}", "bool_and"))
_AGGREGATES.add("string_agg(text, text) -> text", _CALL)
_AGGREGATES.add("json_agg jsonb_agg(any) -> json", f"to_json({_CALL.replace('{name}', 'list')})")
_AGGREGATES.add("regr_count(any, any) -> int8", _CALL)
_AGGREGATES.add("grouping(any...) -> int4", _CALL)

_WINDOWS.add("row_number rank dense_rank() -> int8", _CALL)
_WINDOWS.add("percent_rank cume_dist() -> float8", _CALL)
_WINDOWS.add("ntile(int4) -> int4", _CALL)
_WINDOWS.add("first_value last_value(any) -> same", _CALL)
_WINDOWS.add("nth_value(any, int4) -> same", _CALL)
_WINDOWS.add("lag lead(any, int4?) -> same", _CALL)

ORDERED_SETS = ("percentile_cont", "percentile_disc", "mode")
NAMES = (*_AGGREGATES.overloads, *_OF_PAIRS, *ORDERED_SETS, "array_agg")
WINDOW_FUNCTIONS = tuple(_WINDOWS.overloads)


def aggregate(
    node: nodes.Call, arguments: Sequence[Value], order: str, ending: str, context: Context
) -> Value:
    """`order` goes inside the parentheses, and `ending` after them."""
    name, distinct = node.name, "DISTINCT " if node.distinct else ""

    def written(values: Sequence[Value]) -> str:
        return f"{name}({distinct}{', '.join(each.sql for each in values)}{order}){ending}"

    if name == "count" and node.star:
        return Value(f"count(*){ending}", pg.INT8, scale=0)
    if name == "array_agg" and len(arguments) == 1:
        value = casts.settle(arguments[0], context)
        return Value(written([value]), array_type(value), scale=value.scale)
    if name in _OF_PAIRS and len(arguments) == 2 and all(each.type in NUMBERS for each in arguments):
        # Where a variance is 0, DuckDB gives NaN and Postgres NULL.
        return Value(f"nullif({written(arguments)}, CAST('nan' AS DOUBLE))", pg.FLOAT8)
    if name in ("lag", "lead") and len(arguments) == 3:
        value, default = casts.unify((arguments[0], arguments[2]), name, context)
        # DuckDB casts the default to the value's type, which must therefore be the wider.
        widened = one_of(f"(CASE WHEN true THEN {value.sql} ELSE {default.sql} END)", [value, default])
        return one_of(
            written([widened, casts.require(arguments[1], pg.INT4, name, context), default]), [widened]
        )
    overloads = (_WINDOWS if name in WINDOW_FUNCTIONS else _AGGREGATES).overloads
    found = resolve(
        Call(name, arguments, node.at, context), overloads, distinct=distinct, order=order, ending=ending
    )
    if name == "sum" and found.type is pg.NUMERIC:
        return Value(found.sql, pg.NUMERIC, scale=arguments[0].scale)
    return found


def ordered_set(
    node: nodes.Call, arguments: Sequence[Value], ordered: Value, ending: str, context: Context
) -> Value:
    direction = " DESC" if node.within_group[0].descending else ""
    if len(arguments) != (node.name != "mode"):
        raise PgError("42883", f"function {node.name} does not take {len(arguments)} arguments", node.at)
    if node.name == "mode":
        if direction:
            raise PgError("0A000", "mode() with DESC is not supported", node.at)
        return one_of(f"mode({ordered.sql}){ending}", [ordered])
    is_list = arguments[0].type.element is not None
    fractions = (arguments[0].items or ()) if is_list else arguments
    texts = [_fraction(casts.require(each, pg.FLOAT8, node.name, context), node) for each in fractions]
    result = one_of("", [ordered])
    if node.name == "percentile_cont" and ordered.type is not pg.INTERVAL:
        # Interpolated decimals would be cut to their scale. Integers give a double as they are.
        is_decimal = ordered.type is not pg.FLOAT8 and not (ordered.type.name.startswith("int"))
        as_double = casts.require(ordered, pg.FLOAT8, node.name, context)
        ordered, result = as_double if is_decimal else ordered, Value("", pg.FLOAT8)
    fraction = f"[{', '.join(texts)}]" if is_list else texts[0]
    sql = f"{node.name}({fraction}) WITHIN GROUP (ORDER BY {ordered.sql}{direction}){ending}"
    return Value(
        sql, array_type(result) if is_list else result.type, scale=result.scale, stored=result.stored
    )


def _fraction(value: Value, node: nodes.Call) -> str:
    if not value.is_constant:
        raise PgError("0A000", f"the fraction of {node.name} must be a constant or a parameter", value.at)
    if value.text is not None and not 0 <= float(value.text) <= 1:
        raise PgError("22003", f"percentile value {value.text} is not between 0 and 1", value.at)
    return "NULL" if value.text is None else repr(float(value.text))
