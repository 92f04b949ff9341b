"""Propose the cuboids that a cube's logged reads lacked, and name those that none of them needs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from cubemill.engine.cubes.stored_cuboids import able_to_answer
from cubemill.engine.query.model import Cuboid
from cubemill.service.advice.definitions import Definition, Definitions
from cubemill.service.advice.entries import CubeRead
from cubemill.service.advice.proposals import MOST_OF_A_KIND, MOST_WEIGHED, Proposal, net_saving
from cubemill.service.advice.query_log import Use
from cubemill.workers.scheduler.requests import SqlRequest

_MOST_CANDIDATES = 50
_LEAST_SHRINKING = 2
"""A cuboid to merge from is worth keeping only if it has this many times fewer cells than today's."""


@dataclass(frozen=True)
class _Read:
    """An entry of the log, by the positions of the cube's dimensions."""

    cuboids: tuple[Cuboid, ...]
    filtered: Cuboid
    can_merge: bool
    can_gain: bool
    use: Use


class CuboidAdvice:
    def __init__(
        self, definitions: Definitions, definition: Definition, logged: Sequence[tuple[CubeRead, Use]]
    ) -> None:
        self._definitions, self._definition, self._cube = definitions, definition, definition.cube
        self._sizes = definitions.sizes(definition.query, definition.manifest)
        self._stored = tuple(dict.fromkeys(self._cube.grouping.cuboids))
        self._reads = [read for entry, use in logged if (read := self._bound(entry, use))]
        self._count = sum(use.count for _, use in logged)
        self._sources: dict[tuple[Cuboid, Cuboid, bool], Cuboid | None] = {}

    def additions(self) -> Iterator[Proposal]:
        """Greedily, by seconds saved for each byte. A read counts towards only the first that serves it."""
        slow = (read for read in self._reads if read.can_gain)
        reads = sorted(slow, key=lambda read: -read.use.seconds)[:MOST_WEIGHED]
        candidates = list(dict.fromkeys(filter(None, map(self._lacked_by, reads))))[:_MOST_CANDIDATES]
        gains = {each: {i: self._gain(read, each) for i, read in enumerate(reads)} for each in candidates}
        sizes = {each: sum(map(self._sizes.cuboid_bytes, each)) for each in candidates}
        left = set(range(len(reads)))

        def saving(candidate: tuple[Cuboid, ...]) -> tuple[float, int]:
            served = [i for i in sorted(left) if gains[candidate][i]]
            count = sum(reads[i].use.count for i in served)
            return net_saving(sum(gains[candidate][i] for i in served), count), count

        for _ in range(min(MOST_OF_A_KIND, len(candidates))):
            best = max(candidates, key=lambda each: saving(each)[0] / sizes[each])
            candidates.remove(best)
            seconds, count = saving(best)
            if seconds and (
                request := self._definitions.with_cuboids(self._definition, [*self._stored, *best])
            ):
                left -= {i for i, gain in gains[best].items() if gain}
                name, text, names = self._definition.name, self._definition.text, self._definition.names(best)
                yield Proposal("cuboid", name, request, text, sizes[best], count, seconds, cuboids=names)

    @property
    def unused_bytes(self) -> int:
        return sum(map(self._sizes.cuboid_bytes, self._unused))

    def removal(self) -> Proposal | None:
        definition, dropped = self._definition, set(self._unused)
        kept = [each for each in self._stored if each not in dropped]
        if not dropped or not (request := self._definitions.with_cuboids(definition, kept)):
            return None
        freed, names = self.unused_bytes, definition.names(self._unused)
        return Proposal(
            "unused", definition.name, request, definition.text, freed, self._count, cuboids=names
        )

    @cached_property
    def _unused(self) -> list[Cuboid]:
        """None unless the cube's index could answer in their place. The grand total always stays."""
        manifest, cells = self._definition.manifest, self._sizes.cells
        if not manifest or not manifest.usable_index:
            return []
        used = {(), *(self._source(read, cuboid) for read in self._reads for cuboid in read.cuboids)}
        kept = {each for each in self._stored if each in used} or {min(self._stored, key=cells)}
        if isinstance(self._definition.request, SqlRequest):
            # SQL has a dimension only while some grouping set keeps it.
            for dimension in range(len(self._cube.dimensions)):
                if not any(dimension in each for each in kept):
                    kept.add(min((each for each in self._stored if dimension in each), key=cells))
        return [each for each in self._stored if each not in kept]

    def _bound(self, entry: CubeRead, use: Use) -> _Read | None:
        """None if it names a dimension that the cube no longer has."""
        positions = {name: i for i, name in enumerate(self._cube.dimensions)}
        if not positions.keys() >= set(entry.filtered).union(*entry.cuboids):
            return None
        manifest = self._definition.manifest
        filtered, *cuboids = (
            tuple(sorted(positions[name] for name in names)) for names in (entry.filtered, *entry.cuboids)
        )
        can_merge = entry.is_mergeable and not (manifest and manifest.cuboids.result.pruned)
        # A measure over time reads the index whatever is stored.
        can_gain = entry.answered_from != "cells" and not entry.has_time_measures
        return _Read(tuple(cuboids), filtered, can_merge, can_gain, use)

    def _source(self, read: _Read, wanted: Cuboid) -> Cuboid | None:
        """The stored cuboid that answers this part of a read today."""
        key = wanted, read.filtered, read.can_merge
        if key not in self._sources:
            self._sources[key] = self._best(read, wanted, self._stored)
        return self._sources[key]

    def _best(self, read: _Read, wanted: Cuboid, among: Iterable[Cuboid]) -> Cuboid | None:
        alike = self._cube.fixed_by(wanted)
        able = able_to_answer(among, {*wanted, *read.filtered}, alike, can_merge=read.can_merge)
        return min(able, key=lambda each: (not alike.issuperset(each), self._sizes.cells(each)), default=None)

    def _lacked_by(self, read: _Read) -> tuple[Cuboid, ...]:
        own = ((wanted, self._definition.closed({*wanted, *read.filtered})) for wanted in read.cuboids)
        return tuple(sorted({cuboid for wanted, cuboid in own if self._share_saved(read, wanted, [cuboid])}))

    def _gain(self, read: _Read, added: Sequence[Cuboid]) -> float:
        """The seconds saved, if time goes by the cells or the rows that are read."""
        costs = {wanted: self._cost(read, wanted) for wanted in read.cuboids}
        saved = sum(cost * self._share_saved(read, wanted, added) for wanted, cost in costs.items())
        return read.use.seconds * saved / sum(costs.values()) if costs else 0

    def _share_saved(self, read: _Read, wanted: Cuboid, added: Sequence[Cuboid]) -> float:
        better = self._best(read, wanted, added)
        if better is None or better in self._stored:
            return 0
        before, after = self._cost(read, wanted), self._sizes.cells(better)
        return 1 - after / before if after * _LEAST_SHRINKING <= before else 0

    def _cost(self, read: _Read, wanted: Cuboid) -> int:
        if (source := self._source(read, wanted)) is not None:
            return max(1, self._sizes.cells(source))
        manifest = self._definition.manifest
        folds_cells = read.can_merge and manifest and manifest.usable_index
        return max(1, self._sizes.finest_cells) if folds_cells else self._sizes.rows
