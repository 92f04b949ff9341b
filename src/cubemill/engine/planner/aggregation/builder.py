"""The streams and reasons of one grouping, as the planner's decisions add them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import Feed, HotKeys, Stream
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import Decision
from cubemill.engine.plan.profile import Common
from cubemill.engine.planner.joins.locality import Locality
from cubemill.engine.query.model import Grouping

_MOST_BUCKETS = 4096
_BUCKETS_PER_TASK = 16


@dataclass
class FlowBuilder:
    grouping: Grouping
    options: Options
    resources: Resources
    estimates: Estimates
    locality: Locality
    shown_as: Mapping[str, int]
    """Dimensions by their names in the result."""
    streams: list[Stream] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    """The estimated cells in each stream."""
    feeds: list[Feed] = field(default_factory=list)
    hot: dict[int, HotKeys] = field(default_factory=dict)
    common: list[Common] = field(default_factory=list)
    """The commonest keys of its first shuffles."""
    bounds: dict[int, str] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)

    def add(self, stream: Stream, cells: float) -> int:
        self.streams.append(stream)
        self.sizes.append(cells)
        return len(self.streams) - 1

    def feed(self, stream: int, keys: Literal["all", "hot", "cold"] = "all") -> None:
        self.feeds.append(Feed(stream=stream, keys=keys))

    def decide(self, topic: str, choice: str, reason: str) -> None:
        self.decisions.append(Decision(topic=topic, choice=choice, reason=reason))

    def tasks(self, rows: float, work: float | None = None) -> int:
        return self.options.partitions or self.resources.tasks_for(rows, work)

    def buckets(self, cells: float) -> int:
        """Many more than there are tasks, so that they can be shared out evenly, and each under a chunk."""
        wanted = max(_BUCKETS_PER_TASK * self.tasks(cells), 2 * cells / self.resources.chunk_rows)
        return min(_MOST_BUCKETS, 2 ** math.ceil(math.log2(wanted)))

    def worth_combining(self, estimates: Estimates, fields: Collection[int]) -> bool:
        """Whether one sender's rows are expected to have at most half as many keys."""
        return estimates.space(fields) * 2 * self.tasks(estimates.rows) <= 1.6 * estimates.rows

    def hot_share(self, rows: float) -> float:
        """A key with a larger share of the rows overfills a chunk, or makes its task uneven."""
        return min(self.resources.chunk_rows / max(rows, 1), 1 / (4 * self.tasks(rows)))

    def name(self, index: int) -> str:
        """A computed dimension goes by its name in the result, if it has one."""
        shown = (name for name, position in self.shown_as.items() if position == index)
        dimension = self.grouping.dimensions[index]
        return dimension.label if dimension.origin else next(shown, dimension.label)

    def names(self, fields: Collection[int]) -> str:
        special = {CUBOID: "cuboid", VALUE: "value", RANGE: "range"}
        return "(" + ", ".join(special.get(name) or self.name(name) for name in fields) + ")"


def count(number: float) -> str:
    """To two figures, since estimates deserve no more."""
    return f"{float(f'{number:.2g}'):,.0f}"
