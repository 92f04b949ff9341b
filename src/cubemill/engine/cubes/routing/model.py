"""How one block of a query is read from a cube."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.query.conditions import Condition
from cubemill.engine.query.model import Cuboid, Grouping
from cubemill.engine.query.parsing import tree
from cubemill.engine.query.parsing.tree import Node

CELLS = "cells"
"""The relation that restated expressions read. Its columns are the cube's dimensions, `d0`, `d1`..."""


class Refusal(Exception):
    """Why a cube cannot answer, as a clause in which "it" is the cube."""


@dataclass(frozen=True)
class Stored:
    """One of the cube's aggregates, over the cells that pass `filter`."""

    measure: int
    type: str
    filter: Node | None = None


@dataclass(frozen=True)
class OfDimensions:
    """An aggregate of an expression of dimensions, such as `count(DISTINCT country)`."""

    call: str
    """SQL in which `{value}` stands for the expression."""
    value: Node
    type: str
    weight: int | None = None
    """The cube's `count(*)`, if `call` reads each cell's as `n`."""


@dataclass(frozen=True)
class OverTime:
    """A term of a time measure."""

    term: int
    type: str


Part = Stored | OfDimensions | OverTime


@dataclass(frozen=True)
class BlockRoute:
    block: Grouping
    name: str
    manifest: Manifest
    cube: Cube
    """It may have more aggregates than the manifest's, such as another quantile. The index holds them too."""
    uses_cuboids: bool
    conditions: Mapping[int, Condition]
    predicate: Node | None
    """The filters that are left to evaluate on the cells."""
    joined: Sequence[Node]
    """Items of FROM that read earlier blocks. The predicate joins them to the cells."""
    keys: Sequence[Node]
    relabelled: Sequence[int] | None
    """If each key has one value for each value of one dimension and the reverse, those dimensions."""
    parts: Sequence[Part]
    measures: Sequence[str]
    """Each of the block's aggregates, as SQL over the parts `p0`, `p1`..."""
    having: str | None = None
    """The cube's own HAVING, over the parts. It applies only to `cubes.NAME`."""
    coarser: Mapping[int, frozenset[int]] = field(default_factory=dict)
    """By dimension, those that it determines, as a day does its month."""

    @property
    def is_plain(self) -> bool:
        """Whether the scan's own cells are the block's, with nothing to evaluate first."""
        return self.relabelled is not None and not (self.predicate or self.joined or self.evaluated)

    @property
    def evaluated(self) -> dict[int, Node]:
        """By part, what it needs to know of each cell."""
        found = {at: each.filter for at, each in enumerate(self.parts) if isinstance(each, Stored)}
        found |= {at: each.value for at, each in enumerate(self.parts) if isinstance(each, OfDimensions)}
        return {at: node for at, node in found.items() if node}

    @property
    def aggregates(self) -> tuple[int, ...]:
        """Those of the cube that are read."""
        stored = {each.measure for each in self.parts if isinstance(each, Stored)}
        weights = {each.weight for each in self.parts if isinstance(each, OfDimensions)}
        return tuple(sorted(stored | {each for each in weights if each is not None}))

    def cuboid_for(self, kept: Cuboid) -> Cuboid:
        """The dimensions to read for one of the block's grouping sets.

        Those that split no cell are added where that makes it a stored cuboid.
        """
        read = dimensions_in(*(self.keys[each] for each in kept), self.predicate, *self.evaluated.values())
        read |= {position for position, held in self.conditions.items() if held.only}
        free = read.union(*(self.coarser.get(each, ()) for each in read))
        needed = read | set(self.conditions)
        alike = (each for each in self.cube.grouping.cuboids if needed <= set(each) <= free)
        return next(alike, tuple(sorted(read)))


def dimension(position: int) -> Node:
    return tree.column(CELLS, f"d{position}")


def position_of(node: Node) -> int | None:
    """Of the dimension that a restated expression is, if it is just one."""
    found = tree.reference(node)
    return int(found[1][1:]) if found and found[0] == CELLS else None


def dimensions_in(*nodes: Node | None) -> set[int]:
    return {int(column[1:]) for relation, column in tree.references(*nodes) if relation == CELLS}
