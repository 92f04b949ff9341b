"""Decide whether one task should do all of a block, with no sample and no shuffle."""

import math

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Block, Grouping

_NEARLY_UNIQUE = 0.9


def is_small(block: Block, statistics: Statistics, options: Options, resources: Resources) -> bool:
    """That task holds all that it aggregates, so a join is taken at its worst unless its keys are unique."""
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
