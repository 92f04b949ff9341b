"""Share a lattice among reducers.

A reducer that has every cell with some values of the *shard* dimensions can complete every cuboid that keeps
those dimensions. The other cuboids, which are smaller, go on as partial cells to a further stage, and so on.
For a ROLLUP the shard is the prefix up to the pivot.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import Stream
from cubemill.engine.planner.aggregation.builder import FlowBuilder
from cubemill.engine.query.model import Cuboid, dimensions_of

# In units of one row folded into a cell.
_SHUFFLE_COST = 12
_MOST_SEPARATE_ROOTS = 64
_SMALL_BUCKET = 20_000


def shard_order(estimates: Estimates, cuboids: Sequence[Cuboid]) -> Iterator[int]:
    """Dimensions in the order to shard by: next, always the one that lets the most cells be completed."""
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


@dataclass(frozen=True)
class Sharding:
    builder: FlowBuilder
    estimates: Estimates
    template: Stream
    """Its `fields` are in every cuboid, after the dimensions; its `shard` starts every shard."""

    def route(self, cuboids: Sequence[Cuboid], rows: float, *, first: bool = True) -> list[int]:
        """Add the streams that compute `cuboids` from so many `rows`, and return those that take the rows."""
        return [
            self.add(group, self.shard(group, first=first), first=first)
            for group in self.roots(cuboids, rows)
        ]

    def add(self, cuboids: Sequence[Cuboid], dimensions: Sequence[int], *, first: bool) -> int:
        """Add a stream that is sharded by `dimensions`, and those that follow it."""
        builder, fields, shard = self.builder, self.fields(cuboids), (*self.template.shard, *dimensions)
        entering = self.estimates.cells(fields)
        here, then = list(cuboids), []
        for name in dimensions:
            if lacking := [cuboid for cuboid in here if name not in cuboid]:
                then += self.route(lacking, entering, first=False)
            here = [cuboid for cuboid in here if name in cuboid]
        combine = builder.worth_combining(self.estimates, fields) or not first or not shard
        stream = {
            "fields": fields,
            "shard": shard,
            "buckets": builder.buckets(entering if combine else self.estimates.rows) if shard else 1,
            "combine": combine,
            "cuboids": tuple(here),
            "then": tuple(then),
            "cost": round(1 + self._cells(here) / max(entering, 1), 2),
        }
        return builder.add(self.template.model_copy(update=stream), entering)

    def shard(self, cuboids: Sequence[Cuboid], *, first: bool) -> list[int]:
        """The fewest dimensions that leave no bucket too heavy."""
        estimates, builder, fields = self.estimates, self.builder, self.fields(cuboids)
        entering, chunk = estimates.cells(fields), builder.resources.chunk_rows
        tasks = builder.tasks(entering, entering + self._cells(cuboids))
        # A request for many partitions is met in the first stage, and does not multiply the later ones.
        tasks = tasks if first else min(tasks, builder.resources.workers)
        limit = min(chunk, max(entering / (3 * tasks), _SMALL_BUCKET) if tasks > 1 else chunk)
        order = shard_order(estimates, cuboids)
        must_split = first and not self.template.shard and (builder.options.partitions or 1) > 1
        shard = list(islice(order, must_split))
        while estimates.heaviest(fields, (*self.template.shard, *shard)) > limit:
            if (name := next(order, None)) is None:
                break
            shard.append(name)
        return shard

    def roots(self, cuboids: Sequence[Cuboid], rows: float) -> list[list[Cuboid]]:
        """One root for all, unless grouping sets have so little in common that several roots cost less."""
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
        return (*dimensions_of(cuboids), *self.template.fields)

    def _cells(self, cuboids: Collection[Cuboid]) -> float:
        return sum(self.estimates.cells((*cuboid, *self.template.fields)) for cuboid in cuboids)
