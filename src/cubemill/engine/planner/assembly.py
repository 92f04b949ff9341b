"""Put a plan together: apply the rules to each block in turn, add the commit, and check the whole."""

from collections.abc import Mapping
from dataclasses import replace

from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.join_checks import JoinChecks
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Decision, Plan, Reuse
from cubemill.engine.plan.profile import Profile
from cubemill.engine.planner.check import check_plan
from cubemill.engine.planner.draft import PlanDraft
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.planner.index.stages import add_index_read, add_index_stages
from cubemill.engine.planner.joins.checks import with_key_stage, with_row_ids
from cubemill.engine.planner.rules import plan_block
from cubemill.engine.planner.single_task import plan_blocks
from cubemill.engine.planner.staging import with_commit
from cubemill.engine.query.model import Query


def assemble(
    query: Query,
    tables: dict[str, Table],
    options: Options,
    resources: Resources,
    *,
    cube: bool,
    profiles: Mapping[str, Profile] | None = None,
    reuse: Reuse | None = None,
    index: IndexPlan | None = None,
    checks: JoinChecks | None = None,
) -> Plan:
    tables, checks = with_row_ids(query, tables), checks or JoinChecks()
    draft = PlanDraft(query, Statistics(tables), options, resources, profiles or {}, cube, index)
    if index is None:
        plan_blocks(draft)
    else:
        _plan_with_index(draft, index)
    plan = Plan(
        query=query,
        tables=tables,
        options=options,
        resources=resources,
        cube=cube,
        stages=with_key_stage(with_commit(draft), checks),
        profiles=dict(draft.profiles),
        blocks=draft.blocks,
        decisions=(*_explain_reuse(reuse), *draft.decisions),
        cuboids=tuple(draft.cuboids),
        reuse=reuse,
        index=index,
        checks=checks,
    )
    return check_plan(plan)


def _plan_with_index(draft: PlanDraft, index: IndexPlan) -> None:
    """The index comes between the blocks that the cube's grouping reads and that grouping's own stages."""
    grouping, blocks = draft.query.cube_grouping, list(enumerate(draft.query.blocks, start=1))
    position = draft.query.blocks.index(grouping)
    for number, block in blocks[:position] if index.whole or index.gives == "cuboids" else ():
        plan_block(draft, block, str(number))
    # The mesh join aggregates as it joins, and the index needs the rows. Both shuffle their inputs alike.
    join = "one_phase" if draft.options.join == "mesh" else draft.options.join
    for_scans = replace(draft, options=draft.options.model_copy(update={"join": join}))
    for number, scan in enumerate(index.scans, start=1):
        plan_block(for_scans, scan, "index" if number == 1 else f"index{number}")
    add_index_stages(draft, index)
    for number, block in blocks[position:] if index.gives == "cuboids" else ():
        plan_block(draft, block, str(number))
    if index.gives == "slice":
        draft.blocks[grouping.name] = add_index_read(draft, grouping, (), draft.tasks(index.base.rows))


def _explain_reuse(reuse: Reuse | None) -> list[Decision]:
    if reuse is None:
        return []
    if reuse.reason:
        return [Decision(topic="Version", choice="rebuild", reason=reuse.reason.rstrip("."))]
    changes = f"{reuse.rows_added:,} rows were added and {reuse.rows_removed:,} removed"
    return [Decision(topic="Version", choice="apply the change to the last version", reason=changes)]
