"""From a query and statistics to a plan. Each file makes one decision."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from cubemill.engine.options import Options, Resources
from cubemill.engine.plan import Plan, Stage
from cubemill.engine.planner.blocks import BlockPlanner
from cubemill.engine.planner.layout import check_layout, plan_layout, with_ranges
from cubemill.engine.planner.printing import explain
from cubemill.engine.planner.statistics import Statistics
from cubemill.engine.profile import Profile
from cubemill.engine.query.model import Query
from cubemill.engine.tables import Table
from cubemill.engine.task import Outputs
from cubemill.engine.work import BlockPlan, Commit, Group, LayOut, Tune

__all__ = ["check_layout", "explain", "plan_layout", "plan_query", "revise"]


def plan_query(
    query: Query,
    tables: Mapping[str, Table],
    options: Options,
    resources: Resources,
    *,
    cube: bool,
    profiles: Mapping[str, Profile] | None = None,
) -> Plan:
    read = {name: tables[name] for name in sorted(query.tables)}
    planner = BlockPlanner(query, Statistics(read), options, resources, profiles or {}, cube)
    for number, block in enumerate(query.blocks, start=1):
        planner.add(block, str(number))
    # Besides the result's files, the commit wants what the member steps proved.
    writers = tuple(stage.name for stage in planner.stages if _matters_to_commit(stage, planner.blocks))
    commit = Stage(
        name="commit", kind="commit", after=writers, tasks=1, summary="publish the result", work=Commit()
    )
    return Plan(
        query=query,
        tables=read,
        options=options,
        resources=resources,
        cube=cube,
        stages=(*planner.stages, commit),
        profiles=dict(planner.profiles),
        blocks=planner.blocks,
        decisions=tuple(planner.decisions),
        cuboids=tuple(planner.cuboids),
    )


def revise(plan: Plan, outputs: Outputs) -> Plan:
    """Plan again with what the finished tune stages found. Only stages that come after those can change."""
    profiles = dict(plan.profiles)
    for stage in plan.stages:
        if stage.kind == "tune" and stage.name in outputs:
            found = reduce(or_, (output.profile or Profile() for output in outputs[stage.name]))
            if isinstance(stage.work, LayOut):
                return with_ranges(plan, stage.work, found)
            assert isinstance(stage.work, Tune)
            profiles.setdefault(stage.work.block, found)
    return plan_query(
        plan.query, plan.tables, plan.options, plan.resources, cube=plan.cube, profiles=profiles
    )


def _matters_to_commit(stage: Stage, blocks: Mapping[str, BlockPlan]) -> bool:
    if any(stage.name in planned.writers for planned in blocks.values()):
        return True
    flow = blocks[stage.work.block].flow if isinstance(stage.work, Group) else None
    taken = stage.work.streams if isinstance(stage.work, Group) else ()
    return flow is not None and any(flow.streams[index].step == "members" for index in taken)
