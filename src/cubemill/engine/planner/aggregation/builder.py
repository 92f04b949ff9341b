"""The pipeline of one grouping while it is being planned, with the estimates that its planning needs."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.plan.estimates import Estimates
from cubemill.engine.plan.operators import Operator
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.pipeline import HotKeys, Pipeline, ScanOutput
from cubemill.engine.plan.plan import Decision
from cubemill.engine.plan.profile import CommonValue
from cubemill.engine.planner.joins.locality import Locality
from cubemill.engine.query.model import Cuboid, Grouping, Threshold

SPECIAL_FIELDS = {CUBOID: "cuboid", VALUE: "value", RANGE: "range"}

_MOST_BUCKETS = 4096
_BUCKETS_PER_TASK = 16


@dataclass
class PipelineBuilder:
    grouping: Grouping
    options: Options
    resources: Resources
    estimates: Estimates
    locality: Locality
    shown_as: Mapping[str, int]
    """Dimensions by their names in the result."""
    threshold: Threshold | None = None
    """The bound in HAVING that prunes the lattice, if the planner chose one."""
    operators: list[Operator] = field(default_factory=list)
    sizes: list[float] = field(default_factory=list)
    """The estimated cells that each operator reads."""
    scan_outputs: list[ScanOutput] = field(default_factory=list)
    hot: dict[int, HotKeys] = field(default_factory=dict)
    common: dict[int, Sequence[CommonValue]] = field(default_factory=dict)
    """By operator, the commonest keys of the shuffle that brings it the scan's rows."""
    bounds: dict[int, str] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)

    @property
    def cuboids(self) -> list[Cuboid]:
        """The grouping's, without repeats."""
        return list(dict.fromkeys(self.grouping.cuboids))

    def add(self, operator: Operator, cells: float) -> int:
        """Add an operator that will read about so many cells, and return its position."""
        self.operators.append(operator)
        self.sizes.append(cells)
        return len(self.operators) - 1

    def scan_into(self, operator: int, keys: Literal["all", "hot", "cold"] = "all") -> None:
        self.scan_outputs.append(ScanOutput(operator=operator, keys=keys))

    def decide(self, topic: str, choice: str, reason: str) -> None:
        """Record a choice and its reason, for the printed plan."""
        self.decisions.append(Decision(topic=topic, choice=choice, reason=reason))

    def build(self) -> Pipeline:
        totals = (at for at, each in enumerate(self.operators) if each.into is None and () in each.cuboids)
        return Pipeline(
            operators=tuple(self.operators),
            scan_outputs=tuple(self.scan_outputs),
            hot=self.hot,
            bounds=self.bounds,
            total=next(totals, None),
        )

    def tasks(self, rows: float, work: float | None = None) -> int:
        return self.options.partitions or self.resources.tasks_for(rows, work)

    def buckets(self, cells: float) -> int:
        """Many more than there are tasks, so that they can be assigned evenly, and each under a chunk."""
        wanted = max(_BUCKETS_PER_TASK * self.tasks(cells), 2 * cells / self.resources.chunk_rows)
        return min(_MOST_BUCKETS, 2 ** math.ceil(math.log2(wanted)))

    def worth_combining(self, estimates: Estimates, fields: Collection[int]) -> bool:
        """Whether merging equal keys before the shuffle is expected to about halve one sender's rows."""
        return estimates.space(fields) * 2 * self.tasks(estimates.rows) <= 1.6 * estimates.rows

    def hot_share(self, rows: float) -> float:
        """The share of rows above which a key is hot: it would overfill a chunk, or make tasks uneven."""
        return min(self.resources.chunk_rows / max(rows, 1), 1 / (4 * self.tasks(rows)))

    def name(self, index: int) -> str:
        """A dimension's name for the printed plan. A computed one goes by its name in the result."""
        shown = (name for name, position in self.shown_as.items() if position == index)
        dimension = self.grouping.dimensions[index]
        return dimension.label if dimension.origin else next(shown, dimension.label)

    def names(self, fields: Collection[int]) -> str:
        return "(" + ", ".join(SPECIAL_FIELDS.get(name) or self.name(name) for name in fields) + ")"


def count(number: float) -> str:
    """An estimate as text, to two significant figures."""
    return f"{float(f'{number:.2g}'):,.0f}"
