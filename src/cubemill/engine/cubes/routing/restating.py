"""Restate an expression of rows as an expression of a cube's dimensions, with the same type and value.

With the dimensions `ts::DATE` and `country`, `lower(country) || year(ts)` becomes
`lower(d1) || year(d0::TIMESTAMP)`.
"""

import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cubemill.engine.cubes.routing import constants, grains
from cubemill.engine.cubes.routing.constants import MOMENTS, cast_type
from cubemill.engine.cubes.routing.grains import Grains, TimeDimension
from cubemill.engine.cubes.routing.model import Refusal, dimension, position_of
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.moments import DAY
from cubemill.engine.query.parsing.tree import Node, Reference

PLAIN_TYPE = re.compile(
    r"BOOLEAN|DATE|TIME|TIMESTAMP[A-Z_ ]*|VARCHAR|UUID|U?(TINY|SMALL|BIG)INT|U?INTEGER|HUGEINT"
    r'|DECIMAL\([0-9,]+\)|"NULL"'
)
"""Equal values of these are identical. -0.0 and 0.0 are not, nor a month and 30 days, and a cell has one."""

FLIPPED = {
    "COMPARE_LESSTHAN": "COMPARE_GREATERTHAN",
    "COMPARE_GREATERTHAN": "COMPARE_LESSTHAN",
    "COMPARE_LESSTHANOREQUALTO": "COMPARE_GREATERTHANOREQUALTO",
    "COMPARE_GREATERTHANOREQUALTO": "COMPARE_LESSTHANOREQUALTO",
}
_TESTS = ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")


@dataclass(frozen=True)
class Dimensions:
    nodes: Sequence[Node]
    types: Sequence[str]
    in_time: Sequence[TimeDimension]

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        numbered = reversed(list(enumerate(self.nodes)))
        return {tree.identity(node): at for at, node in numbered if not tree.is_constant(node)}

    @cached_property
    def classes(self) -> set[str]:
        return {node["class"] for node in self.nodes}

    @cached_property
    def coarser(self) -> dict[int, frozenset[int]]:
        found: dict[int, frozenset[int]] = {}
        for fine in self.in_time:
            alike = (each for each in self.in_time if (each.column, each.zone) == (fine.column, fine.zone))
            fixed = {each.position for each in alike if fine.grain in grains.WITHIN[each.grain]}
            found[fine.position] = found.get(fine.position, frozenset()) | fixed
        return found


@dataclass(frozen=True)
class Restater:
    dimensions: Dimensions
    types: Mapping[Reference, str]
    inputs: Collection[str]
    """Those that the cube stands for. References to any other are left as they are."""
    is_never_null: Callable[[Reference], bool]

    def key(self, node: Node) -> Node:
        """A dimension of any type may be a key by itself."""
        position = self._position(node)
        return self.restate(node) if position is None else dimension(position)

    def restate(self, node: Node) -> Node:
        """Raises `Refusal`."""
        return tree.rewrite(node, self._restate)

    def relabelled(self, restated: Node) -> int | None:
        """The dimension whose values a restated key has, under other labels at most."""
        if (position := position_of(restated)) is not None:
            return position
        unit, operand = grains.truncation(restated) or (None, restated.get("child"))
        if operand is None or (unit is None and cast_type(restated) not in MOMENTS):
            return None
        position = self.relabelled(operand)
        own = {each.grain for each in self.dimensions.in_time if each.position == position}
        keeps = any(
            unit in (None, grain) or unit in grains.WITHIN[grain] & grains.WITHIN["day"] for grain in own
        )
        return position if keeps else None

    def _position(self, node: Node) -> int | None:
        is_possible = node.get("class") in self.dimensions.classes
        return self.dimensions.positions.get(tree.identity(node)) if is_possible else None

    def _restate(self, node: Node) -> Node | None:
        if node.get("type") == "BASE_TABLE" and node["table_name"] in self.inputs:
            raise Refusal("a subquery reads single rows of a table")
        if "class" not in node:
            return None
        if node["class"] in ("CONSTANT", "TYPE"):
            return node
        if restated := self._dimension(node) or self._of_time(node) or self._test(node):
            return {**restated, "alias": node.get("alias", "")}
        if (found := tree.reference(node)) and found[0] in self.inputs:
            raise Refusal(self._lack(found))
        return None

    def _dimension(self, node: Node) -> Node | None:
        position = self._position(node)
        is_plain = position is not None and PLAIN_TYPE.fullmatch(self.dimensions.types[position])
        return dimension(position) if position is not None and is_plain else None

    def _test(self, node: Node) -> Node | None:
        """A comparison cannot tell equal values apart, so it may read a dimension of any type."""
        if node["class"] not in ("COMPARISON", "BETWEEN") and node["type"] not in _TESTS:
            return None
        is_null_test = node["type"] in _TESTS[2:] and self._position(node["children"][0]) is None
        if is_null_test and (column := tree.reference(node["children"][0])) and self.is_never_null(column):
            return syntax.template("false" if node["type"] == "OPERATOR_IS_NULL" else "true")
        return tree.rewrite_children(node, self.key)

    def _lack(self, column: Reference) -> str:
        kept = [each for each in self.dimensions.in_time if each.column == column]
        if finest := min(kept, key=lambda each: grains.FINE_TO_COARSE.index(each.grain), default=None):
            zone = "UTC" if finest.zone == "utc" else finest.zone.title()
            return f'it keeps "{column[1]}" by the {finest.grain} in {zone}, and the query divides those'
        if (position := self._position(tree.column(*column))) is not None:
            kind = self.dimensions.types[position]
            return f'"{column[1]}" is a {kind}, which only a key or a comparison can read'
        return f'"{column[1]}" is not one of its dimensions'

    def _of_time(self, node: Node) -> Node | None:
        if not self.dimensions.in_time:
            return None
        if node["class"] == "BETWEEN":
            low = self._bound(tree.comparison("GREATERTHANOREQUALTO", node["input"], node["lower"]))
            high = low and self._bound(tree.comparison("LESSTHANOREQUALTO", node["input"], node["upper"]))
            return high and tree.all_of([low, high])
        if node["class"] == "COMPARISON":
            return self._bound(node)
        found = grains.reading(node)
        return found and self._with_operand(node, *found)

    def _with_operand(self, node: Node, operand: Node, allowed: Grains) -> Node | None:
        start = self._period_start(operand, allowed)
        return start and tree.rewrite_children(
            node, lambda each: start if each is operand else self._restate(each)
        )

    def _period_start(self, node: Node, allowed: Grains) -> Node | None:
        """A stand-in for a moment, which is in the same period of some grain that is allowed."""
        if clock := grains.clock_of(node, self.types):
            if (own := self._coarsest(clock.column, allowed, clock.zone)) is None:
                return None
            start = dimension(own.position)
            is_alike = self.dimensions.types[own.position] == clock.type
            return start if is_alike else syntax.fill(f"CAST(x AS {clock.type})", x=start)
        found = grains.moved(node, allowed)
        return found and self._with_operand(node, *found)

    def _coarsest(self, column: Reference, allowed: Grains, zone: str) -> TimeDimension | None:
        own = (each for each in self.dimensions.in_time if (each.column, each.zone) == (column, zone))
        able = (each for each in own if each.grain in allowed)
        return max(able, key=lambda each: grains.FINE_TO_COARSE.index(each.grain), default=None)

    def _bound(self, node: Node) -> Node | None:
        """A bound on a time needs only the period, if a period starts where the bound divides time."""
        if node["type"] not in FLIPPED:
            return None
        if tree.is_constant(node["left"]):
            node = {**node, "type": FLIPPED[node["type"]], "left": node["right"], "right": node["left"]}
        kind = grains.type_of(node["left"], self.types)
        if not any(self.types.get(each) in MOMENTS for each in tree.references(node["left"])):
            return None
        if (moment := constants.moment_of(node["right"], kind)) is None:
            return None
        boundary = first_above(node["type"], moment, DAY if kind == "DATE" else 1)
        restated = self._with_operand(node, node["left"], grains.starting_at(boundary))
        return restated or self._bound_in_zone(node, boundary)

    def _bound_in_zone(self, node: Node, boundary: int) -> Node | None:
        """For an instant at which a period starts in the cube's own zone."""
        clock = grains.clock_of(node["left"], self.types)
        if clock is None or clock.zone != "utc":
            return None
        for zone in {each.zone for each in self.dimensions.in_time if each.column == clock.column} - {"utc"}:
            local = constants.local_boundary(boundary, zone)
            if local is not None and (own := self._coarsest(clock.column, grains.starting_at(local), zone)):
                test = "<" if "LESS" in node["type"] else ">="
                sql = f"CAST(x AS TIMESTAMP) {test} {constants.timestamp(local)}"
                return syntax.fill(sql, x=dimension(own.position))
        return None


def first_above(comparison: str, bound: int, step: int) -> int:
    """The least multiple of `step` on the upper side of a comparison with `bound`."""
    is_above = comparison in ("COMPARE_GREATERTHANOREQUALTO", "COMPARE_LESSTHAN")
    return -(-bound // step) * step if is_above else (bound // step + 1) * step
