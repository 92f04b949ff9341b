"""What the tasks of a stage do.

A grouping is a flow of streams. The scan feeds some of them; each is cut into buckets, and a step then turns
every bucket into finished cells or into further streams.
"""

from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.query.model import Cuboid
from cubemill.engine.record import Record

Step = Literal["roll_up", "members", "chain", "general", "rank", "requests", "pick", "merge"]


class Stream(Record):
    step: Step
    family: int
    """The position in the grouping's recipe of the family that it serves."""
    fields: tuple[int, ...]
    """Its cells' key, most significant first."""
    shard: tuple[int, ...] = ()
    """The fields that choose a cell's bucket."""
    buckets: int = 1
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
    into: int | None = None
    """The merge stream that completes its cells. With none, they are complete, and are written."""
    cost: float = 1
    """The work for each cell read, relative to other streams."""


class Feed(Record):
    """A stream that the scan sends a family's rows to."""

    stream: int
    members: Literal["all", "hot", "cold"] = "all"


class Flow(Record):
    streams: tuple[Stream, ...]
    """Known by their positions."""
    feeds: tuple[Feed, ...]
    hot: dict[int, tuple[int, ...]] = {}
    """By family, the partition hashes of members that have too many rows for one bucket."""
    bounds: dict[int, str] = {}
    """By family, the values that divide a quantile's ranges."""
    total: int | None = None
    """The stream that completes the grand total, which has its cell even when there are no rows."""


class BlockPlan(Record):
    driver: str | None
    """The input that is split among tasks. Every task reads the others whole."""
    flow: Flow | None
    """None for a selection."""
    writers: tuple[str, ...]
    """The stages that write its rows."""


class Tune(Record):
    kind: Literal["tune"] = "tune"
    block: str


class Group(Record):
    kind: Literal["group"] = "group"
    block: str
    scans: bool
    streams: tuple[int, ...]
    """The streams that it takes in, in order. A stage that scans takes them from itself, with no shuffle."""

    @property
    def alone(self) -> bool:
        """Whether one task does the whole grouping."""
        return self.scans and bool(self.streams)


class Select(Record):
    kind: Literal["select"] = "select"
    block: str


class Commit(Record):
    kind: Literal["commit"] = "commit"


Work = Annotated[Tune | Group | Select | Commit, Field(discriminator="kind")]
