"""Choose how the mergeable aggregates of a lattice, such as sums and counts, are computed."""

from functools import partial

from cubemill.engine.plan.operators import Exchange, RollUp
from cubemill.engine.plan.profile import Pivots
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.aggregation.iceberg import plan_small_iceberg
from cubemill.engine.planner.aggregation.one_round import check_one_round
from cubemill.engine.planner.aggregation.partitioning import LatticePartitioner
from cubemill.engine.planner.aggregation.phases import plan_phases, wants_phases
from cubemill.engine.planner.aggregation.pivot import plan_by_pivot


def plan_lattice(builder: PipelineBuilder, class_index: int, sampled: Pivots | None) -> None:
    """The first method that applies is taken."""
    estimates, options, cuboids = builder.estimates, builder.options, builder.cuboids
    roll_up = partial(RollUp, class_index=class_index, threshold=builder.threshold)
    partitioner = LatticePartitioner(builder, estimates, roll_up)
    check_one_round(builder)
    fields = partitioner.fields(cuboids)
    forced = any(each is not None for each in (options.pivot, options.rollup, options.phases))
    if not forced and builder.locality.holds_cells(builder.grouping, cuboids):
        local = roll_up(input=Exchange(fields=fields, local=True), cuboids=tuple(cuboids))
        builder.scan_into(builder.add(local, estimates.rows))
        builder.decide(
            "Local aggregation",
            "complete the cells in the scan, with no shuffle",
            "the rows are already partitioned by a key that every grouping set has",
        )
    elif builder.threshold and not forced and estimates.cells(fields) <= builder.resources.chunk_rows:
        plan_small_iceberg(builder, class_index)
    elif not builder.threshold and wants_phases(builder, cuboids):
        plan_phases(builder, class_index)
    elif forced or len(roots := partitioner.roots(cuboids, estimates.rows)) == 1:
        plan_by_pivot(partitioner, cuboids, sampled)
    else:
        builder.decide(
            "Roots", f"aggregate the rows {len(roots)} ways", "the grouping sets have little in common"
        )
        for operator in partitioner.add_all(cuboids, estimates.rows):
            builder.scan_into(operator)
