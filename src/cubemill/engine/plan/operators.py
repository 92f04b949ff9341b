"""What the tasks of a stage do.

A grouping is a flow of streams. The scan feeds some of them; each is cut into buckets, and a step then turns
every bucket into finished cells or into further streams.
"""

from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.plan.distribution import Reading, Splits
from cubemill.engine.query.model import Block, Cuboid, Selection, Threshold
from cubemill.engine.record import Record

Step = Literal[
    "roll_up", "phase", "members", "totals", "chain", "general", "rank", "requests", "pick", "merge"
]


class Phase(Record):
    kept: tuple[Cuboid, ...]
    """Each choice of the group's dimensions to keep."""
    labels: tuple[tuple[int, ...], ...]
    """For each choice and each label that comes in, the label that goes out; -1 if no cuboid needs it."""


class Stream(Record):
    step: Step
    family: int
    """The position in the grouping's recipe of the family that it serves."""
    fields: tuple[int, ...]
    """Its cells' key, most significant first."""
    shard: tuple[int, ...] = ()
    """The fields that choose a cell's bucket."""
    buckets: int = 1
    local: bool = False
    """Whether each round of the scan is already a whole bucket, so that nothing need be shuffled."""
    combine: bool = True
    """Whether senders merge equal keys first."""
    cuboids: tuple[Cuboid, ...] = ()
    """Those that the step computes."""
    then: tuple[int, ...] = ()
    """The streams that take the cuboids which this one's buckets cannot complete."""
    requests: int | None = None
    """Where a rank step sends the ranks that it wants picked."""
    paired: int | None = None
    """A stream with the same buckets, which is read beside this one."""
    phase: Phase | None = None
    threshold: Threshold | None = None
    """Cells that cannot reach it may be left out."""
    partial: bool = False
    """Whether its buckets hold only parts of its cuboids' cells."""
    into: int | None = None
    """The merge stream that completes its cells. With none, they are complete, and are written."""
    cost: float = 1
    """The work for each cell read, relative to other streams."""
    saved: bool = False
    """Whether what the scan sends it is kept, as runs of the cube."""


class Feed(Record):
    """A stream that the scan sends a family's rows to."""

    stream: int
    keys: Literal["all", "hot", "cold"] = "all"


class HotKeys(Record):
    """Keys that have too many rows for one bucket, and so take a route of their own."""

    fields: tuple[int, ...]
    hashes: tuple[int, ...]


class Flow(Record):
    streams: tuple[Stream, ...]
    """Known by their positions."""
    feeds: tuple[Feed, ...]
    hot: dict[int, HotKeys] = {}
    """By family."""
    bounds: dict[int, str] = {}
    """By family, the values that divide a quantile's ranges."""
    total: int | None = None
    """The stream that completes the grand total, which has its cell even when there are no rows."""


class BlockPlan(Record):
    block: Block
    """The query's block, or what it became when some of its joins were moved to earlier blocks."""
    reading: Reading
    mesh: bool = False
    """Whether our own kernel joins its two inputs, rather than DuckDB."""
    flow: Flow | None = None
    """None for a selection."""
    top: Selection | None = None
    """The ORDER BY with a LIMIT that reads it, for which only each task's first cells need be kept."""
    writers: tuple[str, ...]
    """The stages that write its rows."""
    negative: bool = False
    """Whether its rows are ones that a refresh takes away."""
    tracked: str | None = None
    """The table whose batches its runs name."""

    @property
    def splits_tracked_table(self) -> bool:
        driver = self.block.input(self.reading.driver) if isinstance(self.reading, Splits) else None
        return self.tracked is not None and driver is not None and driver.table == self.tracked

    @property
    def saves(self) -> bool:
        return self.flow is not None and any(stream.saved for stream in self.flow.streams)


class Tune(Record):
    kind: Literal["tune"] = "tune"
    block: str
    inputs: tuple[str, ...]
    """Those to sample."""
    joined: str | None = None
    """The one whose sample also goes through the joins, for expressions that need several inputs."""


class Partition(Record):
    """Shuffle one input of a join to its grid."""

    kind: Literal["partition"] = "partition"
    block: str
    input: str


class Group(Record):
    kind: Literal["group"] = "group"
    block: str
    scans: bool
    streams: tuple[int, ...]
    """The streams that it takes in, in order. A stage that scans takes them from itself, with no shuffle."""
    alone: bool = False
    """Whether one task does the whole grouping. Otherwise a scan takes in its streams after every round."""


class Compact(Record):
    """Merge some of a cube's runs."""

    kind: Literal["compact"] = "compact"
    block: str
    makes: Literal["base", "delta"]


class Select(Record):
    kind: Literal["select"] = "select"
    block: str


class LayOut(Record):
    """One of the stages that cut a table into units."""

    kind: Literal["lay_out"] = "lay_out"
    step: Literal["sample", "shuffle", "cut", "commit"]
    table: str
    spec: LayoutSpec
    like: str | None
    """The index to follow."""
    bounds: str = ""
    """The keys that divide the shuffle's ranges."""


class Commit(Record):
    kind: Literal["commit"] = "commit"


Work = Annotated[Tune | Partition | Group | Compact | Select | LayOut | Commit, Field(discriminator="kind")]
