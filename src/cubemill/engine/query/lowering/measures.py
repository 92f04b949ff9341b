"""Normalize aggregate calls, so that the engine has few forms to handle and equal calls are computed once.

`count(1)` becomes `count(*)`, `max(DISTINCT x)` becomes `max(x)`, and `mean(x)` becomes `avg(x)`.
"""

from collections.abc import Callable
from decimal import Decimal

from cubemill.engine import duck
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node

_IGNORE_DUPLICATES = frozenset({"min", "max", "bool_and", "bool_or", "bit_and", "bit_or"})
_QUANTILES = ("quantile_cont", "quantile_disc")
_IGNORE_ORDER = _IGNORE_DUPLICATES | frozenset(
    """approx_count_distinct avg bit_xor bitstring_agg corr count count_if count_star covar_pop covar_samp
    decimal_average entropy favg histogram histogram_exact kahan_sum kurtosis kurtosis_pop mad median mode
    product quantile_cont quantile_disc regr_avgx regr_avgy regr_count regr_intercept regr_r2 regr_slope
    regr_sxx regr_sxy regr_syy sem skewness stddev_pop stddev_samp sum var_pop var_samp""".split()  # noqa: SIM905
)


def standardise(call: Node, measure: Callable[[Node], Node]) -> Node:
    """Return an expression equal to `call`, with each normalized call in it replaced by `measure(call)`."""
    if any(argument["name"] for argument in call["arguments"]):
        raise Fault("Named arguments are not supported in an aggregate. Give them by position.", call)
    name = functions.aggregates()[call["function_name"]]
    operands, keys = tree.arguments(call), call["order_bys"]["orders"]
    distinct = call["distinct"] and name not in _IGNORE_DUPLICATES

    def standard(function: str, *values: Node) -> Node:
        order = [] if function in _IGNORE_ORDER else _total_order(keys, values)
        clauses = {
            "distinct": distinct,
            "filter": call["filter"],
            "order_bys": {**call["order_bys"], "orders": order},
        }
        return measure({**tree.call(function, *values), **clauses})

    if name == "count" and not distinct and all(map(_is_never_null, operands)):
        return standard("count_star")
    if name == "count_if":
        return standard("sum", syntax.fill("CAST(CAST(x AS BOOLEAN) AS INTEGER)", x=operands[0]))
    if name == "mode" and distinct:
        # Every value then comes once, and a tie goes to the smallest.
        return standardise({**call, "function_name": "min"}, measure)
    if name == "mode" and not operands:
        return standard(name, keys[0]["expression"])
    if name not in _QUANTILES:
        return standard(name, *operands)
    within_group = len(operands) == 1
    value = keys[0]["expression"] if within_group else operands[0]
    fractions = _fractions(operands[-1], descending=within_group and is_descending(keys[0]))
    if isinstance(fractions, dict):
        return standard(name, value, fractions)
    quantiles = [standard(name, value, fraction) for fraction in fractions]
    listed = tree.call("list_value", *quantiles)
    return syntax.fill("CASE WHEN one IS NOT NULL THEN listed END", one=quantiles[0], listed=listed)


def ascending(value: Node) -> Node:
    return {"type": "ASCENDING", "null_order": "ORDER_DEFAULT", "expression": value}


def is_descending(key: Node) -> bool:
    return bool(key["type"] == "DESCENDING")


def _is_never_null(node: Node) -> bool:
    return bool(node["class"] == "CONSTANT" and node["literal"]["kind"] != "NULL_LITERAL")


def _total_order(keys: list[Node], operands: tuple[Node, ...]) -> list[Node]:
    """Break ties by the arguments, so that the result does not depend on the order of rows."""
    order = [key for key in keys if not tree.is_constant(key["expression"])]
    for operand in operands:
        sorted_by = [tree.identity(key["expression"]) for key in order]
        if not tree.is_constant(operand) and tree.identity(operand) not in sorted_by:
            order.append(ascending(operand))
    return order


def _fractions(written: Node, descending: bool) -> Node | list[Node]:
    """Give a quantile's fraction, or those in its list. As in DuckDB, a negative one counts from the top."""
    if written["class"] == "CONSTANT" and written["literal"]["kind"] == "NUMERIC" and not descending:
        return written
    [sql] = syntax.render([written])
    [row] = duck.run(f"SELECT typeof({sql}) AS kind, {sql} AS value", {}).to_pylist()
    is_list = isinstance(row["value"], list)
    values = [Decimal(str(value)) for value in (row["value"] if is_list else [row["value"]])]
    if not values:
        raise Fault("A list of quantiles needs at least one fraction.", written)
    if descending:
        values = [-value for value in values]
    if descending or min(values) < 0:
        # Zero has no sign to say "from the top".
        values = [value or Decimal(1) for value in values]
    # DuckDB finds the rank exactly for a DECIMAL fraction, and in floating point for any other.
    form = "{:f}" if row["kind"].startswith("DECIMAL") else "CAST('{}' AS DOUBLE)"
    fractions = [syntax.template(form.format(value)) for value in values]
    return fractions if is_list else fractions[0]
