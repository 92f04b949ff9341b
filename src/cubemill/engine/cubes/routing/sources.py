"""Check that a cube holds exactly the rows that a block reads, before the filters that only the block has."""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field
from itertools import islice, product

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.routing.model import Refusal
from cubemill.engine.cubes.routing.trees import Trees, condition_identity
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Grouping
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node

Snapshot = Callable[[str], Table]
"""Gives a table with its batches, which is slower than the rest of routing."""

_MOST_PAIRINGS = 24


@dataclass
class Source:
    """FROM and WHERE in a normal form: a cross product, then left joins, then filters."""

    crossed: set[Hashable] = field(default_factory=set)
    left_joined: dict[str, frozenset[Hashable]] = field(default_factory=dict)
    """By input, the conjuncts of its ON."""
    conjuncts: dict[Hashable, Node] = field(default_factory=dict)
    earlier: list[Node] = field(default_factory=list)
    """Items of the product that read no table."""


def own_name(name: str) -> str:
    """What both sides' trees call one of the cube's inputs. No input of a block has such a name."""
    return f"_{name}"


def source_of(trees: Trees) -> Source:
    found, tables = Source(), set(trees.names.values())
    conditions, items = tree.conjuncts(trees.where), [trees.source]
    while items:
        match item := items.pop():
            case {"type": "JOIN", "join_type": "INNER", "ref_type": "REGULAR" | "CROSS"}:
                conditions += tree.conjuncts(item["condition"])
                items += [item["right"], item["left"]]
            case {"join_type": "LEFT", "ref_type": "REGULAR", "right": {"table_name": name}} if (
                name in tables
            ):
                found.left_joined[name] = frozenset(
                    map(condition_identity, tree.conjuncts(item["condition"]))
                )
                items.append(item["left"])
            case {"type": "BASE_TABLE", "table_name": name} if name in tables:
                found.crossed.add(name)
            case _ if reads_any(item, tables):
                found.crossed.add((item.get("alias"), tree.identity(item)))
            case _:
                found.earlier.append(item)
    found.conjuncts = {condition_identity(each): each for each in conditions}
    return found


def reads_any(node: Node, names: Collection[str]) -> bool:
    return any(
        part.get("table_name") in names or (tree.reference(part) or ("",))[0] in names
        for part in tree.walk(node)
    )


def pairings(block: Grouping, cube: Grouping) -> Iterator[dict[str, str]]:
    """The ways to give each table of the block an input of the cube. Only a self-join has several."""
    ours = [each for each in block.inputs if each.table]
    choices = [[other.name for other in cube.inputs if other.table == each.table] for each in ours]
    for chosen in islice(product(*choices), _MOST_PAIRINGS**2):
        if len(set(chosen)) == len(chosen):
            yield {each.name: own_name(name) for each, name in zip(ours, chosen, strict=True)}


def remaining_filters(
    asked: Source, held: Source, paired: Collection[str], manifest: Manifest, snapshot: Snapshot
) -> list[Node]:
    """The block's conjuncts that the cube has not applied. `paired` are the cube's inputs that it reads."""
    grouping = manifest.query.cube_grouping
    extra = {own_name(each.name): each for each in grouping.inputs if own_name(each.name) not in paired}
    if held.earlier:
        raise Refusal("it joins rows that are in no table")
    for name, source in extra.items():
        if not _keeps_each_row_once(source.name, held, set(extra), manifest, snapshot):
            raise Refusal(f'it also reads "{source.table}", which may drop or repeat rows')
        if name not in held.left_joined and name not in held.crossed:
            raise Refusal("its joins are not the query's")
    left_joined = {name: on for name, on in held.left_joined.items() if name not in extra}
    if held.crossed - set(extra) != asked.crossed or left_joined != asked.left_joined:
        raise Refusal("its joins are not the query's")
    for identity, conjunct in held.conjuncts.items():
        # With no WHERE, a conjunct on an extra table is that table's own join.
        if identity not in asked.conjuncts and (grouping.where or not reads_any(conjunct, extra)):
            columns = ", ".join(sorted({f'"{column}"' for _, column in tree.references(conjunct)}))
            raise Refusal(f"it has a condition {f'on {columns} ' if columns else ''}that the query lacks")
    return [conjunct for identity, conjunct in asked.conjuncts.items() if identity not in held.conjuncts]


def _keeps_each_row_once(
    name: str, held: Source, extra: set[str], manifest: Manifest, snapshot: Snapshot
) -> bool:
    """Whether this version's data proves it of a join. Each build and refresh checks a declared key."""
    grouping, joins, index = manifest.query.cube_grouping, manifest.query.joins, manifest.usable_index
    to_one = {join.input for join in joins if join.relationship in ("many_to_one", "one_to_one")}
    if any(name in join.parents and own_name(join.input) not in extra for join in joins):
        return False
    if own_name(name) in held.left_joined and name in to_one:
        return True
    first, *others = grouping.inputs
    if grouping.where or index is None or own_name(first.name) in extra:
        return False
    # Left joins only add rows, and joins to unique keys only drop them. An equal count shows that none did.
    only_adds = held.crossed == {own_name(first.name)} and not held.conjuncts
    only_drops = all(each.name in to_one for each in others)
    return (only_adds or only_drops) and index.rows == snapshot(str(first.table)).rows
