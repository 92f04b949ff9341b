"""From a query and statistics to a plan. Each file makes one decision."""

from collections.abc import Mapping

from cubemill.engine.options import Options, Resources
from cubemill.engine.plan import Plan, Stage
from cubemill.engine.planner.blocks import BlockPlanner
from cubemill.engine.planner.printing import explain
from cubemill.engine.profile import Profile
from cubemill.engine.query.model import Query
from cubemill.engine.tables import Table
from cubemill.engine.task import Outputs
from cubemill.engine.work import Commit, Tune

__all__ = ["explain", "plan_query", "revise"]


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
    planner = BlockPlanner(read, options, resources, profiles or {})
    for block in query.blocks:
        planner.add(block)
    writers = tuple(stage for block in planner.blocks.values() for stage in block.writers)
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
        if isinstance(stage.work, Tune) and (profile := next(iter(outputs.get(stage.name, ())), None)):
            assert profile.profile is not None
            profiles.setdefault(stage.work.block, profile.profile)
    return plan_query(
        plan.query, plan.tables, plan.options, plan.resources, cube=plan.cube, profiles=profiles
    )
