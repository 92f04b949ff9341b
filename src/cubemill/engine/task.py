"""The task protocol: what a worker is given, and what it hands back.

A task is a pure function from objects in the store to objects under its attempt's own prefixes.
"""

from collections.abc import Mapping, Sequence

from cubemill.engine.layouts import UnitFile
from cubemill.engine.plan import Plan
from cubemill.engine.profile import Profile
from cubemill.engine.record import Record
from cubemill.engine.results import CellFile, Result
from cubemill.engine.storage.shuffle import ShuffleFile


class Split(Record):
    """Some row groups of one Parquet file of an input. Files go by position, since a rerun changes keys."""

    file: int
    row_groups: tuple[int, ...]


class Assignment(Record):
    """One task's share of its stage. It stays valid when a task upstream runs again."""

    splits: tuple[Split, ...] = ()
    buckets: dict[int, tuple[int, ...]] = {}
    """By stream, the shuffle buckets to read."""
    points: tuple[int, ...] = ()
    """The points of a join's grid, or the ranges of a layout."""
    sampled: tuple[str, ...] = ()
    """The inputs that a tune task samples."""


class TaskOutput(Record):
    rows_in: int = 0
    rows_out: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    shuffles: tuple[ShuffleFile, ...] = ()
    files: tuple[CellFile, ...] = ()
    cuboid_cells: dict[int, int] = {}
    unit_files: tuple[UnitFile, ...] = ()
    fixed: dict[int, tuple[int, ...]] = {}
    """By family, the dimensions in which none of this task's members varied."""
    profile: Profile | None = None
    """From a tune task."""
    result: Result | None = None
    """From the commit task."""

    @property
    def keys(self) -> set[str]:
        """Every object that the task wrote."""
        return {file.key for files in (self.shuffles, self.files, self.unit_files) for file in files}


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
