"""Walk, rewrite and build DuckDB's syntax trees.

A tree is the JSON that DuckDB's parser exports. Expressions have a `class`; queries, table references and
modifiers have only a `type`. Trees share subtrees, so nothing here changes one in place.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

Node = dict[str, Any]
Rule = Callable[[Node], Node | None]
Reference = tuple[str, str]
"""A relation and one of its columns."""

ITEM = "select_item"
"""A field of ours: an expression's position in its select list, which its aliases carry along."""

_INCIDENTAL = ("alias", "query_location", "query_location_length", ITEM)


def children(node: Node) -> Iterator[Node]:
    for value in node.values():
        if type(value) is dict:
            yield value
        elif type(value) is list:
            for item in value:
                if type(item) is dict:
                    yield item
                elif type(item) is list:
                    yield from (cell for cell in item if type(cell) is dict)


def walk(*roots: Node | None, into_subqueries: bool = True) -> Iterator[Node]:
    """Yield every node, parents first and from left to right."""
    stack = [root for root in reversed(roots) if root is not None]
    while stack:
        node = stack.pop()
        yield node
        if into_subqueries or not is_query(node):
            stack.extend(reversed([*children(node)]))


def rewrite(node: Node, rule: Rule) -> Node:
    """Replace each outermost node for which `rule` returns another."""
    replacement = rule(node)
    return rewrite_children(node, rule) if replacement is None else replacement


def rewrite_children(node: Node, rule: Rule) -> Node:
    copy = dict(node)
    for field, value in node.items():
        if type(value) is dict:
            copy[field] = rewrite(value, rule)
        elif type(value) is list and value:
            copy[field] = _rewrite_list(value, rule)
    return copy


def _rewrite_list(items: list[Any], rule: Rule) -> list[Any]:
    copy = list(items)
    for position, item in enumerate(items):
        if type(item) is dict:
            copy[position] = rewrite(item, rule)
        elif type(item) is list:
            copy[position] = _rewrite_list(item, rule)
    return copy


def identity(value: Any) -> Hashable:
    """A value that is equal for two trees that differ only in aliases and in where they were written."""
    if type(value) is dict:
        # In a type, an alias is the name of a struct's field.
        ignored = _INCIDENTAL[1:] if value.get("class") == "TYPE" else _INCIDENTAL
        return frozenset(
            [(key, identity(item)) for key, item in value.items() if item and key not in ignored]
        )
    return tuple(map(identity, value)) if type(value) is list else value


def size(*roots: Node | None) -> int:
    return sum("class" in node for node in walk(*roots))


def is_query(node: Node) -> bool:
    return "cte_map" in node


def is_derived_table(node: Node) -> bool:
    return node.get("type") == "SUBQUERY" and "class" not in node


def is_call(node: Node, name: str) -> bool:
    return node.get("class") == "FUNCTION" and node["function_name"] == name


def arguments(node: Node) -> list[Node]:
    return [argument["expression"] for argument in node["arguments"]]


def reference(node: Node) -> Reference | None:
    """What a resolved column points at. A lambda's parameter points at nothing."""
    if node.get("class") == "COLUMN_REF" and len(names := node["column_names"]) == 2:
        return names[0], names[1]
    return None


def references(*roots: Node | None) -> set[Reference]:
    return {found for node in walk(*roots) if (found := reference(node))}


def outer_references(*roots: Node | None) -> list[Node]:
    """The resolved columns whose relations lie outside these trees."""
    nodes = list(walk(*roots))
    inside = {node["alias"] for node in nodes if "class" not in node and "alias" in node}
    return [node for node in nodes if (found := reference(node)) and found[0] not in inside]


def is_constant(node: Node) -> bool:
    return not any(reference(part) or is_query(part) for part in walk(node))


def modifier(query: Node, kind: str) -> Node | None:
    return next((found for found in query["modifiers"] if found["type"] == f"{kind}_MODIFIER"), None)


def sort_keys(query: Node) -> list[Node]:
    return order["orders"] if (order := modifier(query, "ORDER")) else []


def column(*names: str) -> Node:
    return {"class": "COLUMN_REF", "type": "COLUMN_REF", "column_names": list(names)}


def literal(value: str | int | None) -> Node:
    kind = "NULL_LITERAL" if value is None else "STRING" if isinstance(value, str) else "INTEGER"
    text = "" if value is None else str(value)
    return {"class": "CONSTANT", "type": "VALUE_CONSTANT", "literal": {"kind": kind, "text": text}}


def call(name: str, *operands: Node) -> Node:
    return {
        "class": "FUNCTION",
        "type": "FUNCTION",
        "function_name": name,
        "qualified_name": {"path": [name]},
        "is_operator": not name.isidentifier(),
        "arguments": [{"name": "", "expression": operand} for operand in operands],
        "distinct": False,
        "filter": None,
        "order_bys": {"type": "ORDER_MODIFIER", "orders": []},
    }


def operator(kind: str, *operands: Node) -> Node:
    return {"class": "OPERATOR", "type": kind, "children": list(operands)}


def comparison(kind: str, left: Node, right: Node) -> Node:
    return {"class": "COMPARISON", "type": f"COMPARE_{kind}", "left": left, "right": right}


def all_of(conditions: Iterable[Node | None]) -> Node | None:
    present = [condition for condition in conditions if condition is not None]
    if len(present) > 1:
        return {"class": "CONJUNCTION", "type": "CONJUNCTION_AND", "children": present}
    return present[0] if present else None


def conjuncts(condition: Node | None) -> list[Node]:
    if condition is not None and condition["type"] == "CONJUNCTION_AND":
        return [part for child in condition["children"] for part in conjuncts(child)]
    return [] if condition is None else [condition]


def table(name: str) -> Node:
    return {"type": "BASE_TABLE", "alias": name, "table_name": name, "qualified_name": {"path": [name]}}


def derived_table(query: Node, name: str) -> Node:
    return {"type": "SUBQUERY", "alias": name, "subquery": {"node": query}}


def join(kind: str, left: Node, right: Node, condition: Node | None = None) -> Node:
    """An INNER join with no condition is a cross product."""
    form = "REGULAR" if condition else "CROSS"
    sides = {"left": left, "right": right}
    return {"type": "JOIN", "join_type": kind, "ref_type": form, **sides, "condition": condition}


def union_all(queries: Sequence[Node]) -> Node:
    return {
        "type": "SET_OPERATION_NODE",
        "cte_map": {"map": []},
        "modifiers": [],
        "setop_type": "UNION",
        "setop_all": True,
        "children": list(queries),
    }


def output_name(position: int) -> str:
    """What a resolved query calls a column, whatever the user called it."""
    return f"c{position}"


def outputs(items: Iterable[Node]) -> list[Node]:
    return [{**item, "alias": output_name(position)} for position, item in enumerate(items)]


def select(items: Sequence[Node], source: Node | None = None, **clauses: Any) -> Node:
    return {
        "type": "SELECT_NODE",
        "cte_map": {"map": []},
        "select_list": list(items),
        "from_table": source or {"type": "EMPTY"},
        "where_clause": None,
        "group_expressions": [],
        "group_sets": [],
        "aggregate_handling": "STANDARD_HANDLING",
        "having": None,
        "qualify": None,
        "modifiers": [],
        **clauses,
    }
