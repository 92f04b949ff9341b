"""Decide which grouping of a cube saves state for its next refresh, and what that adds to its pipeline."""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.aggregates.retraction import is_retractable, outer_columns, subtracts
from cubemill.engine.plan.operators import AggregateDistinct, KeepTotals
from cubemill.engine.plan.options import Options
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.query.model import Grouping, Query


def saving_block(query: Query, statistics: Statistics, options: Options) -> str | None:
    """Of the groupings that read only tables, the one with most rows in inputs that can be read in parts."""
    rows = {
        block.name: sum(statistics.rows(source) for source in block.inputs if source.splittable)
        for block in query.blocks
        if isinstance(block, Grouping)
        and all(source.table is not None for source in block.inputs)
        and any(source.splittable for source in block.inputs)
    }
    return max(rows, key=rows.__getitem__) if rows and options.refresh != "full" else None


def tracked_table(grouping: Grouping, statistics: Statistics) -> str | None:
    """The table whose batches the state files should name: the largest, if states cannot be subtracted.

    Removing one of its batches then drops only the files that name that batch.
    """
    tables = [source.table for source in grouping.inputs]
    once = [source for source in grouping.inputs if source.splittable and tables.count(source.table) == 1]
    if is_retractable(plan_aggregation(grouping)) or not once:
        return None
    return max(once, key=statistics.rows).table


def save_scan_outputs(builder: PipelineBuilder) -> None:
    """Save what the scan sends, and the totals of each distinct class whose states can be subtracted."""
    operators, aggregation = builder.operators, plan_aggregation(builder.grouping)
    for output in builder.scan_outputs:
        operator = operators[output.operator]
        operators[output.operator] = operator = operator.replace(input=operator.input.replace(saved=True))
        if (
            isinstance(operator, AggregateDistinct)
            and output.keys != "hot"
            and subtracts(outer_columns(aggregation, aggregation.classes[operator.class_index]))
        ):
            _keep_totals(builder, output.operator, operator)
    builder.decide(
        "Refresh",
        "save the scan's partial aggregates",
        "a refresh then scans only the rows that changed"
        if is_retractable(aggregation)
        else "a refresh then scans only new batches, and those that were aggregated with a changed one",
    )


def _keep_totals(builder: PipelineBuilder, position: int, distinct: AggregateDistinct) -> None:
    """Put a `KeepTotals` before the merge, or in its place if nothing else goes into the merge."""
    operators = builder.operators
    assert distinct.into is not None
    merge = operators[distinct.into]
    totals = KeepTotals(input=merge.input, class_index=distinct.class_index, cuboids=merge.cuboids)
    if sum(each.into == distinct.into for each in operators) == 1:
        operators[distinct.into] = totals
    else:
        before_merge = totals.replace(into=distinct.into, cuboids=distinct.cuboids)
        operators[position] = distinct.replace(into=builder.add(before_merge, builder.sizes[distinct.into]))
