"""Layout advice: the layouts that would have spared a finished job a shuffle.

A job that shuffled `events` by user for a distinct count is advised to lay `events` out by user. The service
decides whether to follow the advice.
"""

from collections.abc import Iterator, Mapping, Sequence

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.metadata.results import Result
from cubemill.engine.metadata.tables import text_behind
from cubemill.engine.plan.distribution import Grid, Splits
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.work import BlockPlan
from cubemill.engine.planner.joins.co_partitioning import current_layouts
from cubemill.engine.planner.layouts.stages import comparable
from cubemill.engine.query.model import Grouping, MemberTotals


def advise_layouts(plan: Plan, result: Result) -> dict[str, LayoutSpec]:
    """By table, the layout to make."""
    if plan.index is not None:
        # A refresh starts from the index, and would never read the layout.
        return {}
    if result.wanted_layouts:
        return result.wanted_layouts
    advice: dict[str, LayoutSpec] = {}
    for name, planned in plan.blocks.items():
        determined = result.determined_dimensions.get(name, {})
        for table, spec in (*_by_distinct_key(plan, planned, determined), *_by_join_key(plan, planned)):
            if plan.tables[table].rows > plan.resources.chunk_rows // 2:
                advice.setdefault(table, spec)
    return advice


def _by_distinct_key(
    plan: Plan, planned: BlockPlan, determined: Mapping[int, Sequence[int]]
) -> Iterator[tuple[str, LayoutSpec]]:
    """Partition first by the columns that the key determines, which gives each task fewer partial cells."""
    grouping, pipeline = planned.block, planned.pipeline
    if not isinstance(grouping, Grouping) or pipeline is None or not isinstance(planned.distribution, Splits):
        return
    driver = grouping.input(planned.distribution.driver)
    for index, aggregate_class in enumerate(plan_aggregation(grouping).classes):
        key, value = aggregate_class.column, aggregate_class.value
        if aggregate_class.kind != "distinct" or key is None or key.input != driver.name or not driver.table:
            continue
        if text_behind(key.column):
            # A layout would hold the text, which costs more to read than the codes do to shuffle.
            continue
        leading: list[str] = []
        # The job must have seen every row of the table, and all rows of each key in one task.
        if grouping.bare and not grouping.where and index not in pipeline.hot and value and value.origin:
            origins = (grouping.dimensions[dimension].origin for dimension in determined.get(index, ()))
            leading = list(dict.fromkeys(origin.column for origin in origins if origin and origin != key))
        yield (
            driver.table,
            LayoutSpec(
                partition_by=(*leading, key.column),
                member_dimensions=len(leading),
                proved_on=plan.tables[driver.table].identities if leading else (),
            ),
        )


def _by_join_key(plan: Plan, planned: BlockPlan) -> Iterator[tuple[str, LayoutSpec]]:
    """First lay the largest table out by the key. Once that is done, co-partition the others with it."""
    grid = planned.distribution
    if not isinstance(grid, Grid) or len(grid.axes) > 1:
        return
    if isinstance(planned.block, MemberTotals):
        # Its operator reads no layout.
        return
    key = grid.axes[0].key
    sources = [planned.block.input(name) for name in key.columns]
    if any(source.table is None for source in sources) or not any(source.splittable for source in sources):
        return
    leader = max(sources, key=lambda source: (source.splittable, plan.tables[str(source.table)].rows))
    own = key.columns[leader.name]
    led = next(
        (each for _, each in current_layouts(leader, plan.tables) if each.spec.partition_by == own), None
    )
    if led is None:
        yield str(leader.table), LayoutSpec(partition_by=own)
        return
    for source in sources:
        table, columns = plan.tables[str(source.table)], key.columns[source.name]
        if source.table != leader.table and comparable(table, columns, led):
            yield table.name, LayoutSpec(partition_by=columns, partition_like=leader.table)
