"""Resolve the names in a query, clause by clause.

A resolved query has no CTE, star, ordinal, USING or GROUP BY ALL. Each relation has a name of its own, and
each SELECT calls its columns `c0`, `c1` and so on. Only names are checked here; DuckDB checks the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from cubemill.engine.query.binding.names import Names
from cubemill.engine.query.binding.scope import Field, Scope, expand_star, fold, join_using
from cubemill.engine.query.binding.select_list import SelectList
from cubemill.engine.query.binding.statement import Mention, Statement
from cubemill.engine.query.parsing import functions, syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node


@dataclass(frozen=True)
class Resolved:
    query: Node
    labels: Sequence[str | Node]
    """Each column's name, or the user's expression if it has none."""

    def names(self) -> list[str]:
        printed = iter(syntax.render([label for label in self.labels if not isinstance(label, str)]))
        return [label if isinstance(label, str) else next(printed) for label in self.labels]


@dataclass(frozen=True)
class _Cte:
    definition: Node
    resolver: "Resolver"
    """The resolver at the CTE's definition, which sees only the CTEs before it."""


@dataclass(frozen=True)
class Resolver:
    statement: Statement
    ctes: Mapping[str, _Cte] = field(default_factory=dict)
    outer: Names | None = None

    def query(self, query: Node) -> Resolved:
        resolver = self
        for entry in query["cte_map"]["map"]:
            cte = _Cte(entry["value"], resolver)
            resolver = replace(resolver, ctes={**resolver.ctes, fold(entry["key"]): cte})
        if query["type"] == "SET_OPERATION_NODE":
            return resolver._set_operation(query)
        return resolver._select(query, *resolver._source(query["from_table"], self.outer))

    def _names(self, scope: Scope, outer: Names | None) -> Names:
        def subquery(query: Node, names: Names) -> Node:
            return replace(self, outer=names).query(query).query

        return Names(self.statement, scope, subquery, outer)

    def _select(self, query: Node, source: Node, scope: Scope) -> Resolved:
        names = self._names(scope, self.outer)
        selected = SelectList(names)
        for item in query["select_list"]:
            if item["class"] != "STAR" or item["columns"] or item["alias"]:
                selected.add(item)
                continue
            for name, value in expand_star(item, scope):
                if isinstance(value, Field):
                    selected.add_resolved(name, value.value)
                else:
                    selected.add({**value, "alias": name})
        keys, sets = selected.grouping_sets(query)
        in_rows = replace(names, aliases=selected.aliases)
        in_cells = replace(names, aliases=selected.by_name)
        in_having = replace(in_cells, grouped={tree.identity(key) for key in keys})
        resolved = tree.select(
            tree.outputs(selected.items),
            source,
            where_clause=query["where_clause"] and in_rows.resolve(query["where_clause"]),
            group_expressions=keys,
            group_sets=sets,
            having=query["having"] and in_having.resolve(query["having"]),
            qualify=query["qualify"] and in_cells.resolve(query["qualify"]),
            modifiers=[
                selected.order(modifier) if modifier["type"] == "ORDER_MODIFIER" else names.resolve(modifier)
                for modifier in query["modifiers"]
            ],
        )
        if not sets and (query["having"] or _has_aggregate(resolved)):
            resolved["group_sets"] = [[]]
        return Resolved(resolved, selected.labels)

    def _set_operation(self, query: Node) -> Resolved:
        branches = [self.query(child) for child in query["children"]]
        kind = query["setop_type"]
        if kind == "UNION_BY_NAME":
            kind, branches = "UNION", self._aligned(branches)
        # UNION becomes DISTINCT over UNION ALL, so that our engine removes the duplicates.
        distinct = kind == "UNION" and not query["setop_all"]
        combined = {
            **query,
            "cte_map": {"map": []},
            "modifiers": [],
            "setop_type": kind,
            "setop_all": query["setop_all"] or distinct,
            "children": [branch.query for branch in branches],
        }
        resolved = Resolved(combined, branches[0].labels)
        modifiers = query["modifiers"]
        if distinct:
            modifiers = [{"type": "DISTINCT_MODIFIER", "distinct_on_targets": []}, *modifiers]
        if not modifiers:
            return resolved
        around = tree.select([syntax.template("*")], modifiers=modifiers)
        return replace(self._select(around, *self._derived(resolved, "", [])), labels=resolved.labels)

    def _aligned(self, branches: Sequence[Resolved]) -> list[Resolved]:
        sources = [self._derived(branch, "", []) for branch in branches]
        labels: dict[str, str] = {}
        for _, scope in sources:
            labels |= {fold(f.name): f.name for f in scope.fields if fold(f.name) not in labels}
        aligned = []
        for source, scope in sources:
            offered = {fold(f.name): f.value for f in scope.fields}
            items = tree.outputs(offered.get(name, tree.literal(None)) for name in labels)
            aligned.append(Resolved(tree.select(items, source), list(labels.values())))
        return aligned

    def _source(self, source: Node, outer: Names | None) -> tuple[Node, Scope]:
        match source["type"]:
            case "BASE_TABLE":
                return self._table(source)
            case "JOIN":
                return self._join(source, outer)
            case "SUBQUERY":
                inner = replace(self, outer=outer).query(source["subquery"]["node"])
                return self._derived(
                    inner, source["alias"] or "unnamed_subquery", source["column_name_alias"]
                )
            case "EXPRESSION_LIST":
                relation = self.statement.new_relation()
                columns = [f"col{position}" for position in range(len(source["values"][0]))]
                values = self._names(Scope(), outer).resolve(source)
                return {**values, "alias": relation}, Scope.of(source["alias"], relation, columns, columns)
        return source, Scope()

    def _table(self, source: Node) -> tuple[Node, Scope]:
        if len(path := source["qualified_name"]["path"]) > 1:
            name = ".".join(path)
            raise Fault(f'There is no table "{name}". Tables have no schema: write the name alone.', source)
        name, renames = source["table_name"], source["column_name_alias"]
        alias = source["alias"] or name
        if cte := self.ctes.get(fold(name)):
            inner = cte.resolver.query(cte.definition["query_node"])
            return self._derived(inner, alias, _renamed(cte.definition["aliases"], renames, extend=True))
        table = self.statement.table_named(name, source)
        columns = self.statement.tables[table].columns
        relation = self.statement.mention(Mention(columns, table=table))
        stored = [column.name for column in columns]
        return tree.table(relation), Scope.of(alias, relation, _renamed(stored, renames), stored)

    def _derived(self, inner: Resolved, alias: str, renames: Sequence[str]) -> tuple[Node, Scope]:
        relation = self.statement.new_relation()
        names = _renamed(inner.names(), renames)
        columns = [tree.output_name(position) for position in range(len(names))]
        return tree.derived_table(inner.query, relation), Scope.of(alias, relation, names, columns)

    def _join(self, join: Node, outer: Names | None) -> tuple[Node, Scope]:
        left, ours = self._source(join["left"], outer)
        right, theirs = self._source(join["right"], self._names(ours, outer))
        using = join["using_columns"]
        if join["ref_type"] == "NATURAL":
            using = [f.name for f in ours.fields if theirs.find(f.name, join)]
        if using:
            scope, condition = join_using(ours, theirs, using, join)
        else:
            scope = ours + theirs
            condition = join["condition"] and self._names(scope, outer).resolve(join["condition"])
        resolved = {
            **join,
            "left": left,
            "right": right,
            "condition": condition,
            "using_columns": [],
            "ref_type": "REGULAR" if join["ref_type"] == "NATURAL" else join["ref_type"],
            "is_implicit": False,
        }
        return resolved, ours if join["join_type"] in ("SEMI", "ANTI") else scope


def _renamed(names: Sequence[str], renames: Sequence[str], extend: bool = False) -> list[str]:
    return [*(renames if extend else renames[: len(names)]), *names[len(renames) :]]


def _has_aggregate(query: Node) -> bool:
    clauses = (*query["select_list"], query["qualify"], *query["modifiers"])
    return any(map(functions.is_aggregate, tree.walk(*clauses, into_subqueries=False)))
