"""Roll cells up to many cuboids, computing each from its smallest parent. A cuboid is one grouping set.

With 12 months and 1,000 shops, the cuboid (region) is computed from (region, month) rather than from (region,
shop).
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import Merger, group, merge
from cubemill.engine.kernels.compiler import Array

Fields = frozenset[int]
"""A cuboid, as the set of fields that it keeps."""


def roll_up(
    cells: Cells, cuboids: Collection[Fields], mergers: Sequence[Merger]
) -> Iterator[tuple[Fields, Cells]]:
    """Yield each cuboid's merged cells. `cells` may repeat keys.

    The walk is depth first, so only one path through the lattice is in memory at a time.
    """
    children = children_of(cells, cuboids)

    def descend(parent: Fields | None, source: Cells) -> Iterator[tuple[Fields, Cells]]:
        for cuboid in children.get(parent, ()):
            merged = merge(source, cuboid, mergers)
            yield cuboid, merged
            yield from descend(cuboid, merged)

    return descend(None, cells)


def groups_of(
    cells: Cells, cuboids: Collection[tuple[int, ...]], mergers: Sequence[Merger]
) -> Iterator[tuple[tuple[int, ...], Array, Cells]]:
    """Like `roll_up`, but also yield which of a cuboid's cells each of `cells` went into."""
    wanted = {frozenset(cuboid): cuboid for cuboid in cuboids}
    children = children_of(cells, wanted)

    def descend(
        parent: Fields | None, source: Cells, ids: Array | None
    ) -> Iterator[tuple[tuple[int, ...], Array, Cells]]:
        for cuboid in children.get(parent, ()):
            found = group(source, cuboid)
            merged, own = (
                found.merge(source.states, mergers),
                found.ids if ids is None else found.ids.take(ids),
            )
            yield wanted[cuboid], own, merged
            yield from descend(cuboid, merged, own)

    return descend(None, cells, None)


def children_of(cells: Cells, cuboids: Collection[Fields]) -> Mapping[Fields | None, Sequence[Fields]]:
    radices = tuple((name, field.radix) for name, field in cells.packing.fields.items())
    return smallest_parents(frozenset(cuboids), radices)


@lru_cache(maxsize=64)
def smallest_parents(
    cuboids: frozenset[Fields], radices: tuple[tuple[int, int], ...]
) -> Mapping[Fields | None, Sequence[Fields]]:
    """Map each cuboid to those computed from it. Those that no other contains are under None."""
    radix = dict(radices)
    # On a tie, dropping the later field leaves the keys in order, which saves a sort.
    by_size = sorted(radix, key=radix.__getitem__, reverse=True)[::-1]
    children: dict[Fields | None, list[Fields]] = defaultdict(list)
    for cuboid in sorted(cuboids, key=sorted):
        wider = (cuboid | {name} for name in by_size if name not in cuboid)
        parent = next((candidate for candidate in wider if candidate in cuboids), None) or min(
            (candidate for candidate in cuboids if candidate > cuboid),
            key=lambda candidate: math.prod(radix[name] for name in candidate),
            default=None,
        )
        children[parent].append(cuboid)
    return dict(children)
