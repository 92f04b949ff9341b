"""The task protocol: what a worker is given, and what it hands back.

A task is a pure function from objects in the store to objects under its attempt's own prefixes.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import model_validator

from cubemill.engine.metadata.index import Draft, IndexEdit, PartFile
from cubemill.engine.metadata.layouts import UnitFile
from cubemill.engine.metadata.results import CellFile, Result
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.metadata.tables import TextCodes
from cubemill.engine.plan.plan import Plan
from cubemill.engine.plan.profile import Profile
from cubemill.engine.record import CheckedRecord, Record, stored_as


class Split(Record):
    """Some row groups of one Parquet file of an input. Files go by position, since a rerun changes keys."""

    file: int
    row_groups: tuple[int, ...]


class EncodedSplit(Record):
    split: Split
    codes: TextCodes


class Assignment(Record):
    """One task's share of its stage. It stays valid when a task upstream runs again."""

    splits: tuple[Split, ...] = ()
    buckets: dict[int, tuple[int, ...]] = {}
    """By operator, the shuffle buckets to read."""
    points: tuple[int, ...] = ()
    """The points of a join's grid, the ranges of a layout, or an index's drafts, segments or cuboids."""
    partitions: tuple[tuple[int, int], ...] = ()
    """Of dictionaries: each is a distinct key, and a partition's number."""
    sampled: tuple[str, ...] = ()
    """The inputs that a tune task samples."""
    rows: int | None = None
    """The rows that it is expected to read."""


class PhaseFigures(Record):
    """Counts from one phase of a batched cube. A message is one cell added to another."""

    local_messages: int
    remote_messages: int
    cells_out: int
    largest_key: int
    """The messages, of both kinds, under one value of the partition key."""

    def __add__(self, other: "PhaseFigures") -> "PhaseFigures":
        return PhaseFigures(
            local_messages=self.local_messages + other.local_messages,
            remote_messages=self.remote_messages + other.remote_messages,
            cells_out=self.cells_out + other.cells_out,
            largest_key=max(self.largest_key, other.largest_key),
        )


class OperatorMetrics(Record):
    """What one task's operators of one kind did."""

    block: str | None
    """The query block that they belong to, if any."""
    operator: str
    rows_in: int
    rows_out: int
    seconds: float
    """With the reading of their input, but without the time of the operators that they send to."""


class TaskOutput(CheckedRecord):
    rows_in: int = 0
    rows_out: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    operators: tuple[OperatorMetrics, ...] = ()
    shuffles: tuple[ShuffleFile, ...] = ()
    files: tuple[CellFile, ...] = ()
    cuboid_cells: dict[int, int] = {}
    cells: int = 0
    """The cells that it completed of its stage's grouping, before HAVING."""
    unit_files: tuple[UnitFile, ...] = ()
    determined: Annotated[dict[int, tuple[int, ...]], stored_as("fixed")] = {}
    """By aggregate class, the dimensions that had one value for each of this task's distinct keys."""
    phase: PhaseFigures | None = None
    encoded: tuple[EncodedSplit, ...] = ()
    drafts: tuple[Draft, ...] = ()
    codes: PartFile | None = None
    """The codes of every draft's or row group's values in the partitions that are `numbered`."""
    numbered: tuple[tuple[int, int], ...] = ()
    edit: IndexEdit | None = None
    """What the task changes in a cube's index."""
    profile: Profile | None = None
    """From a tune task, or from one that gave up. The job is then planned again."""
    result: Result | None = None
    """From the job's last task."""

    @model_validator(mode="before")
    @classmethod
    def _without_saved_state(cls, stored: Any) -> Any:
        """The tasks of a plan of format 1 also listed the files of a cube's saved state, as `runs`."""
        if isinstance(stored, dict) and "runs" in stored:
            return {name: value for name, value in stored.items() if name != "runs"}
        return stored

    @property
    def keys(self) -> set[str]:
        """Every object that the task wrote."""
        parts = [file for file in (self.codes, *(draft.file for draft in self.drafts)) if file]
        parts += [each.codes.file for each in self.encoded]
        written = {
            file.key for files in (self.shuffles, self.files, self.unit_files, parts) for file in files
        }
        return written | self.edit.keys if self.edit else written


Outputs = Mapping[str, Sequence[TaskOutput]]
"""By stage name, the output of each task's successful attempt, in task order."""


class Task(Record):
    plan: Plan
    stage: str
    assignment: Assignment
    inputs: dict[str, tuple[TaskOutput, ...]]
    """The outputs of the stages that this one comes after."""
    scratch: str
    """This attempt's prefix, ending in a slash, for objects that only later stages read."""
    keep: str
    """This attempt's prefix for objects that may become part of the result."""


def gave_up(outputs: Sequence[TaskOutput]) -> Profile | None:
    """What the first of a stage's tasks to give up saw, if any did."""
    return next((each.profile for each in outputs if each.profile and each.profile.gave_up), None)
