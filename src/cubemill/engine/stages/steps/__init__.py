"""Steps: what a reducer does with each chunk of a stream's buckets."""

from collections.abc import Callable, Iterable, Mapping

from cubemill.engine.cells.cells import Cells
from cubemill.engine.stages.exchange import Exchange
from cubemill.engine.stages.steps import general, members, mergeable, quantiles
from cubemill.engine.work import Step, Stream

STEPS: Mapping[Step, Callable[[Exchange, Stream, Iterable[tuple[Cells, ...]]], None]] = {
    "roll_up": mergeable.roll_up,
    "merge": mergeable.merge,
    "members": members.aggregate_members,
    "chain": quantiles.chain,
    "rank": quantiles.rank,
    "pick": quantiles.pick,
    "general": general.aggregate,
}
