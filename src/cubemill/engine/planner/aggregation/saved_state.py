"""Decide which grouping of a cube saves its runs, and what that adds to its flow."""

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.aggregates.retraction import is_retractable, outer_columns, subtracts
from cubemill.engine.plan.options import Options
from cubemill.engine.planner.aggregation.builder import FlowBuilder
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
    """Where states cannot be subtracted, runs name the batches of the largest table that they came from."""
    tables = [source.table for source in grouping.inputs]
    once = [source for source in grouping.inputs if source.splittable and tables.count(source.table) == 1]
    if is_retractable(plan_aggregation(grouping)) or not once:
        return None
    return max(once, key=statistics.rows).table


def save_streams(builder: FlowBuilder) -> None:
    """Save what the scan sends, and the totals of each member family whose cells can be subtracted from."""
    streams, aggregation = builder.streams, plan_aggregation(builder.grouping)
    for feed in builder.feeds:
        stream = streams[feed.stream] = streams[feed.stream].model_copy(update={"saved": True})
        outer = outer_columns(aggregation, aggregation.classes[stream.family])
        if stream.step != "members" or feed.keys == "hot" or not subtracts(outer):
            continue
        assert stream.into is not None
        totals = streams[stream.into].model_copy(update={"step": "totals", "family": stream.family})
        if sum(each.into == stream.into for each in streams) == 1:
            streams[stream.into] = totals
        else:
            before_merge = totals.model_copy(update={"into": stream.into, "cuboids": stream.cuboids})
            into = builder.add(before_merge, builder.sizes[stream.into])
            streams[feed.stream] = stream.model_copy(update={"into": into})
    builder.decide(
        "Refresh",
        "save what the scan sends",
        "a refresh then scans only the rows that changed"
        if is_retractable(aggregation)
        else "a refresh then scans only new batches, and those that were aggregated with a changed one",
    )
