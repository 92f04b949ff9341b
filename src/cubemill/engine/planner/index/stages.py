"""The stages that work on a cube's index.

    index ─▶ dictionary ─▶ segments ─┬─▶ cuboids ─▶ commit
    remove ──────────────────────────┘

`index` scans rows into drafts, `dictionary` gives their distinct keys codes, and `segments` writes them. For
a few rows, `index` does all three. `remove` takes rows out of the segments that are there already.
"""

from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.plan.distribution import Whole
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.plan import Decision, Stage
from cubemill.engine.plan.work import (
    BlockPlan,
    IndexRows,
    MergeIndex,
    NumberKeys,
    ReadIndex,
    RemoveRows,
    WriteSegments,
)
from cubemill.engine.planner.draft import BlockDraft, PlanDraft
from cubemill.engine.query.model import Grouping

_CELLS_REWRITTEN_PER_ROW = 128
_CUBOID_TASKS_PER_WORKER = 4
_INDEX_WORK = (IndexRows, NumberKeys, WriteSegments, RemoveRows, MergeIndex)


def index_stages(plan: PlanDraft) -> tuple[str, ...]:
    """The stages so far whose outputs make up the resulting index."""
    return tuple(stage.name for stage in plan.stages if isinstance(stage.work, _INDEX_WORK))


def add_index_scan(draft: BlockDraft) -> BlockPlan:
    assert draft.scan is not None and draft.plan.index is not None
    alone = draft.alone and len(draft.plan.index.scans) == 1
    draft.plan.stages.append(
        Stage(
            name=draft.label,
            kind="reduce" if draft.scan.shuffled else "map",
            after=draft.scan.after,
            tasks=1 if alone else draft.scan.tasks,
            summary=f"index {draft.scan.reads}",
            work=IndexRows(block=draft.block.name, alone=alone),
            hot_keys=draft.scan.hot_keys,
        )
    )
    return BlockPlan(block=draft.block, distribution=draft.distribution, writers=())


def add_index_stages(plan: PlanDraft, index: IndexPlan) -> None:
    """Add what follows the index's scans, and what needs none."""
    grouping = plan.query.cube_grouping
    scans = [stage for stage in plan.stages if isinstance(stage.work, IndexRows)]
    is_done = any(isinstance(stage.work, IndexRows) and stage.work.alone for stage in scans)
    if scans and not is_done and contents_of(grouping).needs_agreement:
        after, tasks = index_stages(plan), max(stage.tasks for stage in scans)
        if keys := len(contents_of(grouping).distinct):
            summary = "give the distinct keys' values codes"
            plan.stages.append(
                Stage(
                    name="dictionary",
                    kind="reduce",
                    after=after,
                    tasks=keys,
                    summary=summary,
                    work=NumberKeys(),
                )
            )
        after, summary = index_stages(plan), "write the index's segments"
        plan.stages.append(
            Stage(
                name="segments",
                kind="reduce",
                after=after,
                tasks=tasks,
                summary=summary,
                work=WriteSegments(),
            )
        )
    if index.removals:
        rows = _CELLS_REWRITTEN_PER_ROW * sum(change.rows_removed for change in index.removals.values())
        tasks, summary = plan.tasks(min(rows, index.base.rows)), "rewrite the cells that held removed rows"
        plan.stages.append(
            Stage(name="remove", kind="map", after=(), tasks=tasks, summary=summary, work=RemoveRows())
        )
    if index.merged_segments or index.merged_runs:
        runs = sum(map(len, index.merged_runs.values()))
        summary = f"merge {len(index.merged_segments)} segments and {runs} runs of dictionaries"
        plan.stages.append(
            Stage(name="merge", kind="map", after=(), tasks=1, summary=summary, work=MergeIndex())
        )
    if index.whole:
        plan.decisions.append(_explain(grouping, index))


def add_index_read(plan: PlanDraft, grouping: Grouping, after: tuple[str, ...], workers: int) -> BlockPlan:
    """Tasks take whole cuboids, or shares of their groups if there are fewer cuboids than workers."""
    cuboids = len(set(grouping.cuboids))
    shares = max(1, workers // cuboids)
    stage = Stage(
        name="cuboids",
        kind="reduce",
        after=(*after, *index_stages(plan)),
        tasks=min(cuboids * shares, workers * _CUBOID_TASKS_PER_WORKER if workers > 1 else 1),
        summary=f"compute {'1 cuboid' if cuboids == 1 else f'{cuboids} cuboids'} from the index",
        work=ReadIndex(shares=shares),
    )
    plan.stages.append(stage)
    return BlockPlan(block=grouping, distribution=Whole(), writers=(stage.name,))


def _explain(grouping: Grouping, index: IndexPlan) -> Decision:
    if not contents_of(grouping).holds_all:
        reason = "only slices of an aggregate with no kernel then read the tables"
    else:
        reason = "no slice then reads the tables, and a refresh indexes only the change"
    kept = ", and what each row gave its cell" if index.base.keeps_rows else ""
    return Decision(topic="Index", choice=f"keep the finest cells in segments{kept}", reason=reason)
