"""Choose the route of the measures that merge."""

from collections.abc import Sequence

from cubemill.engine.plan.operators import Stream
from cubemill.engine.plan.profile import Pivots
from cubemill.engine.planner.aggregation.builder import FlowBuilder
from cubemill.engine.planner.aggregation.iceberg import route_copies
from cubemill.engine.planner.aggregation.partitioning import Sharding
from cubemill.engine.planner.aggregation.phases import route_phases, wants_phases
from cubemill.engine.planner.aggregation.pivot import route_by_pivot
from cubemill.engine.query.model import Cuboid


def route_lattice(
    builder: FlowBuilder, template: Stream, cuboids: Sequence[Cuboid], sampled: Pivots | None
) -> None:
    estimates, options = builder.estimates, builder.options
    sharding = Sharding(builder, estimates, template)
    fields, forced = sharding.fields(cuboids), options.pivot is not None or options.phases is not None
    if not forced and builder.locality.holds_cells(builder.grouping, cuboids):
        local = template.model_copy(update={"fields": fields, "cuboids": tuple(cuboids), "local": True})
        builder.feed(builder.add(local, estimates.rows))
        builder.decide(
            "Cells", "finish them round by round", "every grouping set has the key that cuts the rows"
        )
    elif template.threshold and not forced and estimates.cells(fields) <= builder.resources.chunk_rows:
        route_copies(builder, template, cuboids)
    elif not template.threshold and wants_phases(builder, cuboids):
        route_phases(builder, template, cuboids)
    elif forced or len(roots := sharding.roots(cuboids, estimates.rows)) == 1:
        route_by_pivot(sharding, cuboids, sampled)
    else:
        builder.decide(
            "Roots", f"aggregate the rows {len(roots)} ways", "the grouping sets have little in common"
        )
        for stream in sharding.route(cuboids, estimates.rows):
            builder.feed(stream)
