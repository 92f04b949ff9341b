"""Estimate the cells and bytes of cuboids and cubes that have not been built."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property

from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.shape import Cube, as_cube
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Cuboid, grouping_id

_KEY_BYTES = 4
_STATE_BYTES = 8
_ROW_BYTES = 6
"""What the index keeps of a row for a distinct count or a quantile."""


def finest_levels(cube: Cube, cuboid: Cuboid) -> Cuboid:
    """The cuboid without the time levels that another of its levels fixes."""
    time, levels, kept = cube.semantics.time, cube.time_levels, set(cuboid)
    # Where the fiscal year is the calendar's, each fixes the other, and the calendar's level stays.
    for level in sorted(levels, key=lambda name: name.startswith("fiscal_")):
        if time and levels[level] in kept:
            kept -= {levels[fixed] for fixed in time.fixed_by(level) - {level}}
    return tuple(sorted(kept))


class Sizes:
    """Counts where the cube's stored version has them, and otherwise the planner's estimates."""

    def __init__(
        self, cube: Cube, tables: Callable[[], Mapping[str, Table]], stored: Manifest | None = None
    ) -> None:
        self._cube, self._tables, self._width = cube, tables, 0.0
        self._counted: dict[frozenset[str], int] = {}
        if stored:
            built, counts = as_cube(stored.query), stored.cuboids.result.cuboid_cells
            for kept in built.grouping.cuboids:
                names = frozenset(built.dimensions[i] for i in kept)
                self._counted[names] = counts.get(grouping_id(kept, len(built.dimensions)), 0)
            self._width = sum(stored.cuboids.files.values()) / max(1, sum(counts.values()))

    @cached_property
    def rows(self) -> int:
        return max(1, *(table.rows for table in self._tables().values()))

    @cached_property
    def _estimates(self) -> Estimates:
        return Statistics(self._tables()).estimates(self._cube.grouping, self.rows, Profile())

    def cells(self, cuboid: Cuboid) -> int:
        names = frozenset(self._cube.dimensions[i] for i in cuboid)
        if names in self._counted:
            return self._counted[names]
        estimate = math.ceil(self._estimates.cells(finest_levels(self._cube, cuboid)))
        return min([estimate, *(count for kept, count in self._counted.items() if names < kept)])

    def cuboid_bytes(self, cuboid: Cuboid) -> int:
        width = self._width or _KEY_BYTES * len(cuboid) + _STATE_BYTES * len(self._cube.grouping.measures)
        return max(1, math.ceil(self.cells(cuboid) * width))

    @property
    def finest_cells(self) -> int:
        return self.cells(tuple(range(len(self._cube.dimensions))))

    @property
    def bytes(self) -> int:
        """Of the cuboids and the index."""
        grouping = self._cube.grouping
        by_row = sum(not is_mergeable(each) for each in grouping.measures)
        cuboids = (tuple(range(len(grouping.dimensions))), *grouping.cuboids)
        return sum(map(self.cuboid_bytes, cuboids)) + by_row * self.rows * _ROW_BYTES
