"""What the tasks of a stage do: a record for each kind of stage, and the plan of each block."""

from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.metadata.layouts import LayoutSpec
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.distribution import Distribution
from cubemill.engine.plan.pipeline import Pipeline
from cubemill.engine.query.model import Block, Input, Selection
from cubemill.engine.record import CheckedRecord, stored_as


class BlockPlan(CheckedRecord):
    """How one block of the query is computed: how its inputs reach tasks, and how it aggregates them."""

    block: Block
    """The query's block, or what it became when some of its joins were moved to earlier blocks."""
    distribution: Annotated[Distribution, stored_as("reading")]
    mesh: bool = False
    """Whether its two inputs are joined by the mesh join."""
    pipeline: Annotated[Pipeline | None, stored_as("flow")] = None
    """None for a block that does not aggregate."""
    top: Selection | None = None
    """The ORDER BY with a LIMIT that reads it, for which only each task's first cells need be kept."""
    writers: tuple[str, ...]
    """The stages that write its rows."""


class Tune(CheckedRecord):
    """Sample a block's inputs, so that the planner can revise the stages that follow."""

    kind: Literal["tune"] = "tune"
    block: str
    inputs: tuple[str, ...]
    """Those to sample."""
    joined: str | None = None
    """The one whose sample also goes through the joins, for expressions that need several inputs."""


class CheckKeys(CheckedRecord):
    """Look for repeated values of the keys that declared relationships say are unique."""

    kind: Literal["check_keys"] = "check_keys"


class EncodeText(CheckedRecord):
    """Dictionary-encode an input's text ids, in the batches whose load did not."""

    kind: Literal["encode_text"] = "encode_text"
    source: Input
    columns: tuple[Column, ...]


class NumberText(CheckedRecord):
    """Number the values in the dictionaries of an input's row groups, a hash partition at a time."""

    kind: Literal["number_text"] = "number_text"
    source: Input
    columns: tuple[Column, ...]
    partitions: int


class Partition(CheckedRecord):
    """Shuffle one input of a join by its join keys."""

    kind: Literal["partition"] = "partition"
    block: str
    input: str


class RunPipeline(CheckedRecord):
    """Run a part of a grouping's pipeline: its scan, some of its operators, or both."""

    kind: Literal["group"] = "group"
    block: str
    scans: bool
    operators: Annotated[tuple[int, ...], stored_as("streams")]
    """By position, in the order to run them. In a stage that scans, they get their cells with no shuffle."""
    alone: bool = False
    """Whether one task does the whole grouping. Otherwise a scan runs its operators after every morsel."""


class Select(CheckedRecord):
    """Compute a block that does not aggregate."""

    kind: Literal["select"] = "select"
    block: str


class TotalMembers(CheckedRecord):
    """Compute the members' totals for an experiment report, a partition of the members at a time."""

    kind: Literal["total_members"] = "total_members"
    block: str


class RunWhole(CheckedRecord):
    """Compute some blocks in one task, in DuckDB, and store the rows of the last."""

    kind: Literal["whole"] = "whole"
    block: str
    blocks: tuple[str, ...]
    """In order, ending with `block`."""


class LayoutUpdate(CheckedRecord):
    """Changes the layout that the plan's table has, and keeps its index.

    That table has only the added rows.
    """

    delta: int
    """The number of the delta to write. It takes in any that have this number or a later one."""
    removed: TableChange | None = None
    """The rest of the change."""


class LayOut(CheckedRecord):
    """One of the four stages that range-partition a table into the units of a layout."""

    kind: Literal["lay_out"] = "lay_out"
    step: Literal["sample", "shuffle", "cut", "commit"]
    table: str
    spec: LayoutSpec
    like: str | None
    """The index to use: that of the layout to be co-partitioned with, or to be updated."""
    bounds: str = ""
    """The keys that divide the shuffle's ranges. In the sample's step, those that are known without it."""
    update: LayoutUpdate | None = None


class IndexRows(CheckedRecord):
    """Scan one of the index's blocks into drafts, or straight into segments if they need no codes."""

    kind: Literal["index_rows"] = "index_rows"
    block: str
    alone: bool
    """Whether one task scans all the rows. It then numbers their keys and writes the segments too."""


class NumberKeys(CheckedRecord):
    """Give codes to the drafts' distinct values, a partition of a dictionary at a time."""

    kind: Literal["number_keys"] = "number_keys"


class WriteSegments(CheckedRecord):
    """Write each draft as a segment."""

    kind: Literal["write_segments"] = "write_segments"


class RemoveRows(CheckedRecord):
    """Mask the index's cells that held removed rows, and write their other rows as a new segment."""

    kind: Literal["remove_rows"] = "remove_rows"


class MergeIndex(CheckedRecord):
    """Merge small segments, and small runs of dictionaries."""

    kind: Literal["merge_index"] = "merge_index"


class ReadIndex(CheckedRecord):
    """Compute the cuboids of the query's last grouping from the index."""

    kind: Literal["read_index"] = "read_index"
    shares: int
    """Into how many parts each cuboid's groups are divided by their hashes."""


class ReadCubes(CheckedRecord):
    """Answer the whole query from cubes."""

    kind: Literal["read_cubes"] = "read_cubes"
    manifests: dict[str, str]
    """By cube, as JSON."""


class Abandoned(CheckedRecord):
    """Nothing. It stands for a stage that was released before its block was planned again."""

    kind: Literal["abandoned"] = "abandoned"


class Commit(CheckedRecord):
    """Gather the files that the job's tasks wrote into its result."""

    kind: Literal["commit"] = "commit"


Work = Annotated[
    Tune
    | CheckKeys
    | EncodeText
    | NumberText
    | Partition
    | RunPipeline
    | Select
    | TotalMembers
    | RunWhole
    | LayOut
    | IndexRows
    | NumberKeys
    | WriteSegments
    | RemoveRows
    | MergeIndex
    | ReadIndex
    | ReadCubes
    | Abandoned
    | Commit,
    Field(discriminator="kind"),
]
