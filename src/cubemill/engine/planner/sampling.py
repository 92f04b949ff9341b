"""Decide whether a block is small enough for one task, and if not, which of its inputs to sample."""

import math

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import Tune
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.analysis.join_keys import sole_input
from cubemill.engine.query.model import Block, Grouping

_NEARLY_UNIQUE = 0.9
_SMALL_SPACE = 1 << 22
_SMALL_SHARE = 1 / 64


def is_small(block: Block, statistics: Statistics, options: Options, resources: Resources) -> bool:
    """Whether one task can do the whole block, with no sample and no shuffle.

    That task holds all that it aggregates, so a join is taken at its largest unless its keys are unique.
    """
    graph = JoinGraph.of(block, statistics, Profile())
    rows = max(graph.rows, graph.stored)
    if options.shapes_the_plan or rows > resources.chunk_rows / 2:
        return False
    if not isinstance(block, Grouping):
        return True
    most = max(rows, _most_rows(graph))
    keeps_rows = any(
        aggregate_class.kind != "mergeable" for aggregate_class in plan_aggregation(block).classes
    )
    cells = sum(map(statistics.estimates(block, most, Profile()).cells, block.cuboids))
    return max(cells, most if keeps_rows else 0) <= resources.chunk_rows


def plan_sample(
    block: Block, statistics: Statistics, options: Options, resources: Resources, *, aggregates: bool
) -> Tune | None:
    """The inputs to sample, largest first. Unless the block `aggregates`, only its joins need a sample."""
    inputs = sorted(block.inputs, key=statistics.rows, reverse=True)
    if not inputs:
        return None
    large = [source for source in inputs if statistics.rows(source) > resources.chunk_rows * _SMALL_SHARE]
    # One small side is broadcast whatever a sample would say.
    weighs_joins = len(inputs) > 1 and (len(large) > 1 or options.join not in (None, "broadcast"))
    wanted = {source.name for source in (large if len(large) > 1 else inputs)} if weighs_joins else set()

    joined = None
    if aggregates and isinstance(block, Grouping) and _keys_matter(block, statistics):
        values = [
            aggregate_class.value
            for aggregate_class in plan_aggregation(block).classes
            if aggregate_class.value
        ]
        wanted |= {name for each in (*block.dimensions, *values) if (name := sole_input(each, block))}
        # Dimensions can do with a guess, but a quantile's ranges cannot.
        if not weighs_joins or any(sole_input(value, block) is None for value in values):
            joined = next((source.name for source in inputs if source.splittable), inputs[0].name)
            wanted = {*(wanted if weighs_joins else ()), joined}
    names = tuple(source.name for source in inputs if source.name in wanted)
    return Tune(block=block.name, inputs=names, joined=joined) if names else None


def _keys_matter(grouping: Grouping, statistics: Statistics) -> bool:
    """Whether skew could matter. It cannot if every measure merges and few keys are possible."""
    space = 1
    for dimension in grouping.dimensions:
        space *= statistics.distinct_values(dimension, grouping) or _SMALL_SPACE + 1
    return space > _SMALL_SPACE or any(
        aggregate_class.value for aggregate_class in plan_aggregation(grouping).classes
    )


def _most_rows(graph: JoinGraph) -> float:
    """An input multiplies the rows unless it is the largest, or is joined on a key that it never repeats."""
    names = sorted(graph.sizes, key=lambda name: graph.sizes[name].rows, reverse=True)
    rows = {name: max(1, graph.sizes[name].rows) for name in names}
    repeats = [
        name
        for name in names[1:]
        if all(key.get(name, 0) < _NEARLY_UNIQUE * rows[name] for key in graph.keys)
    ]
    return math.prod(rows[name] for name in (*names[:1], *repeats))
