"""Plan the streams of one grouping: a route for each family of measures, and a merge if they need one."""

from collections.abc import Mapping, Sequence

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, plan_aggregation
from cubemill.engine.cells.packing import CUBOID, VALUE
from cubemill.engine.plan.operators import Flow, Step, Stream
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.aggregation.builder import FlowBuilder
from cubemill.engine.planner.aggregation.distinct import route_members
from cubemill.engine.planner.aggregation.holistic import route_general, route_quantiles
from cubemill.engine.planner.aggregation.lattice import route_lattice
from cubemill.engine.planner.aggregation.saved_state import save_streams
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Cuboid, Threshold, dimensions_of

_STEPS: Mapping[str, Step] = {
    "mergeable": "roll_up",
    "distinct": "members",
    "quantiles": "chain",
    "general": "general",
}


def plan_flow(
    builder: FlowBuilder,
    statistics: Statistics,
    profile: Profile,
    threshold: Threshold | None,
    *,
    alone: bool,
    saves: bool,
) -> Flow:
    """With `alone`, one task has all the rows, so each family needs just one stream."""
    grouping, classes = builder.grouping, plan_aggregation(builder.grouping).classes
    cuboids = list(dict.fromkeys(grouping.cuboids))
    dimensions = dimensions_of(cuboids)
    for index, aggregate_class in enumerate(classes):
        template = Stream(
            step=_STEPS[aggregate_class.kind],
            family=index,
            fields=(),
            threshold=threshold if aggregate_class.kind == "mergeable" else None,
        )
        if aggregate_class.kind == "general":
            builder.decide(
                _functions(aggregate_class),
                "the slow path: DuckDB aggregates each cuboid in turn",
                "there is no kernel for this, so every cell's rows must meet in one task",
            )
        if alone:
            fields = (*dimensions, *([VALUE] if aggregate_class.value else []))
            builder.feed(
                builder.add(template.model_copy(update={"fields": fields, "cuboids": tuple(cuboids)}), 0)
            )
        else:
            _route(builder, template, aggregate_class, cuboids, statistics, profile)

    # Members and rank selection always give partial cells. Beside a second family, so does every step.
    partial = [
        index
        for index, stream in enumerate(builder.streams)
        if len(classes) > 1 or stream.partial or stream.step in ("members", "rank", "pick")
    ]
    if partial:
        merged = {cuboid for index in partial for cuboid in builder.streams[index].cuboids}
        cells = sum(map(builder.estimates.cells, merged))
        if all(builder.streams[index].partial for index in partial):
            cells = sum(builder.sizes[index] * builder.streams[index].cost for index in partial)
        fields = (CUBOID, *dimensions)
        buckets = 1 if alone or builder.tasks(2 * cells) == 1 else builder.buckets(2 * cells)
        stream = Stream(
            step="merge",
            family=0,
            fields=fields,
            shard=fields,
            buckets=buckets,
            combine=False,
            cuboids=tuple(sorted(merged)),
        )
        merge = builder.add(stream, 2 * cells)
        for index in partial:
            builder.streams[index] = builder.streams[index].model_copy(update={"into": merge})
    if saves:
        save_streams(builder)
    writes_total = (
        index for index, each in enumerate(builder.streams) if each.into is None and () in each.cuboids
    )
    return Flow(
        streams=tuple(builder.streams),
        feeds=tuple(builder.feeds),
        hot=builder.hot,
        bounds=builder.bounds,
        total=next(writes_total, None),
    )


def _route(
    builder: FlowBuilder,
    template: Stream,
    aggregate_class: AggregateClass,
    cuboids: Sequence[Cuboid],
    statistics: Statistics,
    profile: Profile,
) -> None:
    estimates = builder.estimates
    if aggregate_class.kind == "general":
        route_general(builder, template, cuboids, _functions(aggregate_class))
    elif aggregate_class.value is not None:
        sampled = profile.values.get(template.family)
        spread = statistics.spread(
            aggregate_class.value, builder.grouping, estimates.rows, sampled.spread if sampled else None
        )
        route = route_members if aggregate_class.kind == "distinct" else route_quantiles
        route(builder, template, cuboids, estimates.with_field(VALUE, spread), sampled)
    else:
        route_lattice(builder, template, cuboids, profile.pivots)


def _functions(aggregate_class: AggregateClass) -> str:
    return ", ".join(dict.fromkeys(measure.function for measure in aggregate_class.measures))
