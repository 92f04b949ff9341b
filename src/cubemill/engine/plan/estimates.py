"""Estimate how many cells a set of fields has, and how unevenly the rows fall among them."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cubemill.engine.plan.profile import Cardinality
from cubemill.engine.query.model import Cuboid


@dataclass(frozen=True)
class InputBound:
    """Some fields that all come from one input of a join, and that input's rows."""

    fields: frozenset[int]
    rows: float


@dataclass(frozen=True)
class Estimates:
    """Cell counts for any set of fields, from the rows and each field's cardinality.

    Fields are taken to be independent, which overcounts the cells of a hierarchy.
    """

    rows: float
    cardinalities: Mapping[int, Cardinality]
    bounds: Sequence[InputBound] = ()

    def space(self, fields: Collection[int]) -> float:
        """The number of possible keys."""
        return math.prod(map(self._distinct.__getitem__, fields))

    def cells(self, fields: Collection[int]) -> float:
        space = self.space(fields)
        for bound in self.bounds:
            space *= min(1, bound.rows / self.space(bound.fields.intersection(fields)))
        return _occupied(self.rows, space)

    def top_share(self, fields: Collection[int]) -> float:
        return math.prod(self.cardinalities[name].top_share for name in fields)

    def heaviest(self, fields: Collection[int], key: Collection[int]) -> float:
        """The cells over `fields` that have the commonest values in `key`."""
        return _occupied(self.rows * self.top_share(key), self.space(set(fields) - set(key)))

    @cached_property
    def _distinct(self) -> dict[int, float]:
        return {name: float(max(1, cardinality.distinct)) for name, cardinality in self.cardinalities.items()}

    def with_field(self, name: int, cardinality: Cardinality, rows: float | None = None) -> "Estimates":
        return replace(
            self,
            rows=self.rows if rows is None else rows,
            cardinalities={**self.cardinalities, name: cardinality},
        )


def _occupied(rows: float, space: float) -> float:
    """The expected number of distinct keys among `rows` uniform draws from `space` possible ones."""
    return rows if space > 1e6 * rows else -space * math.expm1(-rows / space)


def partition_order(estimates: Estimates, cuboids: Sequence[Cuboid]) -> Iterator[int]:
    """Dimensions in the order to partition by: next, always the one that lets the most cells be completed."""
    sizes = {cuboid: max(1, estimates.cells(cuboid)) for cuboid in cuboids}
    taken: set[int] = set()
    while candidates := sorted({name for cuboid in sizes for name in cuboid} - taken):
        kept = {
            name: round(sum(size for cuboid, size in sizes.items() if name in cuboid)) for name in candidates
        }
        best = max(candidates, key=lambda name: (kept[name], -estimates.top_share([name])))
        yield best
        taken.add(best)
        sizes = {cuboid: size for cuboid, size in sizes.items() if best in cuboid}


def implications(cuboids: Sequence[Cuboid]) -> list[tuple[int, int]]:
    """Pairs of a level and one above it: a dimension that is kept wherever it is, but not everywhere."""
    having: dict[int, int] = defaultdict(int)
    for position, cuboid in enumerate(cuboids):
        for name in cuboid:
            having[name] |= 1 << position
    rolled = [name for name in sorted(having) if having[name].bit_count() < len(cuboids)]
    return [(a, b) for a in rolled for b in rolled if having[a] & ~having[b] == 0]


def hierarchies(cuboids: Sequence[Cuboid]) -> list[list[int]]:
    """The dimensions that some cuboid rolls up, with the levels of a hierarchy together."""
    parts: list[set[int]] = []
    for pair in implications(cuboids):
        linked = [part for part in parts if not part.isdisjoint(pair)]
        parts = [*(part for part in parts if part not in linked), set(pair).union(*linked)]
    return sorted(map(sorted, parts))
