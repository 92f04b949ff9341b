"""Collect a block's filters and join predicates as data, so that the planner need not read its SQL."""

from collections.abc import Sequence
from dataclasses import dataclass

from cubemill.engine.query.analysis.equi_joins import equated, find_equi_joins
from cubemill.engine.query.analysis.inputs import column_types
from cubemill.engine.query.analysis.pushdown import guarded, pushed_down
from cubemill.engine.query.analysis.range_predicates import find_range_predicates, find_text_range_predicates
from cubemill.engine.query.analysis.semi_joins import find_semi_joins
from cubemill.engine.query.model import Conjunct, EquiJoin, Input, SemiJoin
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node


@dataclass(frozen=True)
class JoinFacts:
    inputs: tuple[Input, ...]
    """With their pushed-down filters and range predicates."""
    equi_joins: tuple[EquiJoin, ...]
    semi_joins: tuple[SemiJoin, ...]
    conditions: tuple[Conjunct, ...] | None


def join_facts(query: Node, inputs: Sequence[Input]) -> JoinFacts:
    """`query` has been through `name_inputs`."""
    types, pushed, equi_joins = column_types(inputs), pushed_down(query), find_equi_joins(query, inputs)
    filters = {name: tree.all_of(guarded(part, types) for part in parts) for name, parts in pushed.items()}
    conjuncts = _conjuncts_of_product(query, inputs)
    printed = syntax.render([*filter(None, filters.values()), *(conjuncts or ())])
    filter_sql = dict(zip(filters, printed, strict=False))
    joined_pairs = {
        frozenset((end.input, end.column) for end in (link.left, link.right)) for link in equi_joins
    }
    conditions = tuple(
        Conjunct(
            sql=sql, inputs=named_inputs(part, inputs), link=frozenset(equated(part) or ()) in joined_pairs
        )
        for part, sql in zip(conjuncts or (), printed[len(filters) :], strict=True)
    )
    return JoinFacts(
        inputs=tuple(
            each.model_copy(
                update={
                    "filter": filter_sql.get(each.name),
                    "limits": find_range_predicates(pushed.get(each.name, ()), types),
                    "text_limits": find_text_range_predicates(pushed.get(each.name, ()), types),
                }
            )
            for each in inputs
        ),
        equi_joins=equi_joins,
        semi_joins=find_semi_joins(query, inputs, equi_joins),
        conditions=None if conjuncts is None else conditions,
    )


def named_inputs(node: Node, inputs: Sequence[Input]) -> tuple[str, ...]:
    named = {relation for relation, _ in tree.references(node)}
    return tuple(each.name for each in inputs if each.name in named)


def _conjuncts_of_product(query: Node, inputs: Sequence[Input]) -> list[Node] | None:
    """Give the ON and WHERE conjuncts, if FROM is only inner joins of all the inputs."""
    if query["type"] != "SELECT_NODE" or not all(each.splittable for each in inputs):
        return None
    conjuncts, sources = tree.conjuncts(query["where_clause"]), [query["from_table"]]
    while sources:
        match sources.pop():
            case {"type": "JOIN", "join_type": "INNER", "ref_type": "REGULAR" | "CROSS"} as join:
                conjuncts = tree.conjuncts(join["condition"]) + conjuncts
                sources += [join["left"], join["right"]]
            case {"type": "BASE_TABLE"}:
                pass
            case _:
                return None
    return conjuncts
