"""Turn the simple filters of a block into the scan's own conditions, which zone maps can serve.

A condition is tested on all of a dimension's values, even those outside a key's scope. So only comparisons
with constants are pushed down, since they cannot fail on a value and quote it.
"""

from collections.abc import Iterable, Sequence

from cubemill.engine.cubes import filters
from cubemill.engine.cubes.request import Except, Value
from cubemill.engine.cubes.routing import constants
from cubemill.engine.cubes.routing.constants import MOMENTS, cast_type
from cubemill.engine.cubes.routing.model import position_of
from cubemill.engine.cubes.routing.restating import FLIPPED, first_above
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import GREATEST, LEAST, Condition
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.moments import DAY
from cubemill.engine.query.parsing.tree import Node

SIGNED = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")

_MOST_LISTED = 10_000


def push_down(conjuncts: Iterable[Node], types: Sequence[str]) -> tuple[dict[int, Condition], list[Node]]:
    """The conditions by dimension, and the restated conjuncts that are left."""
    conditions: dict[int, Condition] = {}
    left = []
    for conjunct in (part for each in conjuncts for part in _split(each)):
        if found := _condition(conjunct, types):
            position, own = found
            conditions[position] = _both(conditions[position], own) if position in conditions else own
        else:
            left.append(conjunct)
    return conditions, left


def in_intervals(kind: str, intervals: Sequence[tuple[int, int]]) -> Condition:
    """For a signed integer, a date or a timestamp. The intervals are of ordinals, and in order."""

    def literal(ordinal: int) -> str:
        moment = ordinal * DAY if kind == "DATE" else ordinal
        return f"CAST({constants.timestamp(moment)} AS {kind})" if kind in MOMENTS else str(ordinal)

    def test(low: int, high: int) -> str:
        if low == LEAST:
            return "IS NOT NULL" if high == GREATEST else f"<= {literal(high)}"
        return f">= {literal(low)}" if high == GREATEST else f"BETWEEN {literal(low)} AND {literal(high)}"

    is_one = len(intervals) == 1 and intervals[0][0] == intervals[0][1]
    return Condition(
        type=kind,
        tests=tuple(test(*each) for each in intervals),
        joined_by="OR",
        passes_null=False,
        only=literal(intervals[0][0]) if is_one else None,
        intervals=tuple(intervals),
    )


def _split(conjunct: Node) -> list[Node]:
    if conjunct["class"] == "BETWEEN" and position_of(conjunct["input"]) is not None:
        low = tree.comparison("GREATERTHANOREQUALTO", conjunct["input"], conjunct["lower"])
        return [low, tree.comparison("LESSTHANOREQUALTO", conjunct["input"], conjunct["upper"])]
    parts = tree.conjuncts(conjunct)
    return parts if len(parts) == 1 else [each for part in parts for each in _split(part)]


def _both(first: Condition, second: Condition) -> Condition:
    if first.intervals is None or second.intervals is None or first.passes_null or first.also:
        return first.both(second)
    if len(first.intervals) * len(second.intervals) > _MOST_LISTED:
        return first.both(second)
    cut = ((max(a, c), min(b, d)) for a, b in first.intervals for c, d in second.intervals)
    return in_intervals(first.type, [(low, high) for low, high in cut if low <= high])


def _condition(node: Node, types: Sequence[str]) -> tuple[int, Condition] | None:
    test = node["type"]
    if test == "OPERATOR_NOT" and node["children"][0]["type"] == "COMPARE_IN":
        test, node = "COMPARE_NOT_IN", node["children"][0]
    if node["class"] == "COMPARISON":
        value, *operands = node["left"], node["right"]
        if tree.is_constant(value):
            value, operands, test = operands[0], [value], FLIPPED.get(test, test)
    elif node["class"] == "OPERATOR" and 0 < len(node["children"]) <= _MOST_LISTED:
        value, *operands = node["children"]
    else:
        return None
    if (found := _dimension(value, types)) is None:
        return None
    position, seen_as = found
    kind = types[position]
    if test in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
        wanted = None if test == "OPERATOR_IS_NULL" else Except.model_validate({"not": [None]})
        is_simple = kind in ("VARCHAR", *SIGNED, "DATE")
        return (position, filters.condition(Column(name="", type=kind), wanted)) if is_simple else None
    if test in ("COMPARE_NOTEQUAL", "COMPARE_NOT_IN") or kind == "VARCHAR":
        own = _listed(test, kind, operands)
    else:
        own = _of_ordinals(test, kind, seen_as, operands)
    return (position, own) if own else None


def _dimension(node: Node, types: Sequence[str]) -> tuple[int, str] | None:
    """Its position and its type here, looking through casts that lose nothing."""
    if (position := position_of(node)) is not None:
        return position, types[position]
    kind = cast_type(node)
    if kind in MOMENTS and (found := _dimension(node["child"], types)) and found[1] in MOMENTS:
        return (found[0], str(kind)) if kind != "DATE" or types[found[0]] == "DATE" else None
    return None


def _listed(test: str, kind: str, operands: Sequence[Node]) -> Condition | None:
    read = constants.text_of if kind == "VARCHAR" else constants.integer_of if kind in SIGNED else None
    values: list[Value | None] = [read(each) for each in operands] if read else [None]
    if None in values:
        return None
    try:
        if test in ("COMPARE_EQUAL", "COMPARE_IN"):
            return filters.condition(Column(name="", type=kind), values)
        if test in ("COMPARE_NOTEQUAL", "COMPARE_NOT_IN"):
            return filters.condition(
                Column(name="", type=kind), Except.model_validate({"not": [*values, None]})
            )
    except InvalidRequest:
        pass
    return None


def _of_ordinals(test: str, kind: str, seen_as: str, operands: Sequence[Node]) -> Condition | None:
    if kind not in (*SIGNED, *MOMENTS) or test not in (*FLIPPED, "COMPARE_EQUAL", "COMPARE_IN"):
        return None
    # In a list, a bare string takes its type from the other values too.
    beside = seen_as if len({each["class"] for each in operands}) == 1 else None
    found = [
        constants.integer_of(each) if kind in SIGNED else constants.moment_of(each, beside)
        for each in operands
    ]
    values, step = [each for each in found if each is not None], DAY if kind == "DATE" else 1
    if len(values) < len(found):
        return None
    if test not in FLIPPED:
        return in_intervals(kind, [(each // step,) * 2 for each in sorted(set(values)) if each % step == 0])
    first = first_above(test, values[0], step) // step
    return in_intervals(kind, [(LEAST, first - 1) if "LESS" in test else (first, GREATEST)])
