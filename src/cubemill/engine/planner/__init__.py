"""The planner: from a bound query and statistics to a checked plan. Start reading at `rules.py`."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from cubemill.engine.metadata.saved_state import SavedState
from cubemill.engine.metadata.tables import Table
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Plan, Reuse
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.task import Outputs, gave_up
from cubemill.engine.plan.work import LayOut, Tune
from cubemill.engine.planner.assembly import assemble
from cubemill.engine.planner.explain import explain
from cubemill.engine.planner.index.building import whole_index
from cubemill.engine.planner.joins.checks import plan_checks
from cubemill.engine.planner.layouts.stages import check_layout, plan_layout, with_ranges
from cubemill.engine.planner.routed import keeping_route
from cubemill.engine.planner.text_keys import with_coded_keys
from cubemill.engine.query.lowering.counting_once import as_many_to_many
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
    warn: bool = False,
) -> Plan:
    """With `warn`, the result says which joins repeat the rows under a measure."""
    read = {name: tables[name] for name in sorted(query.tables)}
    index = _index_for(query, read, options) if cube else None
    # A cube's index keeps the ids themselves, for later changes to be compared with.
    query = query if cube else with_coded_keys(query, read, resources)
    checks = plan_checks(query, warn=warn)
    return assemble(query, read, options, resources, cube=cube, profiles=profiles, index=index, checks=checks)


def plan_refresh(
    previous: Plan,
    saved: SavedState | None,
    query: Query,
    tables: Mapping[str, Table],
    options: Options,
    resources: Resources,
    checkpoint_every: int,
) -> Plan:
    """Plan the version of a cube that follows the one which `previous` made, as a rebuild.

    Applying only the change needs the last version's index, which `cube_plans.plan_change` takes.
    """
    return plan_rebuild(query, tables, options, resources, "No index was given to apply the change to.")


def plan_rebuild(
    query: Query, tables: Mapping[str, Table], options: Options, resources: Resources, reason: str
) -> Plan:
    read = {name: tables[name] for name in sorted(query.tables)}
    reuse = Reuse(
        reason=reason, rows_read=sum(table.rows for table in read.values()), recomputed=("everything",)
    )
    index, checks = _index_for(query, read, options), plan_checks(query, warn=True)
    return assemble(query, read, options, resources, cube=True, reuse=reuse, index=index, checks=checks)


def revise(plan: Plan, outputs: Outputs) -> Plan:
    """Plan again with what the finished stages have measured.

    Only stages that come after those can change.
    """
    query, profiles, index = plan.query, dict(plan.profiles), plan.index
    for stage in plan.stages:
        if stage.kind == "tune" and stage.name in outputs:
            found = reduce(or_, (output.profile or Profile() for output in outputs[stage.name]))
            if isinstance(stage.work, LayOut):
                return with_ranges(plan, stage.work, found)
            if isinstance(stage.work, Tune):
                profiles.setdefault(stage.work.block, found)
            elif (query := as_many_to_many(query, found.many_to_many)) is not plan.query:
                index = index and _index_for(query, plan.tables, plan.options)
        elif stage.name in outputs and (seen := gave_up(outputs[stage.name])):
            profiles.setdefault(stage.name, seen)
        elif index and stage.name in outputs and plan.is_revised_after(stage):
            cells = sum(
                segment.cells for each in outputs[stage.name] if each.edit for segment in each.edit.segments
            )
            index = index.model_copy(update={"written_cells": cells})
    revised = assemble(
        query,
        plan.tables,
        plan.options,
        plan.resources,
        cube=plan.cube,
        profiles=profiles,
        reuse=plan.reuse,
        index=index,
        checks=plan.checks,
    )
    return keeping_route(revised, plan)


def _index_for(query: Query, tables: Mapping[str, Table], options: Options) -> IndexPlan | None:
    is_wanted = options.index is not False and query.last_grouping is not None
    return whole_index(query, tables, gives="cuboids") if is_wanted else None
