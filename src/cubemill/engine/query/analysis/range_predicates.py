"""Extract range predicates from an input's conditions, so that a scan can skip row groups by zone maps.

`x BETWEEN 3 AND 9 AND x < 7` gives 3 to 6. Only integer, date and timestamp columns have zone maps.
Predicates on text are kept apart, for the key ranges of layouts.
"""

from collections.abc import Iterator, Sequence

from cubemill.engine import duck
from cubemill.engine.errors import DataError
from cubemill.engine.query.analysis.pushdown import Types
from cubemill.engine.query.model import RangePredicate, TextRangePredicate
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.moments import iso_moment
from cubemill.engine.query.parsing.tree import Node, Reference

_SIGNED = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")
_MICROSECONDS_IN = {"DATE": 86_400_000_000, "TIMESTAMP": 1, "TIMESTAMP WITH TIME ZONE": 1}
# What to add to the constant for a lower and for an upper bound, with the column on the left.
_STEPS: dict[str, tuple[int | None, int | None]] = {
    "COMPARE_EQUAL": (0, 0),
    "COMPARE_GREATERTHAN": (1, None),
    "COMPARE_GREATERTHANOREQUALTO": (0, None),
    "COMPARE_LESSTHAN": (None, -1),
    "COMPARE_LESSTHANOREQUALTO": (None, 0),
}
_MAX_LISTED = 100


def find_range_predicates(conditions: Sequence[Node], types: Types) -> tuple[RangePredicate, ...]:
    lows: dict[str, list[int]] = {}
    highs: dict[str, list[int]] = {}
    for column, constants, (up, down) in (test for condition in conditions for test in _tests(condition)):
        if values := _values(constants, types[column]):
            unit = _MICROSECONDS_IN.get(types[column], 1)
            if up is not None:
                lows.setdefault(column[1], []).append(-(-(min(values) + up) // unit))
            if down is not None:
                highs.setdefault(column[1], []).append((max(values) + down) // unit)
    return tuple(
        RangePredicate(
            column=name,
            low=max(lows.get(name, ()), default=None),
            high=min(highs.get(name, ()), default=None),
        )
        for name in lows | highs
    )


def find_text_range_predicates(conditions: Sequence[Node], types: Types) -> tuple[TextRangePredicate, ...]:
    found = []
    for column, constants, (up, down) in (test for condition in conditions for test in _tests(condition)):
        plain = all(node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING" for node in constants)
        if types[column] == "VARCHAR" and constants and plain:
            texts = [node["literal"]["text"] for node in constants]
            low, high = None if up is None else min(texts), None if down is None else max(texts)
            found.append(TextRangePredicate(column=column[1], low=low, high=high))
    return tuple(found)


def _tests(condition: Node) -> Iterator[tuple[Reference, list[Node], tuple[int | None, int | None]]]:
    match condition:
        case {"class": "COMPARISON", "type": kind, "left": left, "right": right} if kind in _STEPS:
            up, down = _STEPS[kind]
            sides = [(left, [right], (up, down)), (right, [left], (down and -down, up and -up))]
        case {"type": "COMPARE_BETWEEN", "input": tested, "lower": lower, "upper": upper}:
            sides = [(tested, [lower, upper], (0, 0))]
        case {"type": "COMPARE_IN", "children": [tested, *listed]} if len(listed) <= _MAX_LISTED:
            sides = [(tested, listed, (0, 0))]
        case _:
            return
    for tested, constants, steps in sides:
        if (column := tree.reference(tested)) and all(map(tree.is_constant, constants)):
            yield column, constants, steps


def _values(constants: Sequence[Node], kind: str) -> list[int] | None:
    """Give integers, or moments in microseconds; None unless that is certainly how they will be compared."""
    literals: list[Node] = [
        node["literal"] if node["class"] == "CONSTANT" else {"kind": None} for node in constants
    ]
    kinds = {literal["kind"] for literal in literals}
    if kind in _SIGNED:
        integers = [value for node in constants if (value := _integer(node)) is not None]
        return integers if len(integers) == len(constants) else None
    if kind not in _MICROSECONDS_IN or kinds not in ({"STRING"}, {None}):
        return None
    plain = [value for node in constants if (value := _plain_moment(node, kind)) is not None]
    if len(plain) == len(constants):
        return plain
    moments = [f"CAST({sql} AS {kind})" if kinds == {"STRING"} else sql for sql in syntax.render(constants)]
    selected = " UNION ALL ".join(
        f"SELECT typeof({sql}) AS kind, epoch_us({sql}) AS value" for sql in moments
    )
    try:
        rows = duck.run(selected, {}).to_pylist()
    except DataError:
        # The block's own SQL will report a bad constant, if any row gets as far as it.
        return None
    known = all(row["kind"] in _MICROSECONDS_IN and row["value"] is not None for row in rows)
    return [row["value"] for row in rows] if known else None


def _plain_moment(constant: Node, kind: str) -> int | None:
    """The value of a literal in ISO form. A bare string takes the type `kind`."""
    if constant["class"] == "CAST" and not constant["type_expr"].get("children"):
        kind, constant = constant["type_expr"].get("type_name", "").upper(), constant["child"]
    match constant:
        case {"class": "CONSTANT", "literal": {"kind": "STRING", "text": text}}:
            return iso_moment(text, kind) if kind in (*_MICROSECONDS_IN, "TIMESTAMPTZ") else None
    return None


def _integer(constant: Node) -> int | None:
    """The value of an integer literal, or of a sum or difference of small ones, which cannot overflow."""
    match constant:
        case {"class": "CONSTANT", "literal": {"kind": "INTEGER", "text": text}}:
            return int(text) if text.removeprefix("-").isdecimal() and len(text) <= 18 else None
        case {"class": "FUNCTION", "function_name": "+" | "-" as sign, "arguments": [_, _]}:
            left, right = map(_integer, tree.arguments(constant))
            if left is not None and right is not None and max(abs(left), abs(right)) < 1 << 30:
                return left + right if sign == "+" else left - right
    return None
