"""Choose the blocks of a query that one task runs whole, in DuckDB, with no sample and no shuffle.

For joins over some millions of rows, stages cost more than a second worker saves. A *fragment* is some blocks
of which only the last is read from outside, and it becomes one stage. If its task gives up, for lack of
memory or for any error of DuckDB's, the job is planned again and those blocks get their distributed plans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from cubemill.engine.aggregates.registry import is_mergeable
from cubemill.engine.plan.distribution import Whole
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Decision, Stage
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import BlockPlan, RunWhole
from cubemill.engine.planner.aggregation.builder import count
from cubemill.engine.planner.aggregation.cuboid_sizes import check_cell_limit, estimate_cuboids
from cubemill.engine.planner.draft import BlockDraft, PlanDraft, Scan
from cubemill.engine.planner.estimation.join_graph import JoinGraph
from cubemill.engine.planner.joins.distribution import names_of
from cubemill.engine.planner.joins.locality import skips_most_units
from cubemill.engine.planner.joins.method import can_mesh
from cubemill.engine.planner.member_totals import plan_member_totals
from cubemill.engine.planner.rules import plan_block
from cubemill.engine.planner.types import check_types
from cubemill.engine.query.lowering.statements import runs_exactly_in_duckdb
from cubemill.engine.query.model import Block, Grouping, Input, MemberTotals

LEAST_ROWS = 1 << 17
"""Under this many rows, every block has a single task anyway."""
_FEW_CELLS = 4096


@dataclass(frozen=True)
class Fragment:
    blocks: Sequence[Block]

    @property
    def tables(self) -> list[Input]:
        return [source for block in self.blocks for source in block.inputs if source.table is not None]

    @property
    def earlier_rows(self) -> list[Input]:
        own = {None, *(block.name for block in self.blocks)}
        return [source for block in self.blocks for source in block.inputs if source.block not in own]


def plan_blocks(plan: PlanDraft) -> None:
    """Add every block of the query to the plan: in a fragment, or else by the planner's rules."""
    labels = {block.name: str(number) for number, block in enumerate(plan.query.blocks, start=1)}
    fragments = {each.blocks[-1].name: each for each in choose_fragments(plan)}
    taken = {block.name for each in fragments.values() for block in each.blocks}
    for block in plan.query.blocks:
        if isinstance(block, MemberTotals):
            plan_member_totals(plan, block, labels[block.name])
        elif block.name not in taken:
            plan_block(plan, block, labels[block.name])
        elif (fragment := fragments.get(block.name)) and not _add_fragment(
            plan, fragment, labels[block.name]
        ):
            for each in fragment.blocks:
                plan_block(plan, each, labels[each.name])


def choose_fragments(plan: PlanDraft) -> list[Fragment]:
    """The choice rests on the tables' statistics alone, so that a revised plan makes it again."""
    blocks = plan.query.blocks
    if plan.cube or plan.options != Options() or _suits_own_operators(plan):
        return []
    if any(isinstance(block, MemberTotals) for block in blocks):
        # One task would hold a row for every member.
        return []
    able: set[str | None] = {None}
    for block in blocks:
        # A distributed grouping may be fused with a bare one that reads it.
        may_fuse = isinstance(block, Grouping) and block.bare and block.inputs[0].block not in able
        if runs_exactly_in_duckdb(block) and not may_fuse:
            able.add(block.name)
    last_of: dict[str, str] = {}
    for block in reversed(blocks):
        if block.name in able:
            readers = (each for each in blocks if any(source.block == block.name for source in each.inputs))
            ends = {last_of.get(reader.name, block.name) for reader in readers}
            last_of[block.name] = ends.pop() if len(ends) == 1 else block.name
    fragments = [
        Fragment([block for block in blocks if last_of.get(block.name) == last])
        for last in dict.fromkeys(last_of.values())
    ]
    return [fragment for fragment in fragments if _fits(fragment, plan)]


def _suits_own_operators(plan: PlanDraft) -> bool:
    """Whether the query has just one join, of a kind that we do better, or none and no narrow scan either."""
    blocks = plan.query.blocks
    if joins := [block for block in blocks if len(block.inputs) > 1]:
        return len(joins) == 1 and _suits_own_join(joins[0], plan)
    return not all(
        _is_narrow_scan(block, plan) for block in blocks if any(each.table for each in block.inputs)
    )


def _is_narrow_scan(block: Block, plan: PlanDraft) -> bool:
    """Whether it makes a few plain totals of a range of rows, so that nearly all its work is scalar SQL."""
    if not isinstance(block, Grouping) or not block.inputs[0].limits:
        return False
    if skips_most_units(block.inputs[0], plan.statistics.tables):
        return False
    values = (plan.statistics.distinct_values(each, block) or math.inf for each in block.dimensions)
    return math.prod(values) <= _FEW_CELLS and all(map(is_mergeable, block.measures))


def _suits_own_join(block: Block, plan: PlanDraft) -> bool:
    """The mesh join never makes the joined rows, and tables that are laid out alike need no hash table."""
    tables = [plan.statistics.tables[source.table] for source in block.inputs if source.table is not None]
    if sum(bool(table.layouts) for table in tables) > 1:
        return True
    return len(tables) == 2 and not any(source.filter for source in block.inputs) and can_mesh(block)


def _fits(fragment: Fragment, plan: PlanDraft) -> bool:
    """Filters and joins drop most rows as they are read, so a task may read more than it can hold."""
    statistics, tables = plan.statistics, fragment.tables
    if any(set(source.columns) - set(statistics.tables[str(source.table)].columns) for source in tables):
        return False
    sizes = [statistics.rows(source) * statistics.width(source) for source in tables]
    has_rows = bool(tables) and sum(map(statistics.rows, tables)) >= LEAST_ROWS
    return has_rows and max(sizes) <= plan.resources.task_memory


def _add_fragment(plan: PlanDraft, fragment: Fragment, label: str) -> bool:
    """Add its stage. Return False if that has already run and given up."""
    last, read = fragment.blocks[-1], names_of(list({each.table: each for each in fragment.tables}.values()))
    stage = Stage(
        name=f"whole-{label}",
        kind="map",
        after=plan.writers(fragment.earlier_rows),
        tasks=1,
        summary=f"compute the SQL over {read}",
        work=RunWhole(block=last.name, blocks=tuple(block.name for block in fragment.blocks)),
    )
    plan.stages.append(stage)
    if cause := plan.profiles.get(stage.name, Profile()).gave_up:
        plan.decisions.append(
            Decision(topic="Size", choice="distribute", reason=f"one task gave up: {cause}")
        )
        return False
    rows = count(sum(map(plan.statistics.rows, fragment.tables)))
    reason = f"it reads about {rows} rows, which should fit that task's memory"
    plan.decisions.append(
        Decision(topic="Size", choice=f"run the SQL over {read} in one task", reason=reason)
    )
    for block in fragment.blocks:
        check_types(block)
        _estimate(plan, block)
        writers = (stage.name,) if block is last else ()
        plan.blocks[block.name] = BlockPlan(block=block, distribution=Whole(), writers=writers)
    return True


def _estimate(plan: PlanDraft, block: Block) -> None:
    rows = JoinGraph.of(block, plan.statistics, Profile()).rows
    if isinstance(block, Grouping):
        builder = BlockDraft(plan, block, "", Profile(), (), scan=Scan((), rows, 1, "")).builder
        check_cell_limit(builder, plan.statistics)
        plan.cuboids = estimate_cuboids(builder)
        plan.statistics.note_cells(block, builder.estimates)
    else:
        plan.statistics.block_rows[block.name] = rows
