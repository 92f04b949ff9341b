"""Make a plan's stages from what has been decided."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from cubemill.engine.plan.distribution import Reading
from cubemill.engine.plan.operators import BlockPlan, Commit, Compact, Flow, Group, Select, Stream, Tune
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import HotKey, Refresh, Stage
from cubemill.engine.planner.aggregation.builder import FlowBuilder
from cubemill.engine.planner.joins.distribution import names_of
from cubemill.engine.planner.joins.hot_keys import hottest
from cubemill.engine.query.model import Block

_VERBS = {
    "roll_up": "roll up",
    "members": "aggregate members for",
    "totals": "keep the totals of",
    "chain": "walk the chain of",
    "general": "run DuckDB on",
    "rank": "find the ranks of",
    "pick": "pick the values of",
    "merge": "merge",
}
_MOST_DESCRIBED = 3


@dataclass(frozen=True)
class Scan:
    """How a block's rows will reach the stage that takes them in."""

    label: str
    reading: Reading
    after: tuple[str, ...]
    rows: float
    tasks: int
    reads: str
    mesh: bool = False
    shuffled: bool = False
    alone: bool = False
    hot_keys: tuple[HotKey, ...] = ()

    def stage(self, verb: str, work: Group | Select) -> Stage:
        return Stage(
            name=f"{'join' if self.shuffled else 'map'}-{self.label}",
            kind="reduce" if self.shuffled else "map",
            after=self.after,
            tasks=self.tasks,
            summary=f"{verb} {self.reads}",
            work=work,
            hot_keys=self.hot_keys,
        )


def tune_stage(block: Block, tune: Tune, label: str, after: tuple[str, ...], resources: Resources) -> Stage:
    return Stage(
        name=f"tune-{label}",
        kind="tune",
        after=after,
        tasks=min(len(tune.inputs), resources.workers),
        summary=f"sample {names_of([block.input(name) for name in tune.inputs])}; later stages may change",
        work=tune,
    )


def grouping_stages(builder: FlowBuilder, flow: Flow, scan: Scan) -> list[Stage]:
    """The scan's stage, and then the reducers of whatever it shuffles."""
    taken = tuple(index for index, stream in enumerate(flow.streams) if stream.local or scan.alone)
    work = Group(block=builder.grouping.name, scans=True, streams=taken, alone=scan.alone)
    first = scan.stage("aggregate" if taken else "scan", work)
    return [first] if scan.alone else [first, *_reduce_stages(builder, flow, scan.label, first.name)]


def refresh_stages(refresh: Refresh, label: str, scans: Sequence[str]) -> Iterator[Stage]:
    """A checkpoint runs beside the rest, since it merges only runs that were there before."""
    for stage in refresh.reducers:
        assert isinstance(stage.work, Group)
        is_fed = any(refresh.flow.streams[index].saved for index in stage.work.streams)
        yield stage.model_copy(update={"after": (*scans, *stage.after)}) if is_fed else stage
    if runs := refresh.compacted_runs:
        is_base = any(run.kind == "base" for run in runs) or 2 * sum(run.rows for run in runs) > sum(
            run.rows for run in refresh.saved.runs if run.kind == "base"
        )
        yield Stage(
            name=f"checkpoint-{label}",
            kind="reduce",
            after=(),
            tasks=1,
            summary=f"merge {len(runs)} saved runs",
            work=Compact(block=refresh.saved.block, makes="base" if is_base else "delta"),
        )


def commit_stage(stages: Sequence[Stage], blocks: Mapping[str, BlockPlan]) -> Stage:
    """Besides the result's files and runs, the commit wants what the member steps proved."""
    after = tuple(stage.name for stage in stages if _matters_to_commit(stage, blocks))
    return Stage(
        name="commit", kind="commit", after=after, tasks=1, summary="publish the result", work=Commit()
    )


def writers_among(stages: Sequence[Stage], flow: Flow) -> tuple[str, ...]:
    return tuple(
        stage.name
        for stage in stages
        if isinstance(stage.work, Group)
        and any(flow.streams[index].into is None for index in stage.work.streams)
    )


def _reduce_stages(builder: FlowBuilder, flow: Flow, label: str, scan: str) -> Iterator[Stage]:
    """The stages after the one named `scan`. A stream is taken in as soon as its senders have finished."""
    senders: dict[int, set[int | None]] = defaultdict(set)
    for feed in flow.feeds:
        senders[feed.stream].add(None)
    for index, stream in enumerate(flow.streams):
        for target in (*stream.then, stream.requests, stream.into):
            if target is not None:
                senders[target].add(index)
    for index, stream in enumerate(flow.streams):
        if stream.paired is not None:
            senders[index] |= senders[stream.paired]

    @cache
    def depth_of(index: int | None) -> int:
        return 0 if index is None or flow.streams[index].local else 1 + max(map(depth_of, senders[index]))

    def name(depth: int) -> str:
        return scan if depth == 0 else f"reduce-{label}" + (f".{depth}" if depth > 1 else "")

    by_depth = defaultdict(list)
    for index, stream in enumerate(flow.streams):
        if stream.step != "requests" and not stream.local:
            by_depth[depth_of(index)].append(index)
    for depth, indices in sorted(by_depth.items()):
        described = [_describe(builder, flow.streams[index]) for index in indices[:_MOST_DESCRIBED]]
        more = [f"and {len(indices) - len(described)} more"] if len(indices) > len(described) else []
        work = sum(builder.sizes[index] * flow.streams[index].cost for index in indices)
        yield Stage(
            name=name(depth),
            kind="reduce",
            after=tuple(
                map(name, sorted({depth_of(sender) for index in indices for sender in senders[index]}))
            ),
            tasks=min(
                builder.tasks(sum(builder.sizes[index] for index in indices), work),
                sum(flow.streams[index].buckets for index in indices),
            ),
            summary="; ".join(described + more),
            work=Group(block=builder.grouping.name, scans=False, streams=tuple(indices)),
            hot_keys=hottest(builder.common) if depth == 1 else (),
        )


def _matters_to_commit(stage: Stage, blocks: Mapping[str, BlockPlan]) -> bool:
    if any(stage.name in planned.writers for planned in blocks.values()):
        return True
    if isinstance(stage.work, Group | Compact) and blocks[stage.work.block].saves:
        return True
    flow = blocks[stage.work.block].flow if isinstance(stage.work, Group) else None
    taken = stage.work.streams if isinstance(stage.work, Group) else ()
    return flow is not None and any(flow.streams[index].step == "members" for index in taken)


def _describe(builder: FlowBuilder, stream: Stream) -> str:
    if stream.phase:
        return f"roll up {builder.names(stream.fields[len(stream.shard) :])} by all other columns"
    cuboids = f"{len(stream.cuboids)} cuboid{'s' * (len(stream.cuboids) != 1)}"
    shard = "cell" if stream.step in ("merge", "totals") else builder.names(stream.shard)
    shard = shard.replace("(value", "(member") if stream.step == "members" else shard
    return f"{_VERBS[stream.step]} {cuboids}" + (f" by {shard}" if stream.buckets > 1 else "")
