"""Predicate pushdown: find the conditions that can filter each input before it is joined.

In `a JOIN b ON a.k = b.k WHERE a.x > 5`, the scan of a may apply `a.x > 5`. The block's SQL still applies
every condition itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node, Reference
from cubemill.engine.sql_types import FLOATS, INTEGERS, decimal_digits

Types = Mapping[Reference, str]

_TESTS = ("COMPARE_IN", "COMPARE_NOT_IN", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL")
_PATTERNS = ("~~", "!~~", "~~*", "!~~*")
_MOMENTS = ("DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE")
_SHORT_NUMBER = 18


def pushed_down(query: Node) -> dict[str, list[Node]]:
    """Give conditions by input. They may raise on a row that the query would have guarded; see `guarded`."""
    found: dict[str, dict[Hashable, Node]] = defaultdict(dict)

    def push(source: Node, conditions: Sequence[Node]) -> None:
        if source["type"] == "BASE_TABLE":
            for condition in conditions:
                for part in tree.conjuncts(_implied(condition, source["table_name"])):
                    found[source["table_name"]].setdefault(tree.identity(part), part)
        elif source["type"] == "JOIN":
            kind, on = source["join_type"], tree.conjuncts(source["condition"])
            if source["ref_type"] == "ASOF":
                # Dropping the nearest row would bring in the next nearest.
                kind, on = "LEFT" if kind in ("INNER", "LEFT") else "FULL", []
            # WHERE cannot be pushed to a NULL-padded side, nor ON to a side whose rows are all kept.
            left = conditions if kind in ("INNER", "LEFT", "SEMI", "ANTI") else []
            right = conditions if kind in ("INNER", "RIGHT") else []
            push(source["left"], [*left, *on] if kind in ("INNER", "RIGHT", "SEMI") else left)
            push(source["right"], [*right, *on] if kind in ("INNER", "LEFT", "SEMI", "ANTI") else right)

    for node in tree.walk(query):
        if node.get("type") == "SELECT_NODE":
            push(node["from_table"], tree.conjuncts(node["where_clause"]))
    return {name: list(conditions.values()) for name, conditions in found.items()}


def _implied(condition: Node, name: str) -> Node | None:
    """`(a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)` implies `a.x = 1 OR a.x = 3`."""
    if {relation for relation, _ in tree.references(condition)} == {name} and _can_be_tried(condition):
        return condition
    if condition["class"] != "CONJUNCTION":
        return None
    parts = [_implied(child, name) for child in condition["children"]]
    if condition["type"] == "CONJUNCTION_AND":
        return tree.all_of(parts)
    return {**condition, "children": parts} if all(parts) else None


def _can_be_tried(condition: Node) -> bool:
    """TRY cannot hold a subquery, or a function that is there to raise."""
    return not any(
        tree.is_query(node) or node.get("function_name") in ("error", "assert_true")
        for node in tree.walk(condition)
    )


def guarded(condition: Node, types: Types) -> Node:
    """Wrap a condition so that it passes a row on which it would raise, such as by a failed cast.

    The join might have dropped that row. If not, the block's own SQL raises the error.
    """
    if cannot_raise(condition, types):
        return condition
    return syntax.fill("coalesce(TRY(condition IS TRUE), true)", condition=condition)


def cannot_raise(condition: Node, types: Types) -> bool:
    """Whether this only compares columns with each other or with literals, with no cast that could fail."""
    if condition["class"] == "CONJUNCTION" or condition["type"] == "OPERATOR_NOT":
        return all(cannot_raise(child, types) for child in condition["children"])
    if found := tree.reference(condition):
        return types.get(found) == "BOOLEAN"
    if condition["class"] == "FUNCTION" and condition["function_name"] in _PATTERNS:
        operands = tree.arguments(condition)
    elif condition["class"] in ("COMPARISON", "BETWEEN") or condition["type"] in _TESTS:
        operands = list(tree.children(condition))
    else:
        return False
    kinds = {types.get(found, "") for operand in operands if (found := tree.reference(operand))}
    others = [operand for operand in operands if not tree.reference(operand)]
    return len(kinds) == 1 and all(_suits(operand, *kinds) for operand in others)


def _suits(operand: Node, kind: str) -> bool:
    """Whether a literal can be compared with a column of this type with no cast that fails on some rows."""
    match operand:
        case {"class": "CONSTANT", "literal": {"kind": "STRING"}}:
            return kind in ("VARCHAR", *_MOMENTS)
        case {"class": "CAST", "child": {"class": "CONSTANT"}, "type_expr": {"type_name": name}}:
            # A misspelt date fails whatever the rows are, so no guard could have saved the query.
            return kind in _MOMENTS and kind == name.upper()
        case {"class": "CONSTANT", "literal": {"kind": "INTEGER" | "NUMERIC", "text": text}}:
            is_narrow = sum(decimal_digits(kind) or (_SHORT_NUMBER + 1,)) <= _SHORT_NUMBER
            return len(text) <= _SHORT_NUMBER and (kind in INTEGERS or kind in FLOATS or is_narrow)
    return False
