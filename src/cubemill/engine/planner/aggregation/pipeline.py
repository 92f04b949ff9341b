"""Plan a grouping's operators: some for each aggregate class, and a merge where their cells are partial."""

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, plan_aggregation
from cubemill.engine.cells.packing import CUBOID, VALUE
from cubemill.engine.plan.operators import (
    AggregateDistinct,
    AggregateGeneral,
    ClassOperator,
    Exchange,
    FindRanks,
    MergeCells,
    Operator,
    PickValues,
    QuantileChain,
    RollUp,
)
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.aggregation.distinct import plan_distinct
from cubemill.engine.planner.aggregation.holistic import note_hot_cells, plan_general, plan_quantiles
from cubemill.engine.planner.aggregation.lattice import plan_lattice
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import dimensions_of


def add_operators(builder: PipelineBuilder, statistics: Statistics, profile: Profile, *, alone: bool) -> None:
    """With `alone`, one task has all the rows, so each class needs just one operator."""
    for index, aggregate_class in enumerate(plan_aggregation(builder.grouping).classes):
        if aggregate_class.kind == "general":
            builder.decide(
                aggregate_class.functions,
                "the slow path: DuckDB aggregates each cuboid in turn",
                "there is no kernel for this, so every cell's rows must meet in one task",
            )
        if alone:
            builder.scan_into(builder.add(_unpartitioned(builder, index, aggregate_class), 0))
        elif aggregate_class.kind == "general":
            plan_general(builder, index, aggregate_class.functions)
        elif aggregate_class.value is None:
            plan_lattice(builder, index, profile.pivots)
        else:
            sampled, rows = profile.values.get(index), builder.estimates.rows
            cardinality = statistics.cardinality(
                aggregate_class.value, builder.grouping, rows, sampled.cardinality if sampled else None
            )
            plan = plan_distinct if aggregate_class.kind == "distinct" else plan_quantiles
            plan(builder, index, builder.estimates.with_field(VALUE, cardinality), sampled)
    note_hot_cells(builder, profile.hot_cells)


def add_merge(builder: PipelineBuilder, *, alone: bool) -> None:
    """Send the cells of every operator that cannot complete them to one `MergeCells`."""
    classes = len(plan_aggregation(builder.grouping).classes)
    senders = {
        position: operator
        for position, operator in enumerate(builder.operators)
        if isinstance(operator, ClassOperator) and makes_partial_cells(operator, classes)
    }
    if not senders:
        return
    merged = {cuboid for operator in senders.values() for cuboid in operator.cuboids}
    cells = sum(map(builder.estimates.cells, merged))
    if all(isinstance(operator, RollUp) and operator.partial for operator in senders.values()):
        cells = sum(builder.sizes[position] * operator.cost for position, operator in senders.items())
    fields = (CUBOID, *dimensions_of(builder.cuboids))
    buckets = 1 if alone or builder.tasks(2 * cells) == 1 else builder.buckets(2 * cells)
    exchange = Exchange(fields=fields, partition_by=fields, buckets=buckets, combine=False)
    merge = builder.add(MergeCells(input=exchange, cuboids=tuple(sorted(merged))), 2 * cells)
    for position, operator in senders.items():
        builder.operators[position] = operator.replace(into=merge)


def makes_partial_cells(operator: ClassOperator, classes: int) -> bool:
    """Whether a cell that it makes lacks some rows, or the states of the grouping's other classes."""
    if classes > 1 or isinstance(operator, AggregateDistinct | FindRanks | PickValues):
        return True
    return isinstance(operator, RollUp) and operator.partial


def _unpartitioned(builder: PipelineBuilder, index: int, aggregate_class: AggregateClass) -> Operator:
    cuboids = tuple(builder.cuboids)
    dimensions = dimensions_of(cuboids)
    exchange = Exchange(fields=(*dimensions, VALUE) if aggregate_class.value else dimensions)
    match aggregate_class.kind:
        case "mergeable":
            return RollUp(input=exchange, class_index=index, cuboids=cuboids, threshold=builder.threshold)
        case "distinct":
            return AggregateDistinct(input=exchange, class_index=index, cuboids=cuboids)
        case "quantiles":
            return QuantileChain(input=exchange, class_index=index, cuboids=cuboids)
        case "general":
            return AggregateGeneral(input=exchange, class_index=index, cuboids=cuboids)
