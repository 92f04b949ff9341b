"""Subquery flattening and column pruning: merge simple derived tables, and drop unread columns.

`SELECT y FROM (SELECT x + 1 AS y FROM t WHERE x > 0)` becomes `SELECT x + 1 FROM t WHERE x > 0`.
"""

from collections.abc import Set
from dataclasses import dataclass, field

from cubemill.engine.query.parsing import functions, tree
from cubemill.engine.query.parsing.tree import Node, Reference

_MAX_INLINED = 200
"""The largest expression to inline, in nodes. Each use gets a copy, so nesting could double the text."""


def flatten(query: Node) -> Node:
    """Merge derived tables that only project and filter into a SELECT that does not aggregate.

    Under an outer join's NULL-padded side, only one that renames columns is merged: there an expression would
    see the padding, and a filter would drop the padded rows.
    """
    merged = _Merged()
    source = merged.source(query["from_table"], padded=False)
    if not merged.changed:
        return query

    def inline(node: Node) -> Node | None:
        value = merged.columns.get(found) if (found := tree.reference(node)) else None
        return value and {**value, "alias": node.get("alias", "")}

    where = tree.all_of([*merged.filters, query["where_clause"]])
    return tree.rewrite({**query, "from_table": source, "where_clause": where}, inline)


@dataclass
class _Merged:
    columns: dict[Reference, Node] = field(default_factory=dict)
    filters: list[Node | None] = field(default_factory=list)
    changed: bool = False

    def source(self, source: Node, padded: bool) -> Node:
        if source["type"] == "JOIN":
            kind = source["join_type"] if source["ref_type"] != "ASOF" else "FULL"
            left = self.source(source["left"], padded or kind not in ("INNER", "LEFT", "SEMI", "ANTI"))
            right = self.source(source["right"], padded or kind not in ("INNER", "RIGHT"))
            return {**source, "left": left, "right": right}
        if not tree.is_derived_table(source) or not _can_merge(query := source["subquery"]["node"], padded):
            return source
        self.changed = True
        self.columns |= {(source["alias"], item["alias"]): item for item in query["select_list"]}
        self.filters.append(query["where_clause"])
        inner: Node = query["from_table"]
        return inner


def is_row_by_row(query: Node) -> bool:
    """Whether each row of a SELECT comes from one row of its FROM clause, whatever the other rows are."""
    if query["type"] != "SELECT_NODE" or query["modifiers"] or query["qualify"]:
        return False
    return all(
        node.get("class") != "WINDOW" for node in tree.walk(*query["select_list"], into_subqueries=False)
    )


def _can_merge(query: Node, padded: bool) -> bool:
    if not is_row_by_row(query) or query["from_table"]["type"] == "EMPTY" or tree.outer_references(query):
        return False
    if padded:
        return query["where_clause"] is None and all(map(tree.reference, query["select_list"]))
    return all(map(_can_inline, query["select_list"]))


def _can_inline(item: Node) -> bool:
    # A literal takes its type from where it stands, and a column does not.
    if item["class"] == "CONSTANT" or tree.size(item) > _MAX_INLINED:
        return False
    return not any(functions.multiplies_rows(node) or tree.is_query(node) for node in tree.walk(item))


def unsorted(source: Node) -> Node:
    """Drop the ORDER BY of derived tables whose rows go into a grouping, which ignores their order."""
    if source["type"] == "JOIN":
        return {**source, "left": unsorted(source["left"]), "right": unsorted(source["right"])}
    if tree.is_derived_table(source):
        query = source["subquery"]["node"]
        if [modifier["type"] for modifier in query["modifiers"]] == ["ORDER_MODIFIER"]:
            return tree.derived_table({**query, "modifiers": []}, source["alias"])
    return source


def prune(query: Node) -> Node:
    """Drop the columns of derived tables and EXISTS subqueries that nothing reads."""
    while (pruned := _prune_once(query)) != query:
        query = pruned
    return query


def _prune_once(query: Node) -> Node:
    read = tree.references(query)

    def narrow(node: Node) -> Node | None:
        if not tree.is_derived_table(node) and node.get("subquery_type") != "EXISTS":
            return None
        wanted = {column for relation, column in read if relation == node["alias"] and "class" not in node}
        inner = node["subquery"]["node"]
        return {
            **node,
            "subquery": {"node": tree.rewrite(_keep(inner, wanted) if _can_prune(inner) else inner, narrow)},
        }

    return tree.rewrite(query, narrow)


def _can_prune(query: Node) -> bool:
    if query["type"] == "SET_OPERATION_NODE":
        return query["setop_type"] == "UNION" and all(map(_can_prune, query["children"]))
    # QUALIFY needs a window, which may stand in the select list alone.
    return not query["qualify"] and not any(map(functions.multiplies_rows, tree.walk(*query["select_list"])))


def _keep(query: Node, wanted: Set[str]) -> Node:
    if query["type"] == "SET_OPERATION_NODE":
        return {**query, "children": [_keep(child, wanted) for child in query["children"]]}
    kept = [item for item in query["select_list"] if item["alias"] in wanted]
    return {**query, "select_list": kept or [{**tree.literal(1), "alias": "present"}]}
