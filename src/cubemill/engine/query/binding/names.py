"""Resolve the names in an expression, in DuckDB's order of precedence.

Afterwards every column is `relation.column`, and no alias, method call or macro that matters is left.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

from cubemill.engine.query.binding.scope import Scope, fold
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.faults import Fault, unknown
from cubemill.engine.query.parsing.tree import Node

_SCHEMAS = ("main", "system", "pg_catalog")
_NAMES_ITS_FIELDS = ("struct_pack", "struct_insert", "struct_update", "union_value")


@dataclass(frozen=True)
class Names:
    """What the names in one clause can mean."""

    statement: Statement
    scope: Scope
    subquery: Callable[[Node, "Names"], Node]
    outer: "Names | None" = None
    aliases: Mapping[str, Node] = field(default_factory=dict)
    parameters: Mapping[str, Node] = field(default_factory=dict)
    """The parameters of the enclosing lambdas."""
    grouped: Set[Hashable] | None = None
    """In HAVING, the GROUP BY keys. There an alias takes precedence over any column that is not one."""

    def resolve(self, node: Node) -> Node:
        return tree.rewrite(node, self._resolve)

    def _resolve(self, node: Node) -> Node | None:
        if tree.is_query(node):
            return self.subquery(node, self)
        if "class" in node:
            self.statement.spend(1)
        match node.get("class"):
            case "COLUMN_REF":
                return self._column(node)
            case "FUNCTION":
                return self._call(node)
            case "POSITIONAL_REFERENCE" if 1 <= node["index"] <= len(self.scope.qualified):
                return self.scope.qualified[int(node["index"]) - 1].value
            case "POSITIONAL_REFERENCE":
                raise Fault(f"There is no column #{node['index']} in FROM.", node)
            case "STAR":
                raise Fault("Neither * nor COLUMNS is supported here. List the columns.", node)
            case "TYPE":
                return node
        return None

    def _column(self, node: Node) -> Node:
        parts = node["column_names"]
        names: Names | None = self
        while names is not None:
            if found := names._look_up(parts, node):
                value, used = found
                self.statement.spend(tree.size(value))
                if "query_location" in node and value["class"] == "COLUMN_REF":
                    value = {**value, "query_location": node["query_location"]}
                for part in parts[used:]:
                    value = tree.call("struct_extract", value, tree.literal(part))
                return value
            names = names.outer
        if len(parts) == 1 and (function := functions.CLOCK_KEYWORDS.get(fold(parts[0]))):
            return self.statement.clock(function)
        raise self._unknown(parts, node)

    def _look_up(self, parts: Sequence[str], at: Node) -> tuple[Node, int] | None:
        """Find what the first parts name. The rest are fields of a struct."""
        first = fold(parts[0])
        if first in self.parameters:
            return self.parameters[first], 1
        if len(parts) > 1 and (qualified := self.scope.find(parts[1], at, relation=first)):
            return qualified.value, 2
        alias = self.aliases.get(first)
        try:
            column = self.scope.find(parts[0], at)
        except Fault:
            if alias is None:
                raise
            column = None
        if column and (alias is None or self.grouped is None or tree.identity(column.value) in self.grouped):
            return column.value, 1
        fields = self.scope.relation(first) if len(parts) == 1 else []
        if fields and (alias is None or self.grouped is None):
            packed = [{"name": each.name, "expression": each.value} for each in fields]
            return {**tree.call("struct_pack"), "arguments": packed}, 1
        return None if alias is None else (alias, 1)

    def _unknown(self, parts: Sequence[str], at: Node) -> Fault:
        scope, names = self.scope, self.outer
        while names is not None:
            scope, names = scope + names.scope, names.outer
        if len(parts) == 1:
            return Fault(unknown("column", parts[0], [*(f.name for f in scope.fields), *self.aliases]), at)
        if fields := scope.relation(parts[0]):
            return Fault(
                unknown("column", ".".join(parts[:2]), (f"{f.relation}.{f.name}" for f in fields)), at
            )
        return Fault(unknown("table in FROM", parts[0], (f.relation for f in scope.qualified)), at)

    def _call(self, node: Node) -> Node:
        node = _plain_call(node)
        name, operands = node["function_name"], tree.arguments(node)
        if name in functions.CLOCK_TYPES:
            return self.statement.clock(name)
        if name == "age" and len(operands) == 1:
            midnight = syntax.fill("CAST(today AS TIMESTAMP)", today=self.statement.clock("today"))
            return tree.call("age", midnight, self.resolve(operands[0]))
        for macro in functions.macros_to_expand(name):
            if len(macro.parameters) == len(operands):
                given = zip(macro.parameters, node["arguments"], strict=True)
                bound = {
                    fold(argument["name"]) or fold(by_position): argument["expression"]
                    for by_position, argument in given
                }
                return self.resolve(syntax.fill(macro.body, **bound))
        names = replace(self, grouped=None) if functions.is_aggregate(node) else self

        def operand(child: Node) -> Node | None:
            is_lambda = child.get("class") == "LAMBDA" and child["syntax_type"] == "LAMBDA_KEYWORD"
            return names._lambda(child) if is_lambda else names._resolve(child)

        return tree.rewrite_children(node, operand)

    def _lambda(self, node: Node) -> Node:
        declared = [part["column_names"][0] for part in tree.walk(node["lhs"]) if "column_names" in part]
        # New names, so that a parameter can never hide one of our relations.
        taken = len(self.parameters)
        own = {fold(name): tree.column(f"p{taken + position}") for position, name in enumerate(declared)}
        hidden = {f" {name}{taken}": value for name, value in self.parameters.items() if name in own}
        inside = replace(self, parameters={**self.parameters, **hidden, **own})
        return {
            **node,
            "lhs": tree.rewrite(node["lhs"], inside._resolve),
            "expr": inside.resolve(node["expr"]),
        }


def _plain_call(node: Node) -> Node:
    """Turn `x.f(y)` into `f(x, y)`, and spell out field names that would be lost with the columns' own."""
    *owner, name = node["qualified_name"]["path"]
    name, arguments = fold(name), node["arguments"]
    if owner and not all(fold(part) in _SCHEMAS for part in owner):
        receiver = {**tree.column(*owner), "query_location": node.get("query_location", 0)}
        arguments = [{"name": "", "expression": receiver}, *arguments]
    if name in _NAMES_ITS_FIELDS:
        unnamed = 0 if name in ("struct_pack", "union_value") else 1
        arguments = arguments[:unnamed] + [
            {**argument, "name": argument["name"] or argument["expression"].get("column_names", [""])[-1]}
            for argument in arguments[unnamed:]
        ]
    plain = {"function_name": name, "qualified_name": {"path": [name]}, "schema": "", "catalog": ""}
    return {**node, **plain, "arguments": arguments}
