"""Decide what a block needs sampled before the rest of it is planned."""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.plan.operators import Tune
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.analysis.join_keys import sole_input
from cubemill.engine.query.model import Block, Grouping

_SMALL_SPACE = 1 << 22
_SMALL_SHARE = 1 / 64


def plan_sample(
    block: Block, statistics: Statistics, options: Options, resources: Resources, *, has_flow: bool
) -> Tune | None:
    """Inputs come largest first. A block that already has its flow needs only its joins weighed."""
    inputs = sorted(block.inputs, key=statistics.rows, reverse=True)
    if not inputs:
        return None
    large = [source for source in inputs if statistics.rows(source) > resources.chunk_rows * _SMALL_SHARE]
    # One small side is broadcast whatever a sample would say.
    weighs_joins = len(inputs) > 1 and (len(large) > 1 or options.join not in (None, "broadcast"))
    wanted = {source.name for source in (large if len(large) > 1 else inputs)} if weighs_joins else set()

    joined = None
    if isinstance(block, Grouping) and not has_flow and _keys_matter(block, statistics):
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
    """Not when every measure merges and few keys are possible, since no bucket can then be heavy."""
    space = 1
    for dimension in grouping.dimensions:
        space *= statistics.distinct_values(dimension, grouping) or _SMALL_SPACE + 1
    return space > _SMALL_SPACE or any(
        aggregate_class.value for aggregate_class in plan_aggregation(grouping).classes
    )
