"""Cover cuboids with the fewest prefix chains.

In a chain, such as (a, b, c), (a, b), (a), each cuboid contains the next. One shuffle and one sort then serve
them all.
"""

from collections.abc import Sequence

from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.query.model import Cuboid

# In units of one row shuffled and sorted.
_WALK_COST = 0.1
_CELL_COST = 1.0


def fewest_chains(cuboids: Sequence[Cuboid]) -> list[list[Cuboid]]:
    """Each from finest to coarsest. A largest matching of sets to subsets gives the fewest (Dilworth)."""
    ordered = sorted(cuboids, key=lambda cuboid: (-len(cuboid), cuboid))
    masks = [sum(1 << name for name in cuboid) for cuboid in ordered]
    below = [[j for j in range(i + 1, len(masks)) if masks[j] & ~mask == 0] for i, mask in enumerate(masks)]
    parent: dict[int, int] = {}
    child: dict[int, int] = {}
    for start in range(len(ordered)):
        _augment(start, below, parent, child)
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


def _augment(
    start: int, below: Sequence[Sequence[int]], parent: dict[int, int], child: dict[int, int]
) -> None:
    """Give `start` a child, moving others along the shortest path that ends at a cuboid with no parent."""
    reached_from: dict[int, int] = {}
    queue = [start]
    for upper in queue:
        for lower in below[upper]:
            if lower in reached_from:
                continue
            reached_from[lower] = upper
            if lower in parent:
                queue.append(parent[lower])
                continue
            free: int | None = lower
            while free is not None:
                taker = reached_from[free]
                parent[free] = taker
                child[taker], free = free, child.get(taker)
            return
