"""Find each aggregate of a block in a cube.

| The block asks for | The cube needs |
|---|---|
| An aggregate | The same one, or an index that holds its states: any quantile, or the sum under a mean |
| That with a FILTER or a CASE on dimensions | The same |
| `count(x)`, `avg(x)`, or whether `x` is ever NULL | `count(*)`, and `count(x)` unless `x` has no NULLs |
| An aggregate of dimensions | Those dimensions, and for a sum or a count also `count(*)` |
"""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.cubes.routing import constants
from cubemill.engine.cubes.routing.model import OfDimensions, Part, Refusal, Stored
from cubemill.engine.cubes.routing.restating import PLAIN_TYPE, Restater
from cubemill.engine.cubes.routing.trees import Trees, operands_of
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import Expression, Grouping, Measure, TwoLevelMeasure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.sql_types import FLOATS, INTEGERS, decimal_digits

_IGNORE_DUPLICATES = ("min", "max", "bool_and", "bool_or")
_SKIP_NULLS = (*_IGNORE_DUPLICATES, "sum", "avg", "count", "median", "quantile_cont", "quantile_disc")


@dataclass(frozen=True)
class Call:
    """An aggregate, as trees."""

    function: str
    arguments: tuple[Node, ...] = ()
    distinct: bool = False
    filter: Node | None = None
    order: Hashable = ()

    @classmethod
    def of(cls, measure: Measure, trees: Trees) -> "Call":
        order = (
            (tree.identity(trees.of(key.expression)), key.descending, key.nulls_first)
            for key in measure.order_by
        )
        arguments, kept = (
            tuple(map(trees.of, measure.arguments)),
            trees.of(measure.filter) if measure.filter else None,
        )
        return cls(measure.function, arguments, measure.distinct, kept, tuple(order))

    @cached_property
    def identity(self) -> Hashable:
        return self.function, tree.identity([*self.arguments, self.filter]), self.distinct, self.order


class HeldMeasures:
    """A cube's aggregates, and the expressions that they read."""

    def __init__(self, trees: Trees) -> None:
        measures = enumerate(trees.grouping.measures)
        calls = {at: each for at, each in measures if isinstance(each, Measure) and each.once_per is None}
        self.positions = {Call.of(each, trees).identity: at for at, each in calls.items()}
        self.operands = {
            tree.identity(trees.of(each)): each for call in calls.values() for each in operands_of(call)
        }


class MeasureMatcher:
    """Gathers the parts that a block's aggregates need of one cube."""

    def __init__(
        self, grouping: Grouping, held: HeldMeasures, restater: Restater, *, has_index: bool
    ) -> None:
        self.grouping = grouping
        """The cube's, with any aggregates that have been added for its index to answer."""
        self.parts: list[Part] = []
        self._held, self._restater, self._has_index = held, restater, has_index
        self._positions = dict(held.positions)

    def sql_for(self, measure: Measure | TwoLevelMeasure, trees: Trees) -> str:
        """The aggregate as SQL over the parts. Raises `Refusal`."""
        if not isinstance(measure, Measure) or measure.once_per:
            raise Refusal("only a job computes a measure with `per`, or one over declared relationships")
        call = Call.of(measure, trees)
        for rule in (self._stored, self._of_counts, self._of_case, self._of_dimensions):
            known = len(self.parts)
            with suppress(Refusal):
                if sql := rule(call, measure):
                    return sql
            del self.parts[known:]
        raise Refusal(f"it has no measure that gives {label(measure)}")

    def part(self, part: Part) -> str:
        if part not in self.parts:
            self.parts.append(part)
        return f"p{self.parts.index(part)}"

    def _stored(self, call: Call, like: Measure | None) -> str | None:
        """`like` is the block's aggregate, if the call has its function and its type."""
        for own, kept in ((call, None), (replace(call, filter=None), call.filter)):
            position = self._positions.get(own.identity)
            if position is None and like is not None:
                position = self._added(own, like)
            if position is not None:
                condition = kept and syntax.as_boolean(self._restater.restate(kept))
                return self.part(Stored(position, self.grouping.measures[position].type, condition))
            if call.filter is None:
                break
        return None

    def _added(self, call: Call, like: Measure) -> int | None:
        """Add an aggregate to the cube, if that would change nothing in its index."""
        if not self._has_index or call.order or len(call.arguments) != len(like.arguments):
            return None
        operands: list[Expression] = []
        for node, own in zip(call.arguments, like.arguments, strict=True):
            operand = own if own.constant and operands else self._held.operands.get(tree.identity(node))
            if operand is None or operand.type != own.type:
                return None
            operands.append(operand)
        kept = self._held.operands.get(tree.identity(call.filter)) if call.filter else None
        if not operands or (call.filter and kept is None):
            return None
        added = like.model_copy(update={"arguments": tuple(operands), "filter": kept})
        wider = self.grouping.model_copy(update={"measures": (*self.grouping.measures, added)})
        try:
            before, after, position = contents_of(self.grouping), contents_of(wider), len(wider.measures) - 1
        except InvalidRequest:
            return None
        states = [[each.partial_states for each in own.aggregation.classes] for own in (before, after)]
        if states[0] != states[1] or not after.holds(position):
            return None
        self.grouping, self._positions[call.identity] = wider, position
        return position

    def _count(self, value: Node | None, kept: Node | None) -> str:
        """Of the rows, or of those in which a value is not NULL."""
        if value is None:
            found = self._stored(Call("count_star", filter=kept), None)
        else:
            found, column = self._stored(Call("count", (value,), filter=kept), None), tree.reference(value)
            if not found and column and self._restater.is_never_null(column):
                return self._count(None, kept)
        if found is None:
            raise Refusal
        return found

    def _of_counts(self, call: Call, measure: Measure) -> str | None:
        if call.distinct or len(call.arguments) != 1:
            return None
        (value,), kind = call.arguments, measure.arguments[0].type
        if call.function == "count":
            return self._count(value, call.filter)
        if call.function == "avg" and (kind in (*INTEGERS, *FLOATS) or decimal_digits(kind)):
            total = self._stored(replace(call, function="sum"), None)
            return total and f"CAST({total} AS DOUBLE) / {self._count(value, call.filter)}"
        match _two_branches(value):
            case {"type": "OPERATOR_IS_NULL", "children": [tested]}, one, zero if call.function in (
                "max",
                "sum",
            ) and [*map(constants.integer_of, (one, zero))] == [1, 0]:
                rows = self._count(None, call.filter)
                nulls = f"{rows} - {self._count(tested, call.filter)}"
                found = nulls if call.function == "sum" else f"least({nulls}, 1)"
                return f"CASE WHEN {rows} > 0 THEN {found} END"
        return None

    def _of_case(self, call: Call, measure: Measure) -> str | None:
        """`sum(CASE WHEN c THEN x END)` is `sum(x) FILTER (c)`."""
        branches = _two_branches(call.arguments[0]) if call.arguments else None
        if branches is None or call.function not in _SKIP_NULLS:
            return None
        condition, value, other = syntax.as_boolean(branches[0]), branches[1], branches[2]
        own = replace(
            call, arguments=(value, *call.arguments[1:]), filter=tree.all_of([call.filter, condition])
        )
        if other["class"] == "CONSTANT" and other["literal"]["kind"] == "NULL_LITERAL":
            return self._stored(own, measure)
        if call.function != "sum" or call.distinct or constants.integer_of(other) != 0:
            return None
        is_exact = measure.arguments[0].type in INTEGERS or decimal_digits(measure.arguments[0].type)
        column = tree.reference(value)
        if not is_exact and not (column and self._restater.types.get(column) in FLOATS):
            return None
        if (total := self._stored(own, None)) is None:
            return None
        fails = syntax.fill("NOT coalesce(x, false)", x=condition)
        has_zero = OfDimensions("bool_or({value})", self._cell_value(fails, call.filter), "BOOLEAN")
        return f"CASE WHEN {self.part(has_zero)} THEN coalesce({total}, 0) ELSE {total} END"

    def _of_dimensions(self, call: Call, measure: Measure) -> str | None:
        if len(call.arguments) != 1 or not PLAIN_TYPE.fullmatch(kind := measure.arguments[0].type):
            return None
        value, rows = (
            self._cell_value(call.arguments[0], call.filter),
            self._positions.get(Call("count_star").identity),
        )
        operand = f"CAST({{value}} AS {kind})"
        if call.function in _IGNORE_DUPLICATES:
            return self.part(OfDimensions(f"{call.function}({operand})", value, measure.type))
        if call.function == "count" and call.distinct:
            return f"coalesce({self.part(OfDimensions(f'count(DISTINCT {operand})', value, 'BIGINT'))}, 0)"
        if call.distinct or rows is None:
            return None
        if call.function == "count":
            counted = OfDimensions("sum(n) FILTER ({value} IS NOT NULL)", value, "BIGINT", rows)
            return f"coalesce({self.part(counted)}, 0)"
        if call.function == "sum" and kind in INTEGERS:
            return self.part(OfDimensions("sum(CAST({value} AS HUGEINT) * n)", value, measure.type, rows))
        return None

    def _cell_value(self, value: Node, kept: Node | None) -> Node:
        restate = self._restater.restate
        if kept is None:
            return restate(value)
        return syntax.fill("CASE WHEN kept THEN x END", kept=restate(kept), x=restate(value))


def label(measure: Measure) -> str:
    """What a message calls an aggregate."""
    arguments = ", ".join(re.sub(r"\bi\d+\.", "", each.sql) for each in measure.arguments)[:200]
    if measure.function == "count_star":
        call = "count(*)"
    else:
        call = f"{measure.function}({'DISTINCT ' if measure.distinct else ''}{arguments})"
    return f"{call} with that FILTER" if measure.filter else call


def _two_branches(node: Node) -> tuple[Node, Node, Node] | None:
    """The condition, the value and the ELSE of a CASE that has one WHEN."""
    if node["class"] != "CASE" or len(node["case_checks"]) != 1 or node.get("case_expr"):
        return None
    (check,) = node["case_checks"]
    return check["when_expr"], check["then_expr"], node["else_expr"]
