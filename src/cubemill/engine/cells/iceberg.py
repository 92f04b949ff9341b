"""Compute an iceberg cube, which has only the cells that reach a threshold, as in `HAVING count(*) >= 100`.

As in the BUC algorithm, it goes from coarse cuboids to fine ones. If (Oslo) has 80 rows, then no (Oslo,
month) can have 100, so those rows are dropped before they are split by month.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import Groups, Merger, group
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.iceberg import refine

Cuboid = tuple[int, ...]

_SLOTS_PER_ROW = 8
_ROUNDING = 1e-9


def frequent_cells(
    cells: Cells, cuboids: Collection[Cuboid], mergers: Sequence[Merger], weights: Array, least: float
) -> Iterator[tuple[Cuboid, Cells]]:
    """Yield the cells whose weights add up to `least`, and perhaps some that fall short only by rounding.

    `cells` must hold all the rows of each cell that it has a row of, and no weight may be negative.
    """
    fields, keys_only = cells.packing.fields, cells.with_states(())
    codes, no_codes = cache(cells.codes), np.zeros(len(cells), np.int32)
    least *= 1 - _ROUNDING
    children: dict[Cuboid | None, list[tuple[Cuboid, int | None]]] = defaultdict(list)
    wanted = set(cuboids)
    for cuboid in cuboids:
        # The dimension with the fewest values is added last, so those that prune the most come first.
        by_size = sorted(cuboid, key=lambda name: fields[name].radix)
        parents = ((tuple(each for each in cuboid if each != name), name) for name in by_size)
        parent, added = next((found for found in parents if found[0] in wanted), (None, None))
        children[parent].append((cuboid, added))

    def descend(
        parent: Cuboid | None, rows: Array, ids: Array, groups: int
    ) -> Iterator[tuple[Cuboid, Cells]]:
        for cuboid, added in children.get(parent, ()):
            radix = fields[added].encoding.size + 1 if added is not None else 0
            if added is not None and groups * radix <= _SLOTS_PER_ROW * len(rows) + 4096:
                kept, own, examples = refine(rows, ids, groups, codes(added), radix, weights, least)
            else:
                found = group(keys_only.take(rows), cuboid)
                kept, own, examples = refine(rows, found.ids, len(found.cells), no_codes, 1, weights, least)
            if len(examples):
                survivors = Groups(own, keys_only.take(examples, cells.packing.only(cuboid)))
                yield cuboid, survivors.merge(cells.states_at(kept), mergers)
                yield from descend(cuboid, kept, own, len(examples))

    return descend(None, np.arange(len(cells), dtype=np.int32), no_codes, 1)
