"""Rewrite the expressions above a GROUP BY to read one cell: dimensions `d0`..., measures `m0`... and `g`.

With `GROUP BY a`, `a || sum(x) / count(*)` becomes `d0 || m0 / m1`. `g` is the cell's grouping id.
"""

from collections.abc import Hashable, Sequence

from cubemill.engine.query.lowering import measures
from cubemill.engine.query.model import GROUPING_ID
from cubemill.engine.query.parsing import functions, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node

CELL = "cell"
"""The relation that a cell's columns belong to, until they are printed."""
TWO_LEVEL_MEASURE = "TWO_LEVEL_MEASURE"
"""The class of a node that only a spec makes, with `per`, `inner` and `outer`."""


class Cell:
    """Collects a SELECT's measures while its expressions are restated."""

    def __init__(self, keys: Sequence[Node], source: Node) -> None:
        self.measures: list[Node] = []
        self._keys = keys
        self._dimensions: dict[Hashable, list[int]] = {}
        for position, key in enumerate(keys):
            self._dimensions.setdefault(tree.identity(key), []).append(position)
        self._key_classes = {key["class"] for key in keys}
        self._measures: dict[Hashable, int] = {}
        self._relations = {
            node["alias"] for node in tree.walk(source) if "class" not in node and "alias" in node
        }

    def restate(self, expression: Node) -> Node:
        return tree.rewrite(expression, self._restate)

    def _restate(self, node: Node) -> Node | None:
        if node.get("class") in self._key_classes and (position := self._dimension(node)) is not None:
            return tree.column(CELL, f"d{position}")
        if functions.is_aggregate(node):
            return measures.standardise(node, self._measure)
        if node.get("class") == TWO_LEVEL_MEASURE:
            return self._measure(node)
        if node.get("type") == "GROUPING_FUNCTION":
            return self._grouping(node)
        if (found := tree.reference(node)) and found[0] in self._relations:
            raise Fault("This column must be in GROUP BY or inside an aggregate.", node)
        return None

    def _dimension(self, node: Node) -> int | None:
        equal = self._dimensions.get(tree.identity(node), [])
        for position in equal:
            if tree.ITEM in node and self._keys[position].get(tree.ITEM) == node[tree.ITEM]:
                return position
        # With the constant 1 as a key, its alias is that key, but the 1 in `x + 1` is just a number.
        return equal[0] if equal and node["class"] != "CONSTANT" else None

    def _measure(self, call: Node) -> Node:
        position = self._measures.setdefault(tree.identity(call), len(self.measures))
        if position == len(self.measures):
            self.measures.append(call)
        return tree.column(CELL, f"m{position}")

    def _grouping(self, node: Node) -> Node:
        everything = list(range(len(self._keys)))
        positions = [self._grouped(operand) for operand in node["children"]] or everything
        grouping_id = tree.column(CELL, GROUPING_ID)
        if positions == everything:
            return grouping_id
        bits = []
        for place, position in enumerate(reversed(positions)):
            shift = len(self._keys) - 1 - position
            bit = tree.call("&", tree.call(">>", grouping_id, tree.literal(shift)), tree.literal(1))
            bits.append(tree.call("<<", bit, tree.literal(place)) if place else bit)
        while len(bits) > 1:
            bits = [*bits[2:], tree.call("|", *bits[:2])]
        return bits[0]

    def _grouped(self, operand: Node) -> int:
        position = self._dimension(operand)
        if position is None:
            raise Fault("An argument of GROUPING must be in GROUP BY.", operand)
        return position


def needs_one_cell(expression: Node) -> bool:
    """Whether a restated expression reads no other cell or table, and gives one value."""
    for node in tree.walk(expression):
        if node.get("class") in ("WINDOW", "SUBQUERY") or functions.multiplies_rows(node):
            return False
        if (found := tree.reference(node)) and found[0] != CELL:
            return False
    # A collation would not outlive the file that the cells are stored in.
    return bool(expression["class"] != "COLLATE")


def unqualified(expression: Node) -> Node:
    return tree.rewrite(
        expression, lambda node: tree.column(found[1]) if (found := tree.reference(node)) else None
    )
