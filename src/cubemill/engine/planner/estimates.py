"""Estimate how many cells a set of fields has, and how unevenly the rows fall among them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from cubemill.engine.profile import Spread


@dataclass(frozen=True)
class Estimates:
    """Fields are taken to be independent, which overcounts the cells of a hierarchy."""

    rows: float
    spreads: Mapping[int, Spread]

    def space(self, fields: Collection[int]) -> float:
        return math.prod(float(max(1, self.spreads[name].distinct)) for name in fields)

    def cells(self, fields: Collection[int]) -> float:
        return _occupied(self.rows, self.space(fields))

    def top_share(self, fields: Collection[int]) -> float:
        return math.prod(self.spreads[name].top_share for name in fields)

    def heaviest(self, fields: Collection[int], shard: Collection[int]) -> float:
        """The cells over `fields` that have the commonest values in `shard`."""
        return _occupied(self.rows * self.top_share(shard), self.space(set(fields) - set(shard)))

    def with_field(self, name: int, spread: Spread, rows: float | None = None) -> "Estimates":
        return replace(self, rows=self.rows if rows is None else rows, spreads={**self.spreads, name: spread})


def _occupied(rows: float, space: float) -> float:
    """How many of `space` slots are expected to be hit by `rows` throws."""
    return rows if space > 1e6 * rows else -space * math.expm1(-rows / space)
