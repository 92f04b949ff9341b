"""Estimate how many cells a set of fields has, and how unevenly the rows fall among them."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cubemill.engine.plan.profile import Spread
from cubemill.engine.query.model import Cuboid


@dataclass(frozen=True)
class Estimates:
    """Fields are taken to be independent, which overcounts the cells of a hierarchy."""

    rows: float
    spreads: Mapping[int, Spread]

    def space(self, fields: Collection[int]) -> float:
        return math.prod(map(self._distinct.__getitem__, fields))

    def cells(self, fields: Collection[int]) -> float:
        return _occupied(self.rows, self.space(fields))

    def top_share(self, fields: Collection[int]) -> float:
        return math.prod(self.spreads[name].top_share for name in fields)

    def heaviest(self, fields: Collection[int], shard: Collection[int]) -> float:
        """The cells over `fields` that have the commonest values in `shard`."""
        return _occupied(self.rows * self.top_share(shard), self.space(set(fields) - set(shard)))

    @cached_property
    def _distinct(self) -> dict[int, float]:
        return {name: float(max(1, spread.distinct)) for name, spread in self.spreads.items()}

    def with_field(self, name: int, spread: Spread, rows: float | None = None) -> "Estimates":
        return replace(self, rows=self.rows if rows is None else rows, spreads={**self.spreads, name: spread})


def _occupied(rows: float, space: float) -> float:
    """How many of `space` slots are expected to be hit by `rows` throws."""
    return rows if space > 1e6 * rows else -space * math.expm1(-rows / space)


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
