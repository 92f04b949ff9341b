"""Say which measures have a percent of total. A median over the total's median is no share of anything."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from cubemill.engine.cubes.shape import Cube
from cubemill.engine.query.model import Measure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.query.spec.derived import cell_column

Shares = Literal["none", "same_period", "any"]

_NARROWEST_FIRST: tuple[Shares, ...] = ("none", "same_period", "any")
_COUNTS = ("count", "count_star", "count_if", "countif")
_SUMS = ("sum", "fsum", "kahan_sum", "sumkahan")


@lru_cache(maxsize=256)
def cube_shares(cube: Cube) -> Mapping[str, Shares]:
    """By measure, the totals that one of its figures is a part of."""
    return {name: _of_expression(_parsed(output.sql), cube) for name, output in cube.measures.items()}


def _parsed(sql: str) -> Node:
    return tree.column(sql) if sql.isidentifier() else syntax.parse_expressions([sql])[0]


def _of_expression(node: Node, cube: Cube) -> Shares:
    if name := cell_column(node):
        return _of_column(name, cube)
    found = [_of_expression(operand, cube) for operand in _linear_operands(node)]
    return min(found, key=_NARROWEST_FIRST.index) if found else "none"


def _linear_operands(node: Node) -> list[Node]:
    """Those that the node only adds, subtracts, scales or rounds. Empty if it does anything else."""
    if node["class"] == "CAST":
        return [node["child"]]
    if node["type"] == "OPERATOR_COALESCE":
        return [each for each in node["children"] if not _is_constant(each)]
    if node["class"] != "FUNCTION":
        return []
    operands = tree.arguments(node)
    varying = [each for each in operands if not _is_constant(each)]
    match node["function_name"]:
        case "+" | "-":
            return operands
        case "*" if len(varying) == 1:
            return varying
        case "/" | "//" | "round" if varying == operands[:1]:
            return varying
    return []


def _is_constant(node: Node) -> bool:
    return not any(part.get("class") == "COLUMN_REF" for part in tree.walk(node))


def _of_column(name: str, cube: Cube) -> Shares:
    position = int(name[1:])
    if name[0] == "m":
        return "any" if _sums_or_counts(position, cube) else "none"
    if name[0] != "t" or not _sums_or_counts((term := cube.semantics.terms[position]).measure, cube):
        return "none"
    # A year's balance is December's, and does not include January's. Shifted months still make up a year.
    only_shifts = len(term.paths) == 1 and all(step.kind == "shift" for step in term.paths[0])
    return "any" if only_shifts else "same_period"


def _sums_or_counts(position: int, cube: Cube) -> bool:
    measure = cube.grouping.measures[position]
    outer = measure if isinstance(measure, Measure) else measure.outer
    return outer.function in _COUNTS or (outer.function in _SUMS and not outer.distinct)
