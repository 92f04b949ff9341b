"""Find iceberg conditions: HAVING's bounds on counts and sums, by which cells can be pruned early.

`HAVING count(*) > 99` gives `m0 >= 100`, and `HAVING abs(sum(a) - sum(b)) >= 9` gives
`m0 - m1 >= 9 or -m0 + m1 >= 9`. A cell that passes HAVING meets every threshold, and an empty one meets none.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from cubemill.engine.query.model import LowerBound, Measure, Threshold, TwoLevelMeasure
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node

_Additive = Mapping[str, tuple[int, Measure]]
"""Counts and sums with their positions, by their names in a cell."""

_NEGATIONS = {
    "COMPARE_GREATERTHAN": "COMPARE_LESSTHANOREQUALTO",
    "COMPARE_GREATERTHANOREQUALTO": "COMPARE_LESSTHAN",
    "COMPARE_LESSTHAN": "COMPARE_GREATERTHANOREQUALTO",
    "COMPARE_LESSTHANOREQUALTO": "COMPARE_GREATERTHAN",
    "COMPARE_NOTEQUAL": "COMPARE_EQUAL",
    "COMPARE_EQUAL": "COMPARE_NOTEQUAL",
    "CONJUNCTION_AND": "CONJUNCTION_OR",
    "CONJUNCTION_OR": "CONJUNCTION_AND",
}
_AT_LEAST = ("COMPARE_GREATERTHAN", "COMPARE_GREATERTHANOREQUALTO", "COMPARE_EQUAL")
_AT_MOST = ("COMPARE_LESSTHAN", "COMPARE_LESSTHANOREQUALTO", "COMPARE_EQUAL")
_MOST_BOUNDS = 16
_MOST_NODES = 200
"""Keeps the recursion over an expression shallow."""
_ROUNDING = Decimal("1e-6")


@dataclass(frozen=True)
class _Linear:
    """A constant plus measures times factors. Nothing is cancelled, because floats' rounding is not."""

    terms: tuple[tuple[int, Decimal], ...] = ()
    constants: tuple[Decimal, ...] = ()

    def plus(self, other: "_Linear") -> "_Linear":
        return _Linear(self.terms + other.terms, self.constants + other.constants)

    def times(self, factor: Decimal) -> "_Linear":
        terms = tuple((measure, own * factor) for measure, own in self.terms)
        return _Linear(terms, tuple(each * factor for each in self.constants))


def find_thresholds(
    having: Node | None, measures: Sequence[Measure | TwoLevelMeasure]
) -> tuple[Threshold, ...]:
    """`having` is over one cell."""
    additive = {
        f"m{position}": (position, measure)
        for position, measure in enumerate(measures)
        if isinstance(measure, Measure)
        and measure.function in ("count", "count_star", "sum")
        and not measure.distinct
    }
    return tuple(_implied(having, additive, negated=False)) if having else ()


def _implied(condition: Node, additive: _Additive, *, negated: bool) -> list[Threshold]:
    """The thresholds that a cell meets if the condition is true of it or, when `negated`, false."""
    if condition["type"] == "OPERATOR_NOT":
        return _implied(condition["children"][0], additive, negated=not negated)
    if condition["type"] == "COMPARE_BETWEEN":
        ends = [
            tree.comparison("GREATERTHANOREQUALTO", condition["input"], condition["lower"]),
            tree.comparison("LESSTHANOREQUALTO", condition["input"], condition["upper"]),
        ]
        condition = tree.operator("CONJUNCTION_AND", *ends)
    kind = _NEGATIONS.get(condition["type"]) if negated else condition["type"]
    if kind in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
        parts = [_implied(child, additive, negated=negated) for child in condition["children"]]
        return _either(parts) if kind == "CONJUNCTION_OR" else [each for part in parts for each in part]
    found = []
    if kind in _AT_LEAST:
        found += _at_least(condition["left"], condition["right"], additive, strict=kind == _AT_LEAST[0])
    if kind in _AT_MOST:
        found += _at_least(condition["right"], condition["left"], additive, strict=kind == _AT_MOST[0])
    return found


def _either(parts: Sequence[Sequence[Threshold]]) -> list[Threshold]:
    """An OR has a threshold only if each of its parts has one."""
    if not all(parts):
        return []
    highest = (max(part, key=lambda each: each.least) for part in parts)
    bounds = [bound for each in highest for bound in each.bounds]
    return [Threshold.of(bounds)] if len(bounds) <= _MOST_BOUNDS else []


def _at_least(larger: Node, smaller: Node, additive: _Additive, *, strict: bool) -> list[Threshold]:
    if tree.size(larger, smaller) > _MOST_NODES:
        return []
    # Arithmetic may be in floating point, where 3 / 10 * 10 > 3 can hold.
    is_whole = _name(larger) in additive and additive[_name(larger)][1].type in ("BIGINT", "HUGEINT")
    bounds = []
    for form in _forms(tree.call("-", larger, smaller), additive):
        least = -sum(form.constants, Decimal(0))
        least -= _ROUNDING * (sum(map(abs, form.constants)) - abs(least))
        if strict and is_whole and _number(smaller) is not None:
            least = Decimal(math.floor(least) + 1)
        if least <= 0 or not all(map(_is_moderate, (least, *(factor for _, factor in form.terms)))):
            return []
        if form.terms:
            terms = tuple((measure, float(factor)) for measure, factor in form.terms)
            bounds.append(LowerBound(terms=terms, least=float(least)))
    return [Threshold.of(bounds)] if bounds else []


def _forms(node: Node, additive: _Additive) -> list[_Linear]:
    """In each cell the expression is NULL or one of these, with NULL sums as 0. Empty if it is not linear."""
    if _name(node) in additive:
        return [_Linear(terms=((additive[_name(node)][0], Decimal(1)),))]
    if (number := _number(node)) is not None:
        return [_Linear(constants=(number,))]
    if node["type"] == "OPERATOR_COALESCE" and list(map(_number, node["children"][1:])) == [0]:
        first = node["children"][0]
        forms = _forms(first, additive)
        return [*forms, _Linear()] if forms and _name(first) not in additive else forms
    if node["class"] != "FUNCTION":
        return []
    forms = _forms_of_call(node["function_name"], tree.arguments(node), additive)
    return forms if len(forms) <= _MOST_BOUNDS else []


def _forms_of_call(name: str, operands: Sequence[Node], additive: _Additive) -> list[_Linear]:
    def scaled(operand: Node, *factors: Decimal | int) -> list[_Linear]:
        return [form.times(Decimal(factor)) for form in _forms(operand, additive) for factor in factors]

    match name, operands:
        case "abs", [value]:
            return scaled(value, 1, -1)
        case "+" | "-", [value]:
            return scaled(value, 1 if name == "+" else -1)
        case "+" | "-", [left, right]:
            added = scaled(right, 1 if name == "+" else -1)
            return [one.plus(other) for one in scaled(left, 1) for other in added]
        case "*", [left, right] if factor := _number(left):
            return scaled(right, factor)
        case "*" | "/", [left, right] if factor := _number(right):
            return scaled(left, factor if name == "*" else 1 / factor)
    return []


def _name(node: Node) -> str:
    return str(node.get("column_names", [""])[0])


def _number(node: Node) -> Decimal | None:
    """A literal's value, if it is 0 or of a moderate size."""
    if tree.is_call(node, "-") and len(operands := tree.arguments(node)) == 1:
        negated = _number(operands[0])
        return None if negated is None else -negated
    if node["class"] != "CONSTANT" or node["literal"]["kind"] not in ("INTEGER", "NUMERIC"):
        return None
    try:
        number = Decimal(node["literal"]["text"])
    except InvalidOperation:
        return None
    return number if not number or _is_moderate(number) else None


def _is_moderate(number: Decimal) -> bool:
    """Whether it is of a size that a threshold's float holds accurately."""
    return -9 <= number.adjusted() < 15
