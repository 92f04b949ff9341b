"""Put a flow's streams into stages: each is taken in as soon as all of its senders have finished."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

from cubemill.engine.plan import Refresh, Stage
from cubemill.engine.planner.builder import FlowBuilder
from cubemill.engine.planner.hot_keys import hottest
from cubemill.engine.work import Compact, Flow, Group, Stream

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


def reduce_stages(builder: FlowBuilder, flow: Flow, label: str, scan: str) -> Iterator[Stage]:
    """The stages that follow the one named `scan`, in order."""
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
    def depth(index: int | None) -> int:
        return 0 if index is None or flow.streams[index].local else 1 + max(map(depth, senders[index]))

    def name(level: int) -> str:
        return scan if level == 0 else f"reduce-{label}" + (f".{level}" if level > 1 else "")

    levels = defaultdict(list)
    for index, stream in enumerate(flow.streams):
        if stream.step != "requests" and not stream.local:
            levels[depth(index)].append(index)
    for level, indices in sorted(levels.items()):
        described = [_describe(builder, flow.streams[index]) for index in indices[:_MOST_DESCRIBED]]
        more = [f"and {len(indices) - len(described)} more"] if len(indices) > len(described) else []
        work = sum(builder.sizes[index] * flow.streams[index].cost for index in indices)
        yield Stage(
            name=name(level),
            kind="reduce",
            after=tuple(map(name, sorted({depth(sender) for index in indices for sender in senders[index]}))),
            tasks=min(
                builder.tasks(sum(builder.sizes[index] for index in indices), work),
                sum(flow.streams[index].buckets for index in indices),
            ),
            summary="; ".join(described + more),
            work=Group(block=builder.grouping.name, scans=False, streams=tuple(indices)),
            hot_keys=hottest(builder.common) if level == 1 else (),
        )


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


def _describe(builder: FlowBuilder, stream: Stream) -> str:
    if stream.phase:
        return f"roll up {builder.names(stream.fields[len(stream.shard) :])} by all other columns"
    cuboids = f"{len(stream.cuboids)} cuboid{'s' * (len(stream.cuboids) != 1)}"
    shard = "cell" if stream.step in ("merge", "totals") else builder.names(stream.shard)
    shard = shard.replace("(value", "(member") if stream.step == "members" else shard
    return f"{_VERBS[stream.step]} {cuboids}" + (f" by {shard}" if stream.buckets > 1 else "")
