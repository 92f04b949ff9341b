"""Find semi-join reductions: the inputs whose rows matter only if another input has their key.

In `sales JOIN days ON sales.day = days.id`, a sale whose day is not in `days` can be dropped before the join.
Unlike co-partitioning, this holds wherever the join stands: in a subquery, a UNION ALL or under ORDER BY.
"""

from collections.abc import Iterator, Sequence

from cubemill.engine.query.analysis import flatten
from cubemill.engine.query.analysis.equi_joins import equated
from cubemill.engine.query.analysis.inputs import column_types
from cubemill.engine.query.analysis.pushdown import Types
from cubemill.engine.query.model import EquiJoin, Input, Origin, SemiJoin
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node, Reference

_INTEGER_KEYS = ("INTEGER", "BIGINT")


def find_semi_joins(query: Node, inputs: Sequence[Input], joins: Sequence[EquiJoin]) -> tuple[SemiJoin, ...]:
    """`query` has been through `name_inputs`, and `joins` are its equi-join predicates."""
    if len(inputs) < 2:
        return ()
    types = column_types(inputs)
    pairs = [
        ((join.right.input, join.right.column), (join.left.input, join.left.column))
        for join in joins
        if join.kind == "lookup"
    ]
    for condition, source in _clauses(query):
        for value, other in _equalities(condition):
            pairs += [(reduced, other) for reduced in _origins(value, source, types)]
    return tuple(
        SemiJoin(reduced=Origin(input=ours[0], column=ours[1]), by=Origin(input=theirs[0], column=theirs[1]))
        for ours, theirs in dict.fromkeys(pairs)
        if ours[0] != theirs[0] and types.get(ours) in _INTEGER_KEYS and types.get(theirs) in _INTEGER_KEYS
    )


def _clauses(query: Node) -> Iterator[tuple[Node | None, Node]]:
    """Yield each ON and WHERE, with the part of FROM whose rows are useless unless they pass it."""
    for node in tree.walk(query):
        if node.get("type") == "SELECT_NODE":
            yield node["where_clause"], node["from_table"]
        elif node.get("type") == "JOIN" and node["ref_type"] == "REGULAR":
            if node["join_type"] in ("INNER", "RIGHT", "SEMI"):
                yield node["condition"], node["left"]
            if node["join_type"] in ("INNER", "LEFT", "SEMI", "ANTI"):
                yield node["condition"], node["right"]


def _equalities(condition: Node | None) -> Iterator[tuple[Reference, Reference]]:
    """Yield `(a, b)` wherever the condition fails unless `a` is one of the values of `b`."""
    for part in tree.conjuncts(condition):
        if pair := equated(part):
            yield from (pair, (pair[1], pair[0]))
        elif part.get("subquery_type") == "ANY" and part["comparison_type"] == "COMPARE_EQUAL":
            listed = part["subquery"]["node"].get("select_list", [])
            if len(listed) == 1 and (a := tree.reference(part["child"])) and (b := tree.reference(listed[0])):
                yield a, b


def _origins(column: Reference, source: Node, types: Types) -> Iterator[Reference]:
    """The columns of inputs that become `column`, where dropping a row drops only the rows made from it."""
    if source["type"] == "BASE_TABLE" and source["table_name"] == column[0]:
        yield column
    elif source["type"] == "JOIN":
        if source["join_type"] in ("INNER", "LEFT", "SEMI", "ANTI"):
            yield from _origins(column, source["left"], types)
        if source["join_type"] in ("INNER", "RIGHT") and source["ref_type"] != "ASOF":
            yield from _origins(column, source["right"], types)
    elif tree.is_derived_table(source) and source["alias"] == column[0]:
        query = source["subquery"]["node"]
        branches = query["children"] if query.get("setop_type") == "UNION" else [query]
        selected = [
            (branch, found)
            for branch in filter(flatten.is_row_by_row, branches)
            for item in branch["select_list"]
            if item["alias"] == column[1] and (found := tree.reference(item))
        ]
        # A branch of floats would have the others cast, and so make unequal integers equal.
        if len(branches) == 1 or sum(types.get(found) in _INTEGER_KEYS for _, found in selected) == len(
            branches
        ):
            for branch, found in selected:
                yield from _origins(found, branch["from_table"], types)
