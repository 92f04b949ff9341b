"""The planner: from a bound query and statistics to a checked plan. Start reading at `rules.py`."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from cubemill.engine.metadata.saved_state import SavedState
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Decision, Plan, Reuse
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import Outputs
from cubemill.engine.plan.work import LayOut, Tune
from cubemill.engine.planner.check import check_plan
from cubemill.engine.planner.draft import PlanDraft
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.planner.explain import explain
from cubemill.engine.planner.layouts.stages import check_layout, plan_layout, with_ranges
from cubemill.engine.planner.single_task import plan_blocks
from cubemill.engine.planner.staging import with_commit
from cubemill.engine.query.model import Query

__all__ = ["check_layout", "explain", "plan_layout", "plan_query", "plan_rebuild", "plan_refresh", "revise"]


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
    return _plan(query, read, options, resources, cube, profiles or {})


def plan_refresh(
    previous: Plan,
    saved: SavedState | None,
    query: Query,
    tables: Mapping[str, Table],
    options: Options,
    resources: Resources,
    checkpoint_every: int,
) -> Plan:
    """Plan the version of a cube that follows the one which `previous` made."""
    return plan_rebuild(query, tables, options, resources, "The cube has no index to apply the change to.")


def plan_rebuild(
    query: Query, tables: Mapping[str, Table], options: Options, resources: Resources, reason: str
) -> Plan:
    read = {name: tables[name] for name in sorted(query.tables)}
    reuse = Reuse(
        reason=reason, rows_read=sum(table.rows for table in read.values()), recomputed=("everything",)
    )
    return _plan(query, read, options, resources, True, {}, reuse)


def _plan(
    query: Query,
    tables: dict[str, Table],
    options: Options,
    resources: Resources,
    cube: bool,
    profiles: Mapping[str, Profile],
    reuse: Reuse | None = None,
) -> Plan:
    statistics = Statistics(tables)
    draft = PlanDraft(query, statistics, options, resources, profiles, cube)
    plan_blocks(draft)
    plan = Plan(
        query=query,
        tables=tables,
        options=options,
        resources=resources,
        cube=cube,
        stages=with_commit(draft.stages, draft.blocks),
        profiles=dict(draft.profiles),
        blocks=draft.blocks,
        decisions=(*explain_reuse(reuse), *draft.decisions),
        cuboids=tuple(draft.cuboids),
        reuse=reuse,
    )
    return check_plan(plan)


def revise(plan: Plan, outputs: Outputs) -> Plan:
    """Plan again with what the finished stages found. Only stages that come after those can change."""
    profiles = dict(plan.profiles)
    for stage in plan.stages:
        if stage.kind == "tune" and stage.name in outputs:
            found = reduce(or_, (output.profile or Profile() for output in outputs[stage.name]))
            if isinstance(stage.work, LayOut):
                return with_ranges(plan, stage.work, found)
            assert isinstance(stage.work, Tune)
            profiles.setdefault(stage.work.block, found)
        elif stage.name in outputs and (gave_up := outputs[stage.name][0].profile):
            profiles[stage.name] = gave_up
    return _plan(plan.query, plan.tables, plan.options, plan.resources, plan.cube, profiles, plan.reuse)


def explain_reuse(reuse: Reuse | None) -> list[Decision]:
    if reuse is None:
        return []
    if reuse.reason:
        return [Decision(topic="Version", choice="rebuild", reason=reuse.reason.rstrip("."))]
    changes = f"{reuse.rows_added:,} rows were added and {reuse.rows_removed:,} removed"
    return [Decision(topic="Version", choice="apply the change to the last version", reason=changes)]
