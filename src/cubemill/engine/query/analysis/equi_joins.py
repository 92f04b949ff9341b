"""Find a block's equi-join predicates, by which its inputs can be co-partitioned.

`a JOIN b ON a.k = b.k` has one, and so does `a.k IN (SELECT k FROM b)`. The trees here have been through
`name_inputs`. Missing a predicate only costs time, but a wrong one loses rows.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal

from cubemill.engine.query.analysis import flatten
from cubemill.engine.query.analysis.inputs import column_types, splittable_in, splittable_under
from cubemill.engine.query.analysis.pushdown import cannot_raise
from cubemill.engine.query.model import EquiJoin, Input, Origin
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node, Reference
from cubemill.engine.sql_types import FLOATS, INTEGERS, UNKNOWN, common_type, decimal_digits, is_nested

_Kind = Literal["inner", "lookup", "not_in", "full"]
_Found = tuple[Reference, Reference, _Kind]

# Equal values of these may be stored in different ways, or cannot be hashed at all.
_NOT_KEYS = (UNKNOWN, "INTERVAL", "TIME WITH TIME ZONE", "BIT", "BIGNUM", "JSON", "VARIANT", "GEOMETRY")


def find_equi_joins(query: Node, inputs: Sequence[Input]) -> tuple[EquiJoin, ...]:
    if len(inputs) < 2:
        return ()
    graph = _Graph(query, inputs)
    found_joins = (
        EquiJoin(
            left=Origin(input=left[0], column=left[1]),
            right=Origin(input=right[0], column=right[1]),
            type=compared_as,
            kind=kind,
        )
        for left, right, kind in (*graph.equalities(), *graph.memberships(), *graph.full_join())
        if (compared_as := _compared_as(graph.types[left], graph.types[right]))
    )
    return tuple(dict.fromkeys(found_joins))


def equated(condition: Node) -> tuple[Reference, Reference] | None:
    """The two columns of a condition of the form `column = column`."""
    if condition["class"] != "COMPARISON" or condition["type"] != "COMPARE_EQUAL":
        return None
    left, right = tree.reference(condition["left"]), tree.reference(condition["right"])
    return (left, right) if left and right else None


class _Graph:
    def __init__(self, query: Node, inputs: Sequence[Input]) -> None:
        self.types = column_types(inputs)
        self._query, self._inputs = query, inputs
        self._nodes = list(tree.walk(query))
        self._splittable = {each.name for each in inputs if each.splittable}
        self._renamed = {
            (node["alias"], item["alias"]): found
            for node in self._nodes
            if tree.is_derived_table(node) and flatten.is_row_by_row(node["subquery"]["node"])
            for item in node["subquery"]["node"]["select_list"]
            if (found := tree.reference(item))
        }

    def equalities(self) -> Iterator[_Found]:
        """Predicates in ON and WHERE. Each counts for the inputs whose rows its clause filters one by one."""
        for condition, filtered in self._clauses():
            for pair in self._pairs(condition):
                for ours, theirs in (pair, pair[::-1]):
                    if ours[0] in self._splittable and theirs[0] in filtered:
                        yield (*pair, "inner") if theirs[0] in self._splittable else (ours, theirs, "lookup")

    def memberships(self) -> Iterator[_Found]:
        """Predicates from `x IN (SELECT y ...)`.

        As a conjunct of a clause it is a `lookup`, since NULL then acts as false. Elsewhere, as under NOT, it
        is a `not_in`.
        """
        tests = [node for node in self._nodes if _is_membership(node)]
        conjuncts = [part for condition, _ in self._clauses() for part in tree.conjuncts(condition)]
        # An alias can put one test in several places.
        elsewhere = Counter(map(tree.identity, tests))
        elsewhere -= Counter(tree.identity(part) for part in conjuncts if _is_membership(part))
        for test in tests:
            inner = test["subquery"]["node"]
            if not flatten.is_row_by_row(inner) or len(inner["select_list"]) != 1:
                continue
            ours, theirs = (self._origin(tree.reference(n)) for n in (test["child"], *inner["select_list"]))
            if ours and theirs and ours[0] in self._splittable and theirs[0] in splittable_in(inner):
                if not elsewhere[tree.identity(test)]:
                    yield ours, theirs, "lookup"
                elif self._is_its_input(inner):
                    yield ours, theirs, "not_in"

    def full_join(self) -> Iterator[_Found]:
        """Predicates of a FROM clause that is a FULL JOIN of two tables."""
        if not flatten.is_row_by_row(self._query) or len(self._inputs) != 2:
            return
        match self._query["from_table"]:
            case {
                "join_type": "FULL" | "OUTER",
                "ref_type": "REGULAR",
                "left": {"type": "BASE_TABLE", "table_name": left},
                "right": {"type": "BASE_TABLE"},
                "condition": condition,
            }:
                for one, other in self._pairs(condition):
                    yield (one, other, "full") if one[0] == left else (other, one, "full")

    def _clauses(self) -> Iterator[tuple[Node | None, set[str]]]:
        for node in self._nodes:
            if node.get("type") == "SELECT_NODE":
                yield node["where_clause"], splittable_under(node["from_table"])
            elif node.get("type") == "JOIN":
                kind = node["join_type"]
                if kind == "INNER" and node["ref_type"] != "ASOF":
                    yield node["condition"], splittable_under(node)
                elif kind in ("INNER", "LEFT", "SEMI", "ANTI"):
                    yield node["condition"], splittable_under(node["right"])
                elif kind == "RIGHT" and node["ref_type"] != "ASOF":
                    yield node["condition"], splittable_under(node["left"])

    def _pairs(self, condition: Node | None) -> Iterator[tuple[Reference, Reference]]:
        for part in tree.conjuncts(condition):
            left, right = map(self._origin, equated(part) or (None, None))
            if left and right and left[0] != right[0]:
                yield left, right

    def _origin(self, found: Reference | None) -> Reference | None:
        while found in self._renamed:
            found = self._renamed[found]
        return found if found in self.types else None

    def _is_its_input(self, query: Node) -> bool:
        """Whether a subquery's rows are exactly those that pass its one input's filter."""
        if query["from_table"]["type"] != "BASE_TABLE":
            return False
        name, where = query["from_table"]["table_name"], query["where_clause"]
        return all(
            {relation for relation, _ in tree.references(part)} == {name} and cannot_raise(part, self.types)
            for part in tree.conjuncts(where)
        )


def _is_membership(node: Node) -> bool:
    return node.get("subquery_type") == "ANY" and node["comparison_type"] == "COMPARE_EQUAL"


def _compared_as(left: str, right: str) -> str | None:
    """The type to which both columns can be cast for hashing without changing equality, if any."""
    if left == right:
        return None if is_nested(left) or left.startswith("ENUM") or left in _NOT_KEYS else left
    both_exact = all(kind in INTEGERS or decimal_digits(kind) for kind in (left, right))
    return common_type(left, right) if both_exact or {left, right} == set(FLOATS) else None
