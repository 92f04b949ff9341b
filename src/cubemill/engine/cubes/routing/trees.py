"""A grouping's SQL as syntax trees, in a form in which two groupings can be compared."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from cubemill.engine.cubes.routing.constants import cast_type
from cubemill.engine.query.model import Expression, Grouping, Measure
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node, Reference


@dataclass(frozen=True)
class Trees:
    """Inputs are under the names that `names` gives them, and casts that change nothing are gone."""

    grouping: Grouping
    names: Mapping[str, str]
    source: Node
    where: Node | None
    expressions: Mapping[str, Node]
    """By their SQL."""

    def of(self, expression: Expression) -> Node:
        return self.expressions[expression.sql]

    @cached_property
    def types(self) -> dict[Reference, str]:
        inputs = (each for each in self.grouping.inputs if each.name in self.names)
        return {
            (self.names[each.name], column.name): column.type for each in inputs for column in each.columns
        }

    def renamed(self, names: Mapping[str, str]) -> "Trees":
        """For trees that are as they were parsed."""
        types = Trees(self.grouping, names, self.source, None, {}).types

        def rename(node: Node) -> Node | None:
            if found := tree.reference(node):
                return tree.column(names.get(found[0], found[0]), found[1])
            if node.get("type") == "BASE_TABLE" and node["table_name"] in names:
                return tree.table(names[node["table_name"]])
            if (kind := cast_type(node)) is not None:
                child = tree.rewrite(node["child"], rename)
                is_needless = (found := tree.reference(child)) is not None and types.get(found) == kind
                return child if is_needless else {**node, "child": child}
            return None

        return Trees(
            self.grouping,
            names,
            tree.rewrite(self.source, rename),
            self.where and tree.rewrite(self.where, rename),
            {sql: tree.rewrite(node, rename) for sql, node in self.expressions.items()},
        )


def parse_grouping(grouping: Grouping) -> Trees:
    expressions = {each.sql: each for each in _expressions(grouping)}
    found = {
        sql: tree.column(each.origin.input, each.origin.column)
        for sql, each in expressions.items()
        if each.origin
    }
    joins = None if grouping.bare else f"(SELECT 1 FROM {grouping.source})"
    texts = [
        text for text in dict.fromkeys([*expressions, grouping.where, joins]) if text and text not in found
    ]
    found |= dict(zip(texts, syntax.parse_expressions(texts), strict=True))
    source = found[joins]["subquery"]["node"]["from_table"] if joins else tree.table(grouping.inputs[0].name)
    where = found[grouping.where] if grouping.where else None
    return Trees(grouping, {}, source, where, {sql: found[sql] for sql in expressions})


def condition_identity(condition: Node) -> Hashable:
    """As `tree.identity`, but `a = b` is `b = a`."""
    if condition["type"] in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL") and condition["class"] == "COMPARISON":
        return condition["type"], frozenset(map(tree.identity, (condition["left"], condition["right"])))
    return tree.identity(condition)


def operands_of(call: Measure) -> list[Expression]:
    keys = (key.expression for key in call.order_by)
    return [*call.arguments, *keys, *([call.filter] if call.filter else [])]


def _expressions(grouping: Grouping) -> Iterator[Expression]:
    yield from grouping.dimensions
    for measure in grouping.measures:
        if isinstance(measure, Measure):
            yield from operands_of(measure)
