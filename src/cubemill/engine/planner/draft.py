"""What the planner's rules work on: the plan so far, and the block that is being added to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from cubemill.engine.plan.distribution import Distribution, Whole
from cubemill.engine.plan.index import IndexPlan
from cubemill.engine.plan.options import Options, Resources
from cubemill.engine.plan.plan import CuboidEstimate, Decision, HotKey, Stage
from cubemill.engine.plan.profile import Profile
from cubemill.engine.plan.work import BlockPlan
from cubemill.engine.planner.aggregation.builder import PipelineBuilder
from cubemill.engine.planner.estimation.statistics import Statistics
from cubemill.engine.planner.joins.locality import locality_of
from cubemill.engine.planner.joins.method import Method
from cubemill.engine.query.model import Block, Grouping, Input, Query, Selection


@dataclass(frozen=True)
class Scan:
    """The stage that reads and joins a block's rows, before it is known what else that stage will do."""

    after: tuple[str, ...]
    rows: float
    tasks: int
    reads: str
    """The inputs' names, for the stage's summary."""
    mesh: bool = False
    shuffled: bool = False
    """Whether earlier stages shuffle its inputs for a join."""
    hot_keys: tuple[HotKey, ...] = ()


@dataclass
class PlanDraft:
    query: Query
    statistics: Statistics
    options: Options
    resources: Resources
    profiles: Mapping[str, Profile]
    cube: bool
    index: IndexPlan | None
    stages: list[Stage] = field(default_factory=list)
    blocks: dict[str, BlockPlan] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    cuboids: list[CuboidEstimate] = field(default_factory=list)
    fused: dict[str, Scan] = field(default_factory=dict)
    """The scans of groupings that have no stage, because the block that reads them will run them."""

    def tasks(self, rows: float) -> int:
        return self.options.partitions or self.resources.tasks_for(rows)

    def writers(self, sources: Sequence[Input], beside: Sequence[str] = ()) -> tuple[str, ...]:
        """The stages in `beside`, and those that write the rows of `sources`."""
        earlier = (self.blocks[source.block].writers for source in sources if source.block is not None)
        return tuple(dict.fromkeys([*beside, *(stage for writers in earlier for stage in writers)]))

    def only_reader(self, block: Block) -> Block | None:
        blocks = (*self.query.blocks, *(self.index.scans if self.index else ()))
        readers = [each for each in blocks for source in each.inputs if source.block == block.name]
        return readers[0] if len(readers) == 1 else None


@dataclass
class BlockDraft:
    """It starts as one task that reads every input whole. Each rule may improve on that."""

    plan: PlanDraft
    block: Block
    label: str
    """What its stages' names end with."""
    profile: Profile
    after: tuple[str, ...]
    """The stages that its first stages wait for."""
    numbering: tuple[str, ...] = ()
    """The stages that number its text ids, which its scan reads."""
    alone: bool = False
    """Whether it is so small that one task does all of it."""
    methods: Sequence[Method] = ()
    """The join methods that apply, the chosen one first."""
    distribution: Distribution = field(default_factory=Whole)
    scan: Scan | None = None
    top: Selection | None = None
    retries: int = 0
    """How many earlier plans of its join have run out of memory."""
    reads_index: bool = False
    """Whether its cells come from the cube's index, so that it scans no table."""

    @property
    def feeds_index(self) -> bool:
        """Whether its rows go to the cube's index, in place of being aggregated."""
        return self.plan.index is not None and any(
            each.name == self.block.name for each in self.plan.index.scans
        )

    @cached_property
    def builder(self) -> PipelineBuilder:
        """Of a grouping whose scan has been planned."""
        assert self.scan is not None
        plan, grouping = self.plan, self.block
        assert isinstance(grouping, Grouping)
        locality = locality_of(grouping, self.distribution, plan.statistics.tables)
        estimates = plan.statistics.estimates(grouping, self.scan.rows, self.profile)
        return PipelineBuilder(
            grouping, plan.options, plan.resources, estimates, locality, _shown_as(plan.query, grouping)
        )


def _shown_as(query: Query, grouping: Grouping) -> dict[str, int]:
    """Only the last block's columns have the user's names, and a sort passes on those of its grouping."""
    last = query.blocks[-1]
    shown = query.blocks[-2] if isinstance(last, Selection) and last.only_sorts else last
    positions = {f"d{index}": index for index in range(len(grouping.dimensions))}
    pairs = zip(query.columns, grouping.outputs, strict=False) if shown.name == grouping.name else ()
    return {column.name: positions[output.sql] for column, output in pairs if output.sql in positions}
