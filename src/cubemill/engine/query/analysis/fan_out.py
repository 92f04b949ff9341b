"""Find where a join could *fan out*: repeat the rows under a measure, which then counts them too often.

In `sum(orders.shipping) FROM orders JOIN lines USING (order_id)`, that happens if two lines have the key of
one order. Only the data can tell whether they do, so this gives the keys to look at.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from cubemill.engine.query.analysis.equi_joins import equated
from cubemill.engine.query.analysis.join_sides import JoinSide, join_side
from cubemill.engine.query.analysis.measured_rows import (
    aggregate_of_rows,
    is_skewed_by_repeats,
    measured_inputs,
)
from cubemill.engine.query.model import Grouping, Origin
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.record import Record, cached_per_record


class FanOut(Record):
    """Some measures count rows too often if a row of `one` joins several of `many` that have the same key."""

    many: JoinSide
    one: JoinSide
    condition: str
    """The terms of ON and WHERE that name just these two inputs."""
    only_keys: bool
    """Whether those are all equalities of columns, so that rows with the same key join alike."""
    measures: tuple[int, ...] = ()
    shared: tuple[int, ...] = ()
    """Measures of both `many` and other tables, such as `sum(units * price)`.

    One of their tables may well have many rows to a key. Two that do make a many-to-many join.
    """


@dataclass(frozen=True)
class _Term:
    node: Node
    inputs: frozenset[str]
    padded: frozenset[str]
    """For a term of an outer join's ON, the inputs that it pads with NULLs. It filters no others."""


@cached_per_record
def find_fan_outs(grouping: Grouping) -> tuple[FanOut, ...]:
    """None are found past a derived table, or in a join that equates no columns."""
    at_risk = [
        position
        for position, measure in enumerate(grouping.measures)
        if is_skewed_by_repeats(measure) and aggregate_of_rows(measure).once_per is None
    ]
    if not at_risk or sum(each.table is not None for each in grouping.inputs) < 2:
        return ()
    rows = parsed_again(f"SELECT 1 FROM {grouping.source} WHERE {grouping.where or 'true'}")
    if not rows or not (joined := _joined_inputs(rows["from_table"])):
        return ()
    terms = [*_terms_of_joins(rows["from_table"]), *_terms(rows["where_clause"], ())]
    measured = {position: measured_inputs(grouping.measures[position], joined) for position in at_risk}
    measures: dict[tuple[str, frozenset[str]], list[int]] = {}
    for position, many in product(at_risk, joined):
        if others := measured[position] - {many}:
            measures.setdefault((many, _reached(others, many, terms)), []).append(position)
    found: dict[FanOut, list[int]] = {}
    for (many, reached), positions in measures.items():
        if fan_out := _fan_out(grouping, many, reached.intersection(joined), terms):
            found.setdefault(fan_out, []).extend(positions)

    def with_measures(fan_out: FanOut, positions: list[int]) -> FanOut:
        shared = tuple(at for at in positions if fan_out.many.source.name in measured[at])
        others = tuple(at for at in positions if at not in shared)
        return fan_out.model_copy(update={"measures": others, "shared": shared})

    in_order = sorted(found, key=lambda each: joined.index(each.many.source.name))
    return tuple(with_measures(each, sorted(found[each])) for each in in_order)


def parsed_again(printed: str) -> Node:
    """Empty if printing has nested a statement too deeply. That costs a warning, but must not fail a job."""
    try:
        return syntax.parse(printed, len(printed))
    except Fault:
        return {}


def _joined_inputs(source: Node) -> list[str] | None:
    """Those that give the rows their columns. None if one is a derived table, or a join picks its matches."""
    if source["type"] != "JOIN":
        return [source["table_name"]] if source["type"] == "BASE_TABLE" else None
    if source["ref_type"] not in ("REGULAR", "CROSS"):
        return None
    left = _joined_inputs(source["left"])
    if source["join_type"] in ("SEMI", "ANTI"):
        return left
    right = _joined_inputs(source["right"])
    return left + right if left and right else None


def _terms_of_joins(source: Node) -> Iterator[_Term]:
    if source["type"] != "JOIN":
        return
    yield from _terms_of_joins(source["left"])
    if (kind := source["join_type"]) not in ("SEMI", "ANTI"):
        yield from _terms_of_joins(source["right"])
        sides = {"INNER": (), "LEFT": ("right",), "RIGHT": ("left",)}.get(kind, ("left", "right"))
        padded = [name for side in sides for name in _joined_inputs(source[side]) or ()]
        yield from _terms(source["condition"], padded)


def _terms(condition: Node | None, padded: Collection[str]) -> Iterator[_Term]:
    for node in tree.conjuncts(condition):
        if not any(map(tree.is_query, tree.walk(node))):
            yield _Term(node, frozenset(name for name, _ in tree.references(node)), frozenset(padded))


def _reached(start: frozenset[str], without: str, terms: Sequence[_Term]) -> frozenset[str]:
    """The inputs that equalities connect to some others, by paths that avoid one."""
    links = [term.inputs for term in terms if equated(term.node) and without not in term.inputs]
    while (grown := start.union(*(link for link in links if link & start))) != start:
        start = grown
    return start


def _fan_out(grouping: Grouping, many: str, others: frozenset[str], terms: Sequence[_Term]) -> FanOut | None:
    """The key is all that `many` equates with `others`. It is sought in the one that has most of it."""
    pairs = [
        (Origin(input=ours[0], column=ours[1]), Origin(input=theirs[0], column=theirs[1]))
        for term in terms
        if (found := equated(term.node))
        for ours, theirs in (found, found[::-1])
        if ours[0] == many and theirs[0] in others
    ]
    if not pairs:
        return None
    partners = [theirs.input for _, theirs in pairs]
    one = max(partners, key=partners.count)
    if grouping.input(many).table is None or grouping.input(one).table is None:
        return None
    both = {many, one}
    holding = [term for term in terms if not term.padded or term.padded & both]
    between = [term.node for term in holding if term.inputs == both]

    def side(name: str, keys: Sequence[tuple[Origin, Origin]]) -> JoinSide:
        own = [syntax.as_boolean(term.node) for term in holding if term.inputs == {name}]
        read = {column for relation, column in tree.references(*own, *between) if relation == name}
        return join_side(grouping, keys, read, _printed([syntax.fill("TRY(x)", x=each) for each in own]))

    return FanOut(
        many=side(many, pairs),
        one=side(one, [(theirs, ours) for ours, theirs in pairs if theirs.input == one]),
        condition=_printed(between) or "true",
        only_keys=all(map(equated, between)),
    )


def _printed(conditions: Sequence[Node]) -> str | None:
    return syntax.render([whole])[0] if (whole := tree.all_of(conditions)) else None
