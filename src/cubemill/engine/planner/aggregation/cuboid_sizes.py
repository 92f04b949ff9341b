"""Estimate each cuboid's cells and bytes, and refuse a request that is sure to pass the operator's limit."""

import math
from collections.abc import Sequence

import numpy as np

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.estimates import Estimates, implications
from cubemill.engine.plan.options import FEWER_CELLS
from cubemill.engine.plan.plan import CuboidEstimate
from cubemill.engine.planner.aggregation.builder import PipelineBuilder, count
from cubemill.engine.planner.aggregation.iceberg import counts_rows
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Cuboid, dimensions_of

_DRAWS = 512
_MEASURE_BYTES = 8
_STORED_BYTES = {"BIGINT": 8, "DOUBLE": 8, "TIMESTAMP": 8, "TIMESTAMP WITH TIME ZONE": 8, "BOOLEAN": 1}


def estimate_cuboids(builder: PipelineBuilder) -> list[CuboidEstimate]:
    grouping, estimates = builder.grouping, builder.estimates
    cuboids, threshold = builder.cuboids, builder.threshold
    cells: Sequence[float] = [estimates.cells(cuboid) if cuboid else 1 for cuboid in cuboids]
    if threshold and counts_rows(threshold, grouping):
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


def check_cell_limit(builder: PipelineBuilder, statistics: Statistics) -> None:
    """Refuse only what is sure to pass the limit. Tasks count the cells of all else as they make them."""
    grouping, limit = builder.grouping, builder.resources.max_cells
    # Any condition might drop nearly every row, and a threshold nearly every cell.
    if builder.threshold or grouping.conditions != () or grouping.where:
        return
    if not all(statistics.fewest_values(source, None) for source in grouping.inputs):
        return
    fewest = {
        index: (origin.input, statistics.fewest_values(grouping.input(origin.input), origin.column))
        for index, dimension in enumerate(grouping.dimensions)
        if (origin := dimension.origin)
    }

    def fewest_cells(cuboid: Cuboid) -> int:
        """One input's columns may decide one another, but a cross product has every pairing of its inputs."""
        by_input: dict[str, int] = {}
        for name, values in (fewest[index] for index in cuboid if index in fewest):
            by_input[name] = max(values, by_input.get(name, 1))
        return math.prod(by_input.values())

    if (cells := sum(map(fewest_cells, builder.cuboids))) > limit:
        raise InvalidRequest(
            f"This request would make at least {count(cells)} cells, and CUBEMILL_MAX_CELLS is {limit:,}. "
            + FEWER_CELLS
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
