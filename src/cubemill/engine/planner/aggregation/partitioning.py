"""Partition a lattice among reducers.

A reducer that has all cells with some values of the partition key can complete every cuboid that keeps the
key's dimensions. The other cuboids, which are smaller, go on as partial cells to a further operator with
another key. For ROLLUP (year, month, day) partitioned by (year, month):

    first operator    (year, month, day), (year, month)
    later operators   (year), ()
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

from cubemill.engine.plan.estimates import Estimates, partition_order
from cubemill.engine.plan.operators import Exchange, Operator
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.query.model import Cuboid, dimensions_of

# In units of one row folded into a cell.
_SHUFFLE_COST = 12
_MOST_SEPARATE_ROOTS = 64
_SMALL_BUCKET = 20_000
_WORTH_A_STAGE = 600_000
"""Cells. Sharing fewer among tasks saves less than the stage that the cuboids without the key then need."""


class OperatorFactory(Protocol):
    def __call__(
        self, *, input: Exchange, cuboids: tuple[Cuboid, ...], then: tuple[int, ...], cost: float
    ) -> Operator: ...


@dataclass(frozen=True)
class LatticePartitioner:
    builder: PipelineBuilder
    estimates: Estimates
    make_operator: OperatorFactory
    extra_fields: tuple[int, ...] = ()
    """Fields that every cell has after its dimensions, such as the VALUE of a distinct aggregate."""
    leading_key: tuple[int, ...] = ()
    """Fields that start every partition key."""

    def add_all(self, cuboids: Sequence[Cuboid], rows: float, *, first: bool = True) -> list[int]:
        """Add the operators that compute `cuboids` from so many `rows`, and return those that take rows."""
        return [
            self.add(group, self.choose_key(group, first=first), first=first)
            for group in self.roots(cuboids, rows)
        ]

    def add(self, cuboids: Sequence[Cuboid], dimensions: Sequence[int], *, first: bool) -> int:
        """Add an operator that is partitioned by `dimensions`, and later ones for what it cannot complete.

        `first` says that it takes the scan's rows, and not another operator's cells.
        """
        builder, fields, key = self.builder, self.fields(cuboids), (*self.leading_key, *dimensions)
        entering = self.estimates.cells(fields)
        here, then = list(cuboids), []
        for name in dimensions:
            if lacking := [cuboid for cuboid in here if name not in cuboid]:
                then += self.add_all(lacking, entering, first=False)
            here = [cuboid for cuboid in here if name in cuboid]
        combine = builder.worth_combining(self.estimates, fields) or not first or not key
        buckets = builder.buckets(entering if combine else self.estimates.rows) if key else 1
        operator = self.make_operator(
            input=Exchange(fields=fields, partition_by=key, buckets=buckets, combine=combine),
            cuboids=tuple(here),
            then=tuple(then),
            cost=round(1 + self._cells(here) / max(entering, 1), 2),
        )
        return builder.add(operator, entering)

    def choose_key(self, cuboids: Sequence[Cuboid], *, first: bool) -> list[int]:
        """The fewest dimensions to partition by that leave no bucket too heavy."""
        estimates, builder, fields = self.estimates, self.builder, self.fields(cuboids)
        entering, chunk = estimates.cells(fields), builder.resources.chunk_rows
        work = entering + self._cells(cuboids)
        tasks = builder.tasks(entering, work)
        if not first:
            # A request for many partitions is met in the first stage, and does not multiply the later ones.
            tasks = min(tasks, builder.resources.workers) if work > _WORTH_A_STAGE else 1
        limit = min(chunk, max(entering / (3 * tasks), _SMALL_BUCKET) if tasks > 1 else chunk)
        order = partition_order(estimates, cuboids)
        must_split = first and not self.leading_key and (builder.options.partitions or 1) > 1
        key = list(islice(order, 1)) if must_split else []
        while estimates.heaviest(fields, (*self.leading_key, *key)) > limit:
            if (name := next(order, None)) is None:
                break
            key.append(name)
        return key

    def roots(self, cuboids: Sequence[Cuboid], rows: float) -> list[list[Cuboid]]:
        """Group the cuboids by the finest cuboid, or root, that they will be computed from.

        There is one root for all, unless the grouping sets have so little in common that several cost less.
        """
        roots: dict[frozenset[int], list[Cuboid]] = {}
        for cuboid in sorted(cuboids, key=len, reverse=True):
            root = next((root for root in roots if root.issuperset(cuboid)), frozenset(cuboid))
            roots.setdefault(root, []).append(cuboid)
            if len(roots) > _MOST_SEPARATE_ROOTS:
                return [list(cuboids)]
        joint = rows + (_SHUFFLE_COST + len(roots)) * self.estimates.cells(self.fields(cuboids))
        apart = sum(
            rows + _SHUFFLE_COST * self.estimates.cells(self.fields(group)) for group in roots.values()
        )
        return list(roots.values()) if apart < joint else [list(cuboids)]

    def fields(self, cuboids: Collection[Cuboid]) -> tuple[int, ...]:
        return (*dimensions_of(cuboids), *self.extra_fields)

    def _cells(self, cuboids: Collection[Cuboid]) -> float:
        return sum(self.estimates.cells((*cuboid, *self.extra_fields)) for cuboid in cuboids)
