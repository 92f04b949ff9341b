"""Say which tables' rows a measure is over, and whether repeating them would change it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from cubemill.engine.query.model import Measure, TwoLevelMeasure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node

_IGNORE_REPEATS = frozenset(
    """any_value approx_count_distinct bit_and bit_or bitstring_agg bool_and bool_or first last""".split()  # noqa: SIM905
)
_EXTREMES = {"min": 1, "max": 1, "arg_min": 2, "arg_max": 2, "arg_min_null": 2, "arg_max_null": 2}
"""With one more argument than this, each gives a list, in which a row could come twice."""


class FilteringCase(NamedTuple):
    """An argument like `CASE WHEN product = 'tea' THEN shipping END`, which is a FILTER by another name."""

    inputs: frozenset[str]
    """Those of its value."""
    else_zero: bool


def is_skewed_by_repeats(measure: Measure | TwoLevelMeasure) -> bool:
    call = aggregate_of_rows(measure)
    is_extreme = _EXTREMES.get(call.function) == len(call.arguments)
    return not (call.distinct or is_extreme or call.function in _IGNORE_REPEATS)


def aggregate_of_rows(measure: Measure | TwoLevelMeasure) -> Measure:
    return measure.inner if isinstance(measure, TwoLevelMeasure) else measure


def measured_inputs(measure: Measure | TwoLevelMeasure, joined: Sequence[str]) -> frozenset[str]:
    """The inputs whose rows a measure is over. `joined` are those in FROM, in order.

    One that aggregates no column, such as `count(*)`, is over the first, with any that its FILTER names.
    """
    call = aggregate_of_rows(measure)
    tested = call.filter.inputs if call.filter else ()
    return aggregated_inputs(measure, joined) or frozenset(joined).intersection([joined[0], *tested])


def aggregated_inputs(measure: Measure | TwoLevelMeasure, joined: Sequence[str]) -> frozenset[str]:
    call = aggregate_of_rows(measure)
    if (case := filtering_case(call)) and (own := case.inputs.intersection(joined)):
        return own
    values = (*call.arguments, *(key.expression for key in call.order_by))
    return frozenset(joined).intersection(name for each in values for name in each.inputs)


def filtering_case(call: Measure) -> FilteringCase | None:
    """If a call's argument is one, and tests other inputs than its value's. Only a sum ignores `ELSE 0`."""
    values = {each for each in (*call.arguments, *(key.expression for key in call.order_by)) if each.inputs}
    if len(values) != 1 or len((value := values.pop()).inputs) < 2:
        return None
    case = _parsed_case(value.sql)
    is_filter = (
        case and len(case.inputs) < len(value.inputs) and (call.function == "sum" or not case.else_zero)
    )
    return case if is_filter else None


@lru_cache(maxsize=1024)
def _parsed_case(sql: str) -> FilteringCase | None:
    try:
        [node] = syntax.parse_expressions([sql])
    except Fault:
        return None
    if tree.is_call(node, "if") and len(operands := tree.arguments(node)) == 3:
        values, otherwise = operands[1:2], operands[2]
    elif node["class"] == "CASE":
        values, otherwise = [each["then_expr"] for each in node["case_checks"]], node["else_expr"]
    else:
        return None
    inputs = frozenset(name for name, _ in tree.references(*values))
    if not inputs or len(set(map(tree.identity, values))) > 1 or otherwise["class"] != "CONSTANT":
        return None
    is_zero = _is_zero(otherwise)
    return (
        FilteringCase(inputs, is_zero) if is_zero or otherwise["literal"]["kind"] == "NULL_LITERAL" else None
    )


def _is_zero(constant: Node) -> bool:
    return constant["literal"]["kind"] in ("INTEGER", "NUMERIC") and not constant["literal"]["text"].strip(
        "0."
    )
