"""Steps: what a task does with each chunk of a stream. A chunk is made of whole buckets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from cubemill.engine.cells.cells import Cells
from cubemill.engine.plan.operators import Step, Stream
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.aggregate.operators import distinct, general, mergeable, phase, quantiles, totals


class Operator(Protocol):
    def add(self, *chunk: Cells) -> None:
        """Take a chunk of the stream, and the same buckets of its paired stream if it has one."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class _Stateless:
    function: Callable[..., None]
    exchange: Exchange
    stream: Stream

    def add(self, *chunk: Cells) -> None:
        self.function(self.exchange, self.stream, *chunk)

    def close(self) -> None:
        pass


STEPS: Mapping[Step, Callable[[Exchange, Stream], Operator]] = {
    "roll_up": partial(_Stateless, mergeable.roll_up),
    "phase": partial(_Stateless, phase.roll_up_group),
    "merge": partial(_Stateless, mergeable.merge),
    "members": distinct.MemberCube,
    "totals": partial(_Stateless, totals.add_up),
    "chain": partial(_Stateless, quantiles.chain),
    "rank": partial(_Stateless, quantiles.rank),
    "pick": quantiles.Pick,
    "general": partial(_Stateless, general.aggregate),
}
