"""Turn a planned block into stages. A stage ends wherever cells must be shuffled."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from cubemill.engine.plan.operators import (
    AggregateDistinct,
    AggregateGeneral,
    FindRanks,
    MergeCells,
    Operator,
    PickValues,
    QuantileChain,
    RankRequests,
    RollUp,
    RollUpPhase,
)
from cubemill.engine.plan.pipeline import Pipeline
from cubemill.engine.plan.plan import Stage
from cubemill.engine.plan.work import BlockPlan, Commit, Partition, RunPipeline, RunWhole, Select, Tune
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.draft import BlockDraft, PlanDraft
from cubemill.engine.planner.index.stages import add_index_read, add_index_scan, index_stages
from cubemill.engine.planner.joins.distribution import names_of
from cubemill.engine.planner.joins.hot_keys import hottest
from cubemill.engine.query.model import Selection

_VERBS: Mapping[type[Operator], str] = {
    RollUp: "roll up",
    AggregateDistinct: "aggregate distinct keys for",
    QuantileChain: "find quantiles for a chain of",
    AggregateGeneral: "run DuckDB on",
    FindRanks: "find the quantiles' ranks in",
    PickValues: "pick the quantiles' values in",
    MergeCells: "merge",
}
_MOST_DESCRIBED = 3


def add_stages(draft: BlockDraft) -> None:
    """Add a block to the plan, with its stages, once every rule has been applied to it."""
    if isinstance(draft.block, Selection):
        planned = _add_selection(draft, draft.block)
    elif draft.feeds_index:
        planned = add_index_scan(draft)
    elif draft.reads_index:
        planned = _add_read_of_index(draft)
    else:
        planned = _add_grouping(draft)
    draft.plan.blocks[draft.block.name] = planned


def tune_stage(draft: BlockDraft, tune: Tune) -> Stage:
    sampled = names_of([draft.block.input(name) for name in tune.inputs])
    return Stage(
        name=f"tune-{draft.label}",
        kind="tune",
        after=draft.after,
        tasks=min(len(tune.inputs), draft.plan.resources.workers),
        summary=f"sample {sampled}; later stages may change",
        work=tune,
    )


def partition_stage(draft: BlockDraft, input_name: str, stage_name: str, rows: float) -> Stage:
    source = draft.block.input(input_name)
    return Stage(
        name=stage_name,
        kind="map",
        after=draft.plan.writers([source], draft.after),
        tasks=draft.plan.tasks(rows),
        summary=f"shuffle {names_of([source])}",
        work=Partition(block=draft.block.name, input=input_name),
    )


def with_commit(plan: PlanDraft) -> tuple[Stage, ...]:
    """A task that runs the whole query has no one else's files to gather, so it gives the result itself."""
    if len(plan.stages) == 1 and isinstance(plan.stages[0].work, RunWhole):
        return tuple(plan.stages)
    return (*plan.stages, _commit_stage(plan))


def _commit_stage(plan: PlanDraft) -> Stage:
    after = (
        *index_stages(plan),
        *(stage.name for stage in plan.stages if _matters_to_commit(stage, plan.blocks)),
    )
    return Stage(
        name="commit", kind="commit", after=after, tasks=1, summary="publish the result", work=Commit()
    )


def _add_selection(draft: BlockDraft, block: Selection) -> BlockPlan:
    assert draft.scan is not None
    stage = _scan_stage(draft, "sort" if block.only_sorts else "select from", Select(block=block.name))
    draft.plan.stages.append(stage)
    draft.plan.statistics.block_rows[block.name] = draft.scan.rows
    return BlockPlan(block=block, distribution=draft.distribution, writers=(stage.name,))


def _add_grouping(draft: BlockDraft) -> BlockPlan:
    plan, builder, grouping = draft.plan, draft.builder, draft.builder.grouping
    assert draft.scan is not None
    pipeline = builder.build()
    stages = []
    if grouping.name not in plan.fused:
        in_scan = tuple(at for at, each in enumerate(pipeline.operators) if each.input.local or draft.alone)
        work = RunPipeline(block=grouping.name, scans=True, operators=in_scan, alone=draft.alone)
        stages.append(_scan_stage(draft, "aggregate" if in_scan else "scan", work))
        if not draft.alone:
            stages += _reduce_stages(builder, pipeline, draft.label, stages[0].name)
    plan.stages += stages
    plan.decisions += builder.decisions
    plan.statistics.note_cells(grouping, builder.estimates)
    return BlockPlan(
        block=grouping,
        distribution=draft.distribution,
        mesh=draft.scan.mesh,
        pipeline=pipeline,
        top=draft.top,
        writers=_writers_among(stages, pipeline),
    )


def _add_read_of_index(draft: BlockDraft) -> BlockPlan:
    plan, builder = draft.plan, draft.builder
    assert draft.scan is not None
    plan.decisions += builder.decisions
    plan.statistics.note_cells(builder.grouping, builder.estimates)
    return add_index_read(plan, builder.grouping, draft.scan.after, draft.scan.tasks)


def _scan_stage(draft: BlockDraft, verb: str, work: RunPipeline | Select) -> Stage:
    scan = draft.scan
    assert scan is not None
    return Stage(
        name=f"{'join' if scan.shuffled else 'map'}-{draft.label}",
        kind="reduce" if scan.shuffled else "map",
        after=scan.after,
        tasks=scan.tasks,
        summary=f"{verb} {scan.reads}",
        work=work,
        hot_keys=scan.hot_keys,
    )


def _reduce_stages(builder: PipelineBuilder, pipeline: Pipeline, label: str, scan: str) -> Iterator[Stage]:
    """The stages after the one named `scan`. An operator runs in the first stage after all its senders."""
    operators, senders = pipeline.operators, pipeline.senders()
    scanned = {output.operator for output in pipeline.scan_outputs}

    def input_depths(position: int) -> set[int]:
        depths = set(map(depth_of, senders[position]))
        return depths | {0} if position in scanned else depths

    @cache
    def depth_of(position: int) -> int:
        """The number of shuffles on the longest path from the scan."""
        return 0 if operators[position].input.local else 1 + max(input_depths(position))

    def name(depth: int) -> str:
        return scan if depth == 0 else f"reduce-{label}" + (f".{depth}" if depth > 1 else "")

    by_depth = defaultdict(list)
    for position, operator in enumerate(operators):
        if not isinstance(operator, RankRequests) and not operator.input.local:
            by_depth[depth_of(position)].append(position)
    for depth, positions in sorted(by_depth.items()):
        described = [_describe(builder, operators[at]) for at in positions[:_MOST_DESCRIBED]]
        if len(positions) > len(described):
            described.append(f"and {len(positions) - len(described)} more")
        cells = sum(builder.sizes[at] for at in positions)
        work = sum(builder.sizes[at] * operators[at].cost for at in positions)
        yield Stage(
            name=name(depth),
            kind="reduce",
            after=tuple(map(name, sorted(set().union(*map(input_depths, positions))))),
            tasks=min(builder.tasks(cells, work), sum(operators[at].input.buckets for at in positions)),
            summary="; ".join(described),
            work=RunPipeline(block=builder.grouping.name, scans=False, operators=tuple(positions)),
            hot_keys=hottest([each for at in positions for each in builder.common.get(at, ())]),
        )


def _writers_among(stages: Sequence[Stage], pipeline: Pipeline) -> tuple[str, ...]:
    return tuple(
        stage.name
        for stage in stages
        if isinstance(stage.work, RunPipeline)
        and any(pipeline.operators[at].into is None for at in stage.work.operators)
    )


def _matters_to_commit(stage: Stage, blocks: Mapping[str, BlockPlan]) -> bool:
    """Whether it writes rows, or finds which dimensions a distinct key determines."""
    if any(stage.name in planned.writers for planned in blocks.values()):
        return True
    if not isinstance(stage.work, RunPipeline) or not (pipeline := blocks[stage.work.block].pipeline):
        return False
    return any(isinstance(pipeline.operators[at], AggregateDistinct) for at in stage.work.operators)


def _describe(builder: PipelineBuilder, operator: Operator) -> str:
    exchange = operator.input
    if isinstance(operator, RollUpPhase):
        return f"roll up {builder.names(exchange.fields[len(exchange.partition_by) :])} by all other columns"
    cuboids = "1 cuboid" if len(operator.cuboids) == 1 else f"{len(operator.cuboids)} cuboids"
    key = "cell" if isinstance(operator, MergeCells) else builder.names(exchange.partition_by)
    if isinstance(operator, AggregateDistinct):
        key = key.replace("(value", "(key", 1)
    return f"{_VERBS[type(operator)]} {cuboids}" + (f" by {key}" if exchange.buckets > 1 else "")
