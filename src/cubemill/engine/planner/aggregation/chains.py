"""Cover cuboids with the fewest prefix chains.

In a chain, such as (a, b, c), (a, b), (a), each cuboid contains the next. One shuffle and one sort then serve
them all.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.query.model import Cuboid

# In units of one row shuffled and sorted.
_WALK_COST = 0.1
_CELL_COST = 1.0


def fewest_chains(cuboids: Sequence[Cuboid]) -> list[list[Cuboid]]:
    """Each from finest to coarsest. A largest matching of sets to subsets gives the fewest (Dilworth)."""
    ordered = sorted(cuboids, key=lambda cuboid: (-len(cuboid), cuboid))
    matching = _Matching(_subsets(ordered))
    for start in range(len(ordered)):
        matching.augment(start)
    parent, child = matching.parent, matching.child
    chains = []
    for head in (index for index in range(len(ordered)) if index not in parent):
        links = [head]
        while links[-1] in child:
            links.append(child[links[-1]])
        chains.append([ordered[index] for index in links])
    return chains


def chain_cost(estimates: Estimates, chain: Sequence[Cuboid]) -> float:
    """The work for each row, from the sample's estimate of the chain's cells."""
    cells = sum(estimates.cells(cuboid) for cuboid in chain)
    return round(1 + _WALK_COST * len(chain) + _CELL_COST * cells / max(estimates.rows, 1), 2)


def _subsets(ordered: Sequence[Cuboid]) -> list[int]:
    """For each cuboid, a bitmap of the later ones that it contains. Testing each pair would take seconds."""
    having: dict[int, int] = defaultdict(int)
    for index, cuboid in enumerate(ordered):
        for name in cuboid:
            having[name] |= 1 << index
    subsets = []
    for index, cuboid in enumerate(ordered):
        later = (1 << len(ordered)) - (2 << index)
        for name in having.keys() - set(cuboid):
            later &= ~having[name]
        subsets.append(later)
    return subsets


class _Matching:
    """Of cuboids to those that follow them in their chains. A set of cuboids is a bitmap."""

    def __init__(self, subsets: Sequence[int]) -> None:
        self._subsets = subsets
        self.parent: dict[int, int] = {}
        self.child: dict[int, int] = {}
        self._orphans = self._open = (1 << len(subsets)) - 1

    def augment(self, start: int) -> None:
        """Give `start` a child, moving others along the shortest path to a cuboid with no parent."""
        reached_from: dict[int, int] = {}
        unseen, queue = self._open, [(start, 0)]

        def uppers() -> Iterator[int]:
            yield start
            for upper, reached in queue:
                for lower in _members(reached):
                    reached_from[lower] = upper
                    yield self.parent[lower]

        for upper in uppers():
            reached = self._subsets[upper] & unseen
            if reached & self._orphans:
                orphan = next(_members(reached & self._orphans))
                self._orphans ^= 1 << orphan
                self._move_along(reached_from | {orphan: upper}, orphan)
                return
            unseen ^= reached
            queue.append((upper, reached))
        # No later path can lead through what this search has reached, either.
        self._open = unseen

    def _move_along(self, reached_from: Mapping[int, int], free: int | None) -> None:
        while free is not None:
            taker = reached_from[free]
            self.parent[free] = taker
            self.child[taker], free = free, self.child.get(taker)


def _members(bitmap: int) -> Iterator[int]:
    while bitmap:
        lowest = bitmap & -bitmap
        yield lowest.bit_length() - 1
        bitmap ^= lowest
