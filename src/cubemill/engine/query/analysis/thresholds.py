"""Find iceberg conditions: HAVING's lower bounds on counts and sums, by which cells can be pruned early.

`HAVING count(*) > 99` gives a threshold of 100.
"""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal, InvalidOperation

from cubemill.engine.query.model import Measure, Threshold, TwoLevelMeasure
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node

_AT_LEAST = ("COMPARE_GREATERTHAN", "COMPARE_GREATERTHANOREQUALTO", "COMPARE_EQUAL")
_AT_MOST = ("COMPARE_LESSTHAN", "COMPARE_LESSTHANOREQUALTO", "COMPARE_EQUAL")


def find_thresholds(
    having: Node | None, measures: Sequence[Measure | TwoLevelMeasure]
) -> tuple[Threshold, ...]:
    """`having` is over one cell. Whether a sum's values are never negative is for the data to show."""
    growing = {
        f"m{position}": (position, measure)
        for position, measure in enumerate(measures)
        if isinstance(measure, Measure)
        and measure.function in ("count", "count_star", "sum")
        and not measure.distinct
    }
    thresholds = []
    for tested, bound, strict in (found for part in tree.conjuncts(having) for found in _lower_bounds(part)):
        name, least = tested.get("column_names", [""])[0], _number(bound)
        if name in growing and least is not None:
            position, measure = growing[name]
            if strict and measure.type in ("BIGINT", "HUGEINT"):
                least = Decimal(math.floor(least) + 1)
            if least > 0:
                thresholds.append(Threshold(measure=position, least=float(least)))
    return tuple(thresholds)


def _lower_bounds(condition: Node) -> Iterator[tuple[Node, Node, bool]]:
    kind = condition["type"]
    if kind == "COMPARE_BETWEEN":
        yield condition["input"], condition["lower"], False
    if kind in _AT_LEAST:
        yield condition["left"], condition["right"], kind == _AT_LEAST[0]
    if kind in _AT_MOST:
        yield condition["right"], condition["left"], kind == _AT_MOST[0]


def _number(node: Node) -> Decimal | None:
    """A literal's value, if it is of a size that a threshold's float holds accurately."""
    if node["class"] != "CONSTANT" or node["literal"]["kind"] not in ("INTEGER", "NUMERIC"):
        return None
    try:
        number = Decimal(node["literal"]["text"])
    except InvalidOperation:
        return None
    return number if -9 <= number.adjusted() < 15 else None
