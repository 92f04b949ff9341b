"""Say which layouts would have spared a finished job a shuffle. The service decides whether to make them."""

from collections.abc import Iterator

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.plan.distribution import Grid, Splits
from cubemill.engine.plan.operators import BlockPlan, Group
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.task import Outputs
from cubemill.engine.planner.joins.co_partitioning import current_layouts
from cubemill.engine.planner.layouts.stages import comparable
from cubemill.engine.query.model import Grouping, Origin


def wanted_layouts(plan: Plan, outputs: Outputs) -> dict[str, LayoutSpec]:
    if any(planned.saves for planned in plan.blocks.values()):
        # The next refresh starts from runs, and would never read the layout.
        return {}
    wishes = [
        wish
        for planned in plan.blocks.values()
        for wish in (*_by_member(plan, planned, outputs), *_by_join_key(plan, planned))
    ]
    return {
        table: spec
        for table, spec in reversed(wishes)
        if plan.tables[table].rows > plan.resources.chunk_rows // 2
    }


def _by_member(plan: Plan, planned: BlockPlan, outputs: Outputs) -> Iterator[tuple[str, LayoutSpec]]:
    grouping, flow = planned.block, planned.flow
    if not isinstance(grouping, Grouping) or flow is None or not isinstance(planned.reading, Splits):
        return
    driver = grouping.input(planned.reading.driver)
    for index, aggregate_class in enumerate(plan_aggregation(grouping).classes):
        column = aggregate_class.column
        if (
            aggregate_class.kind != "distinct"
            or column is None
            or column.input != driver.name
            or driver.table is None
        ):
            continue
        # The proof must cover every row of the table, and a hot member's rows were seen apart.
        proves = (
            grouping.bare
            and not grouping.where
            and index not in flow.hot
            and aggregate_class.value
            and aggregate_class.value.origin
        )
        fixed = _proved_fixed(plan, grouping, index, column, outputs) if proves else []
        batches = plan.tables[driver.table].identities
        yield (
            driver.table,
            LayoutSpec(
                partition_by=(*fixed, column.column),
                member_dimensions=len(fixed),
                proved_on=batches if fixed else (),
            ),
        )


def _proved_fixed(
    plan: Plan, grouping: Grouping, aggregate_class: int, member: Origin, outputs: Outputs
) -> list[str]:
    """The columns in which no member varied. Units cut by them first give each task fewer partial cells."""
    stages = [
        stage for stage in plan.stages if isinstance(stage.work, Group) and stage.work.block == grouping.name
    ]
    found = [
        set(each.fixed[aggregate_class])
        for stage in stages
        for each in outputs.get(stage.name, ())
        if aggregate_class in each.fixed
    ]
    origins = (
        [grouping.dimensions[index].origin for index in sorted(set.intersection(*found))] if found else []
    )
    return list(dict.fromkeys(origin.column for origin in origins if origin and origin != member))


def _by_join_key(plan: Plan, planned: BlockPlan) -> Iterator[tuple[str, LayoutSpec]]:
    """First the largest table by the key; once that is there, the others like it."""
    grid = planned.reading
    if not isinstance(grid, Grid) or len(grid.axes) > 1:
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
