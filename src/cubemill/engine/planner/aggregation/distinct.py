"""Plan a distinct or two-level aggregate, by partitioning the rows on its distinct key.

Distinct counts normally cannot be added. They can if rows are partitioned by the counted column, because no
user is then in two partitions. A hot key, which has too many rows for one task, is partitioned by dimensions
as well.
"""

from functools import partial

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import AggregateDistinct, Exchange
from cubemill.engine.plan.pipeline import HotKeys
from cubemill.engine.plan.profile import Cardinality, KeyProfile
from cubemill.engine.planner.aggregation.builder import PipelineBuilder, count
from cubemill.engine.planner.aggregation.partitioning import LatticePartitioner
from cubemill.engine.query.model import dimensions_of

# A row costs more than it does in a roll-up, because it is looked at once for every cuboid.
_COST_PER_CUBOID = 0.05


def plan_distinct(
    builder: PipelineBuilder, class_index: int, estimates: Estimates, profile: KeyProfile | None
) -> None:
    """`estimates` has the distinct key as its VALUE field."""
    rows, cuboids = estimates.rows, builder.cuboids
    common = profile.common if profile else ()
    hot = {each.hash: each.share for each in common if each.share > builder.hot_share(rows)}
    local = builder.locality.holds_keys(plan_aggregation(builder.grouping).classes[class_index].column)
    if local:
        hot = {key: size / max(rows, size) for key, size in builder.locality.split.items()}
    fields = (*dimensions_of(cuboids), VALUE)
    exchange = Exchange(
        fields=fields,
        partition_by=(VALUE,),
        buckets=builder.buckets(rows),
        local=local,
        combine=local or builder.worth_combining(estimates, fields),
    )
    aggregate = partial(AggregateDistinct, class_index=class_index)
    cost = round(1 + _COST_PER_CUBOID * len(cuboids), 2)
    cold = builder.add(aggregate(input=exchange, cuboids=tuple(cuboids), cost=cost), rows)
    builder.common[cold] = common
    builder.scan_into(cold, "cold" if hot else "all")
    builder.decide(
        "Distinct keys",
        "aggregate them in the scan, with no shuffle" if local else "partition the rows by distinct key",
        f"each of about {count(estimates.cardinalities[VALUE].distinct)} keys is then in one task, so the "
        "tasks' results can be added; dimensions that a key determines are rolled up afterwards",
    )
    if not hot:
        return

    share = sum(hot.values())
    among_hot = estimates.with_field(
        VALUE, Cardinality(distinct=len(hot), top_share=max(hot.values()) / share), rows * share
    )
    builder.hot[class_index] = HotKeys(fields=(VALUE,), hashes=tuple(hot))
    partitioner = LatticePartitioner(
        builder, among_hot, aggregate, extra_fields=(VALUE,), leading_key=(VALUE,)
    )
    for operator in partitioner.add_all(cuboids, among_hot.rows):
        builder.scan_into(operator, "hot")
    builder.decide(
        "Hot distinct keys",
        f"combine the rows of {len(hot)} before the shuffle, and partition them by dimensions too if need be",
        f"they have {share:.0%} of the sample's rows",
    )
