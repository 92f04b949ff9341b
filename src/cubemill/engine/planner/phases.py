"""Share a lattice among reducers.

A reducer that has every cell with some values of the *shard* dimensions can complete every cuboid that keeps
those dimensions. The other cuboids, which are smaller, go on as partial cells to a further phase, and so on.
For a ROLLUP the shard is the prefix up to the pivot.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cubemill.engine.planner.builder import FlowBuilder, count
from cubemill.engine.planner.estimates import Estimates
from cubemill.engine.query.model import Cuboid
from cubemill.engine.work import Stream

# In units of one row folded into a cell.
_SHUFFLE_COST = 12
_MOST_SEPARATE_ROOTS = 64
_SMALL_BUCKET = 20_000


@dataclass(frozen=True)
class Phases:
    builder: FlowBuilder
    estimates: Estimates
    template: Stream
    """Its `fields` are in every cuboid, after the dimensions; its `shard` starts every shard."""

    def route(self, cuboids: Sequence[Cuboid], rows: float, phase: int = 1) -> list[int]:
        """Add the streams that compute `cuboids` from so many `rows`, and return those that take the rows."""
        return [self._add(group, phase) for group in self._by_root(cuboids, rows)]

    def _add(self, cuboids: Sequence[Cuboid], phase: int) -> int:
        builder, fields = self.builder, self._fields(cuboids)
        entering = self.estimates.cells(fields)
        sizes = {cuboid: self.estimates.cells(self._fields([cuboid])) for cuboid in cuboids}
        shard = self._shard(fields, sizes, must_split=phase == 1 and (builder.options.partitions or 1) > 1)

        here, then = list(cuboids), []
        for name in shard[len(self.template.shard) :]:
            if lacking := [cuboid for cuboid in here if name not in cuboid]:
                then += self.route(lacking, entering, phase + 1)
            here = [cuboid for cuboid in here if name in cuboid]
        leaving = sum(sizes[cuboid] for cuboid in here)
        if phase == 1 and self.template.step == "roll_up":
            choice = f"by {builder.names(shard)}" if shard else "in one bucket"
            reason = f"{len(here)} of {len(cuboids)} cuboids are completed there, with about {count(leaving)} cells"
            builder.decide(f"Shuffle of {builder.names(fields)}", choice, reason)
        combine = builder.worth_combining(self.estimates, fields) or phase > 1 or not shard
        stream = {
            "fields": fields,
            "shard": shard,
            "buckets": builder.buckets(entering if combine else self.estimates.rows) if shard else 1,
            "combine": combine,
            "cuboids": tuple(here),
            "then": tuple(then),
            "cost": round(1 + leaving / max(entering, 1), 2),
        }
        return builder.add(self.template.model_copy(update=stream), entering)

    def _shard(self, fields: Sequence[int], sizes: dict[Cuboid, float], must_split: bool) -> tuple[int, ...]:
        """Add the dimension that keeps the most cells in this phase, until no bucket is too heavy."""
        estimates, builder = self.estimates, self.builder
        entering, chunk = estimates.cells(fields), builder.resources.chunk_rows
        tasks = builder.tasks(entering, entering + sum(sizes.values()))
        limit = min(chunk, max(entering / (3 * tasks), _SMALL_BUCKET) if tasks > 1 else chunk)
        shard, kept = list(self.template.shard), list(sizes)
        while estimates.heaviest(fields, shard) > limit or (must_split and not shard):
            candidates = sorted({name for cuboid in kept for name in cuboid} - set(shard))
            if not candidates:
                break
            best = max(
                candidates,
                key=lambda name: (
                    round(sum(sizes[cuboid] for cuboid in kept if name in cuboid)),
                    -estimates.top_share([name]),
                ),
            )
            shard.append(best)
            kept = [cuboid for cuboid in kept if best in cuboid]
        return tuple(shard)

    def _by_root(self, cuboids: Sequence[Cuboid], rows: float) -> list[list[Cuboid]]:
        """One root for all, unless grouping sets have so little in common that several roots cost less."""
        roots: dict[frozenset[int], list[Cuboid]] = {}
        for cuboid in sorted(cuboids, key=len, reverse=True):
            root = next((root for root in roots if root.issuperset(cuboid)), frozenset(cuboid))
            roots.setdefault(root, []).append(cuboid)
            if len(roots) > _MOST_SEPARATE_ROOTS:
                return [list(cuboids)]
        joint = self.estimates.cells(self._fields(cuboids))
        apart = sum(
            rows + _SHUFFLE_COST * self.estimates.cells(self._fields(group)) for group in roots.values()
        )
        return (
            list(roots.values()) if apart < rows + (_SHUFFLE_COST + len(roots)) * joint else [list(cuboids)]
        )

    def _fields(self, cuboids: Collection[Cuboid]) -> tuple[int, ...]:
        return (*sorted({name for cuboid in cuboids for name in cuboid}), *self.template.fields)
