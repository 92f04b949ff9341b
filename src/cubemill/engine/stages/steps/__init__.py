"""Steps: what a task does with each chunk of a stream. A chunk is made of whole buckets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from cubemill.engine.cells.cells import Cells
from cubemill.engine.stages.exchange import Exchange
from cubemill.engine.stages.steps import general, members, mergeable, phase, quantiles, totals
from cubemill.engine.work import Step, Stream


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
    "members": members.MemberCube,
    "totals": partial(_Stateless, totals.add_up),
    "chain": partial(_Stateless, quantiles.chain),
    "rank": partial(_Stateless, quantiles.rank),
    "pick": quantiles.Pick,
    "general": partial(_Stateless, general.aggregate),
}
