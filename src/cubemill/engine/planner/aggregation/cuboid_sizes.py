"""Estimate each cuboid's cells and bytes, and refuse a request that is over the operator's limit."""

import math
from collections.abc import Sequence

import numpy as np

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import Estimates, implications
from cubemill.engine.plan.plan import CuboidEstimate
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.aggregation.builder import PipelineBuilder, count
from cubemill.engine.planner.aggregation.iceberg import counts_rows
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Cuboid, Grouping, Threshold, dimensions_of

_DRAWS = 512
_MEASURE_BYTES = 8
_STORED_BYTES = {"BIGINT": 8, "DOUBLE": 8, "TIMESTAMP": 8, "TIMESTAMP WITH TIME ZONE": 8, "BOOLEAN": 1}


def estimate_cuboids(builder: PipelineBuilder) -> list[CuboidEstimate]:
    grouping, estimates = builder.grouping, builder.estimates
    cuboids, threshold = builder.cuboids, builder.threshold
    cells: Sequence[float] = [estimates.cells(cuboid) if cuboid else 1 for cuboid in cuboids]
    if threshold and counts_rows(grouping.measures[threshold.measure]):
        cells = np.minimum(cells, _frequent_cells(estimates, cuboids, threshold.least)).tolist()
    # Text is stored as codes.
    widths = [
        math.log2(estimates.space([index]) + 1) / 8
        if each.type == "VARCHAR"
        else _STORED_BYTES.get(each.type, 4)
        for index, each in enumerate(grouping.dimensions)
    ]
    names = [builder.name(index) for index in range(len(widths))]
    return [
        CuboidEstimate(
            dimensions=tuple(names[index] for index in cuboid),
            cells=round(size),
            bytes=round(
                size * (sum(widths[index] for index in cuboid) + _MEASURE_BYTES * len(grouping.measures))
            ),
        )
        for cuboid, size in zip(cuboids, cells, strict=True)
    ]


def is_measured(
    grouping: Grouping, threshold: Threshold | None, statistics: Statistics, profile: Profile
) -> bool:
    """A guess is no ground for a refusal, and neither is a lattice that a sum may yet prune."""
    known = all(
        index in profile.dimensions or statistics.distinct_values(each, grouping)
        for index, each in enumerate(grouping.dimensions)
    )
    return known and (threshold is None or counts_rows(grouping.measures[threshold.measure]))


def check_cell_limit(builder: PipelineBuilder, cuboids: Sequence[CuboidEstimate]) -> None:
    cells, limit = sum(each.cells for each in cuboids), builder.resources.max_cells
    if cells > limit:
        raise InvalidRequest(
            f"This request would make about {count(cells)} cells, and CUBEMILL_MAX_CELLS is {limit:,}. "
            "Set `max_dimensions`, list fewer grouping sets, or add a threshold like HAVING count(*) >= 50."
        )


def _frequent_cells(estimates: Estimates, cuboids: Sequence[Cuboid], least: float) -> Sequence[float]:
    """The cells with at least so many rows, supposing that each dimension follows Zipf's law.

    A row is drawn at random; its cell has probability p, so it stands for 1/p cells if that is large enough.
    """
    generator = np.random.default_rng(0)
    names = dimensions_of(cuboids)
    logs = np.empty((len(names), _DRAWS))
    for row, name in enumerate(names):
        distinct = estimates.space([name])
        ranks = np.floor(0.5 * (2 * distinct + 1) ** generator.random(_DRAWS) + 0.5)
        logs[row] = np.log(np.log((2 * ranks + 1) / (2 * ranks - 1)) / np.log(2 * distinct + 1))
    kept = np.array([[name in cuboid for name in names] for cuboid in cuboids]).reshape(
        len(cuboids), len(names)
    )
    counted = kept.copy()
    for finer, coarser in implications(cuboids):
        # A level with more values than the one above it probably decides it, as a city does its state.
        if estimates.space([finer]) > estimates.space([coarser]):
            counted[:, names.index(coarser)] &= ~kept[:, names.index(finer)]
    sizes: list[float] = []
    for part in np.array_split(counted, len(cuboids) // 1024 + 1):
        chances = np.exp(part @ logs)
        sizes += (
            np.where(chances * estimates.rows >= least, 1 / np.maximum(chances, 1e-300), 0)
            .mean(axis=1)
            .tolist()
        )
    return sizes
