"""Plan the totals of an experiment's members.

The tables are shuffled by member once, however many blocks of totals read them. All of a member's rows are
then in one partition, so finding their first assignment, joining their events and summing need no more.
"""

import math

from cubemill.engine.plan.distribution import Axis, Grid
from cubemill.engine.plan.options import MAX_TASKS
from cubemill.engine.plan.plan import Decision, Stage
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import BlockPlan, TotalMembers
from cubemill.engine.planner.draft import BlockDraft, PlanDraft
from cubemill.engine.planner.staging import partition_stage
from cubemill.engine.query.analysis.join_keys import join_keys
from cubemill.engine.query.model import MemberTotals

_LEAST_PARTITION_ROWS = 1024


def plan_member_totals(plan: PlanDraft, block: MemberTotals, label: str) -> None:
    shuffled = [each for each in block.inputs if "member" in block.roles[each.name]]
    rows = sum(map(plan.statistics.rows, shuffled))
    earlier = (each for each in plan.blocks.values() if isinstance(each.block, MemberTotals))
    grid = next((each.distribution for each in earlier if each.block.inputs == block.inputs), None)
    if not isinstance(grid, Grid):
        each_holds = max(plan.resources.chunk_rows, _LEAST_PARTITION_ROWS)
        tasks, (key,) = plan.tasks(rows), join_keys(block)
        share = min(tasks * max(1, math.ceil(rows / each_holds / tasks)), MAX_TASKS)
        stages = {each.name: f"map-{label}-{number}" for number, each in enumerate(shuffled, start=1)}
        grid, draft = (
            Grid(axes=(Axis(key=key, share=share),), stages=stages),
            BlockDraft(plan, block, label, Profile(), ()),
        )
        plan.stages += (
            partition_stage(draft, each.name, stages[each.name], plan.statistics.rows(each))
            for each in shuffled
        )
        plan.decisions.append(
            Decision(
                topic="Members' totals",
                choice=f"shuffle the tables by member ×{share}",
                reason="a member's assignments and events then meet in one task, which sums them as it joins",
            )
        )
    stage = Stage(
        name=f"join-{label}",
        kind="reduce",
        after=plan.writers(block.inputs, tuple(grid.stages.values())),
        tasks=plan.tasks(rows),
        summary=_summary(block),
        work=TotalMembers(block=block.name),
    )
    plan.stages.append(stage)
    plan.blocks[block.name] = BlockPlan(block=block, distribution=grid, writers=(stage.name,))
    _estimate(plan, block)


def _summary(block: MemberTotals) -> str:
    if block.by_metric:
        return "total each member's metrics"
    return "total each member's defined metrics" if block.totals else "find each member's variant"


def _estimate(plan: PlanDraft, block: MemberTotals) -> None:
    statistics = plan.statistics
    distinct = {
        role: statistics.distinct(block.input(name), column) or 1
        for name in reversed(block.roles)
        for role, column in block.roles[name].items()
    }
    rows, ranges = statistics.rows(block.input("assignments")), 1.0
    if not block.periods:
        ranges = max(1, statistics.rows(block.input("periods")) / distinct["experiment"])
    if block.by_metric:
        events = statistics.rows(block.input("metrics")) / distinct["member"]
        rows *= min(len(block.metrics or ()) or distinct["metric"], max(1, events))
    statistics.block_rows[block.name] = rows * ranges
    distinct["stratum"] = math.ceil(distinct["experiment"] * distinct.get("segment", 1) * ranges)
    statistics.block_distinct |= {
        (block.name, column.name): distinct[column.name]
        for column in block.columns
        if column.name in distinct
    }
