"""A cube's saved state: partial aggregates that are kept so that a refresh scans only what changed.

A build keeps the shuffle files of its scan as the base. Each refresh adds delta files for the rows that came
or went, and merges them with the base to get the new cells.
"""

from typing import Literal

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.record import Record

SAVED_STATE_FORMAT = 1
"""Covers the aggregates' states and the partition hash. A cube with another version is rebuilt."""


class StateFile(Record):
    """One shuffle file of a cube's saved state."""

    file: ShuffleFile
    kind: Literal["base", "delta", "totals"]
    """`totals` are a distinct or two-level measure's results over all entities.

    Each refresh replaces them.
    """
    negative: bool = False
    """Whether it may hold retractions, which subtract removed rows from other files."""
    batches: tuple[str, ...] = ()
    """If states cannot be retracted, as for `max`: the keys of the tracked table's batches that fed it."""

    @property
    def rows(self) -> int:
        return sum(rows for blocks in self.file.blocks.values() for _, rows, _, _ in blocks)


class SavedState(Record):
    format: int = SAVED_STATE_FORMAT
    block: str
    """The name of the query block that the state belongs to."""
    tracked: str | None
    """The table that `StateFile.batches` refers to, if any."""
    runs: tuple[StateFile, ...]
    """The state files."""
    refreshes: int = 0
    """The number of refreshes since the files were last merged into a new base."""
    cells: int
    """The number of cells in this version of the cube."""
    largest_bucket: int
    """The rows of the largest bucket when the cube was last built."""

    @property
    def keys(self) -> set[str]:
        return {each.file.key for each in self.runs}


class Reuse(Record):
    """What a cube's job takes over from the version before it."""

    reason: str | None = None
    """Why it takes nothing, and rebuilds."""
    rows_added: int = 0
    rows_removed: int = 0
    rows_read: int
    cells_reused: int = 0
    reused: tuple[str, ...] = ()
    recomputed: tuple[str, ...] = ()
