"""Plan an iceberg cube: one whose HAVING keeps only the cells that reach a threshold.

If a country has under 50 rows, so has each of its cities, and their cells need never be computed.
"""

from collections import Counter

from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.plan.operators import Exchange, RollUp
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.query.model import Cuboid, Grouping, Measure, Threshold, dimensions_of

_FEWEST_CUBOIDS = 8
_CUBE_KEEPS_CELLS = 20_000_000
_PARTS_PER_TASK = 4
_COST_PER_CUBOID = 0.1


def choose_threshold(builder: PipelineBuilder, *, cube: bool) -> Threshold | None:
    """A count is preferred, since the cells that reach it can be estimated.

    A cube is pruned only when it must be, because its slices can then no longer merge cells.
    """
    measures, cuboids = builder.grouping.measures, builder.cuboids
    usable = [
        each
        for each in builder.grouping.thresholds
        if all(is_mergeable(measures[at]) for at in each.measures)
    ]
    if not usable or len(cuboids) < _FEWEST_CUBOIDS or builder.options.phases is not None:
        return None
    if cube and sum(map(builder.estimates.cells, cuboids)) <= min(
        _CUBE_KEEPS_CELLS, 40 * builder.resources.chunk_rows
    ):
        return None
    threshold = max(
        usable,
        key=lambda each: (counts_rows(each, builder.grouping), each.least, each.measure is not None),
    )
    builder.decide(
        "Iceberg",
        f"prune cells under {threshold.least:g}, from coarse to fine",
        "no finer cell can reach the threshold"
        + (
            ""
            if counts_rows(threshold, builder.grouping)
            else " if the parts that count toward it, positive or negative, add up to less"
        ),
    )
    return threshold


def counts_rows(threshold: Threshold, grouping: Grouping) -> bool:
    """Whether only a cell with `least` rows can meet it."""
    measure = None if threshold.measure is None else grouping.measures[threshold.measure]
    return isinstance(measure, Measure) and measure.function in ("count", "count_star")


def plan_small_iceberg(builder: PipelineBuilder, class_index: int) -> None:
    """Few finest cells and many cuboids: give every reducer all the cells, and a part of the lattice."""
    cuboids = builder.cuboids
    dimensions = {name for cuboid in cuboids for name in cuboid}
    entering = builder.estimates.cells(dimensions)
    tasks = builder.tasks(entering, entering * len(cuboids) * _COST_PER_CUBOID)
    uses = Counter(name for cuboid in cuboids for name in cuboid)
    # The parts are most alike when they differ in small dimensions that half of the cuboids have.
    ranked = sorted(
        dimensions, key=lambda name: (abs(2 * uses[name] - len(cuboids)), builder.estimates.space([name]))
    )
    dividers = set(ranked[: (_PARTS_PER_TASK * tasks - 1).bit_length() if tasks > 1 else 0])
    parts: dict[frozenset[int], list[Cuboid]] = {}
    for cuboid in cuboids:
        parts.setdefault(frozenset(dividers.intersection(cuboid)), []).append(cuboid)
    for part in parts.values():
        roll_up = RollUp(
            input=Exchange(fields=dimensions_of(part)),
            class_index=class_index,
            cuboids=tuple(part),
            threshold=builder.threshold,
            cost=round(1 + len(part) * _COST_PER_CUBOID, 2),
        )
        builder.scan_into(builder.add(roll_up, entering))
