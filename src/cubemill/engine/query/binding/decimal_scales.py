"""Keep every decimal place where several values must share one type, as the branches of a CASE do.

If their common type would need over 38 digits, DuckDB gives up decimal places, and rounds. A sum of decimals
always has 38, so `coalesce(sum(price), 0.125)` would be 0.13. This casts the wide branches to the greatest
scale, so that a value which is then too large is an error. Any other query is left as it is.
"""

import re
from collections.abc import Hashable, Sequence
from itertools import chain

from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.sql_types import FLOATS, MAX_DIGITS, decimal_digits, exact_digits

_FUNCTIONS = {"greatest": 0, "least": 0, "list_value": 0, "list_pack": 0, "if": 1}
"""Each with the position from which its arguments share a type."""
_DECIMAL_LITERAL = re.compile(r"-?(\d*)\.(\d*?)0*")
_OUTER, _BRANCH = "outer_columns", "branch"


def keep_decimal_places(query: Node, statement: Statement) -> Node:
    """`query` is resolved, and DuckDB has found it valid. If nothing would round, it is not copied."""
    if not _has_decimals(query, statement):
        return query
    widener = _Widener(statement)
    widened = widener.rewrite(query)
    return widened if widener.has_cast else query


def column_types(query: Node, statement: Statement, outer: Sequence[Column] = ()) -> list[str]:
    """Of a resolved query. `outer` has the columns that stand in for those of the queries around it."""
    read = (node["alias"] for node in tree.walk(query) if node.get("type") == "BASE_TABLE")
    schemas = {name: outer if name == _OUTER else statement.mentions[name].columns for name in read}
    return duckdb_binder.types(syntax.render([query])[0], schemas)


def _has_decimals(query: Node, statement: Statement) -> bool:
    columns = chain.from_iterable(each.columns for each in statement.mentions.values())
    return any("DECIMAL" in each.type for each in columns) or any(
        node.get("type_name") == "DECIMAL" or node.get("kind") == "NUMERIC" for node in tree.walk(query)
    )


class _Widener:
    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._sources: dict[str, Node] = {}
        """By relation, the derived tables and VALUES that have been rewritten."""
        self._types: dict[Hashable, str | None] = {}
        self.has_cast = False

    def rewrite(self, node: Node) -> Node:
        """From the leaves up, and FROM first, since a cast changes the types of what reads it."""
        if node.get("type") == "SELECT_NODE":
            source = self.rewrite(node["from_table"])
            return {**tree.rewrite_children({**node, "from_table": None}, self.rewrite), "from_table": source}
        node = tree.rewrite_children(node, self.rewrite)
        match node:
            case {"type": "CASE_EXPR", "case_checks": checks, "else_expr": otherwise}:
                *results, otherwise = self._aligned([*(each["then_expr"] for each in checks), otherwise])
                checks = [{**each, "then_expr": then} for each, then in zip(checks, results, strict=True)]
                return {**node, "case_checks": checks, "else_expr": otherwise}
            case {"type": "OPERATOR_COALESCE", "children": values}:
                return {**node, "children": self._aligned(values)}
            case {"class": "FUNCTION", "function_name": name} if name in _FUNCTIONS:
                values, first = tree.arguments(node), _FUNCTIONS[name]
                paired = zip(node["arguments"], values[:first] + self._aligned(values[first:]), strict=True)
                return {**node, "arguments": [{**each, "expression": value} for each, value in paired]}
            case {"subquery_type": "ANY", "child": value, "subquery": {"node": query}}:
                [wanted], theirs = _casts([[self._type(value)], self._outputs(query)[:1]])
                inner = {**node["subquery"], "node": self._cast_outputs(query, theirs)}
                return {**node, "child": self._cast(value, wanted), "subquery": inner}
            case {"type": "SET_OPERATION_NODE", "children": branches}:
                casts = _casts([self._outputs(branch) for branch in branches])
                return {**node, "children": list(map(self._cast_outputs, branches, casts))}
            case {"type": "EXPRESSION_LIST", "values": rows}:
                columns = map(self._aligned, zip(*rows, strict=True))
                node = {**node, "values": [list(row) for row in zip(*columns, strict=True)]}
                self._sources[node["alias"]] = node
            case _ if tree.is_derived_table(node):
                self._sources[node["alias"]] = node
        return node

    def _aligned(self, values: Sequence[Node]) -> list[Node]:
        if sum(map(_may_be_decimal, values)) < 2:
            return list(values)
        casts = _casts([[self._type(value)] for value in values])
        return [self._cast(value, kind) for value, [kind] in zip(values, casts, strict=True)]

    def _cast(self, value: Node, kind: str | None) -> Node:
        if kind is None:
            return value
        self.has_cast = True
        return syntax.fill(f"CAST(operand AS {kind})", operand=value)

    def _cast_outputs(self, query: Node, kinds: Sequence[str | None]) -> Node:
        if not any(kinds):
            return query
        relation = self._statement.new_relation()
        items = map(self._cast, _columns(relation, query), kinds)
        return tree.select(tree.outputs(items), tree.derived_table(query, relation))

    def _type(self, value: Node) -> str | None:
        """A decimal literal gets the narrowest type that holds it, so that 0.000 widens nothing."""
        if value["class"] == "CONSTANT":
            if value["literal"]["kind"] != "NUMERIC":
                return None
            found = _DECIMAL_LITERAL.fullmatch(value["literal"]["text"].replace("_", ""))
            if not found or (digits := len(found[1]) + len(found[2])) > MAX_DIGITS:
                return "DOUBLE"
            return f"DECIMAL({digits},{len(found[2])})"
        if (key := tree.identity(value)) not in self._types:
            self._types[key] = self._find_type(value)
        return self._types[key]

    def _find_type(self, value: Node) -> str | None:
        if value["class"] != "COLUMN_REF":
            return self._bound([value], None)[0]
        relation, name = tree.reference(value) or ("", "")
        if mention := self._statement.mentions.get(relation):
            return next(column.type for column in mention.columns if column.name == name)
        return self._bound([value], self._sources[relation])[0] if relation in self._sources else None

    def _outputs(self, query: Node) -> list[str | None]:
        kinds = self._bound(_columns(_BRANCH, query), tree.derived_table(query, _BRANCH))
        if query["type"] != "SELECT_NODE":
            return kinds
        paired = zip(query["select_list"], kinds, strict=True)
        return [self._type(item) if item["class"] == "CONSTANT" else kind for item, kind in paired]

    def _bound(self, items: Sequence[Node], source: Node | None) -> list[str | None]:
        """Ask DuckDB for types. None where it cannot tell them out of place, as for a lambda's parameter."""
        query = tree.select(tree.outputs(items), source)
        outer = {tree.reference(node): node for node in tree.outer_references(query)}
        keys = {reference: tree.column(_OUTER, f"v{position}") for position, reference in enumerate(outer)}
        kinds = [self._type(node) or '"NULL"' for node in outer.values()]
        columns = [Column(name=f"v{position}", type=kind) for position, kind in enumerate(kinds)]

        def stand_in(node: Node) -> Node | None:
            if node.get("type") == "GROUPING_FUNCTION" and not source:
                return syntax.template("CAST(0 AS BIGINT)")
            found = keys.get(tree.reference(node))
            return found and {**found, "alias": node.get("alias", "")}

        query = tree.rewrite(query, stand_in)
        if source:
            query["from_table"] = tree.join("INNER", tree.table(_OUTER), query["from_table"])
        else:
            # Grouping by every column lets an expression mix them with aggregates.
            grouping = {"group_expressions": [*keys.values()], "group_sets": [[*range(len(keys))]]}
            query |= {"from_table": tree.table(_OUTER), **grouping}
        try:
            return [*column_types(query, self._statement, columns)]
        except Fault:
            return [None] * len(items)


def _casts(rows: Sequence[Sequence[str | None]]) -> list[list[str | None]]:
    """The types in each column must become one. Give the type to cast each to, if it needs a cast."""
    columns = [_casts_to_one_type(kinds) for kinds in zip(*rows, strict=True)]
    return [list(row) for row in zip(*columns, strict=True)]


def _casts_to_one_type(kinds: Sequence[str | None]) -> list[str | None]:
    scales = [digits[1] for kind in kinds if (digits := decimal_digits(kind or ""))]
    if len(set(scales)) < 2 or any(kind in FLOATS for kind in kinds):
        return [None] * len(kinds)
    scale = max(scales)
    return [f"DECIMAL({MAX_DIGITS},{scale})" if _whole(kind) + scale > MAX_DIGITS else None for kind in kinds]


def _whole(kind: str | None) -> int:
    """The digits before the point."""
    if kind in ("HUGEINT", "UHUGEINT"):
        return MAX_DIGITS
    return digits[0] if (digits := exact_digits(kind or "")) else 0


def _may_be_decimal(value: Node) -> bool:
    return bool(value["class"] != "CONSTANT" or value["literal"]["kind"] == "NUMERIC")


def _columns(relation: str, query: Node) -> list[Node]:
    while query["type"] == "SET_OPERATION_NODE":
        query = query["children"][0]
    return [tree.column(relation, item["alias"]) for item in query["select_list"]]
