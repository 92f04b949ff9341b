"""Runs: the cells that a cube's scan sent to its streams, kept so that a refresh scans only what changed."""

from typing import Literal

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.record import Record

SAVED_STATE_FORMAT = 1
"""Covers the runs' states and the hash that cut them into buckets. A cube with another is rebuilt."""


class StateFile(Record):
    file: ShuffleFile
    kind: Literal["base", "delta", "totals"]
    """Totals are what a distinct or two-level measure found across members, and are replaced every time."""
    negative: bool = False
    """Whether it may take rows away from other runs."""
    batches: tuple[str, ...] = ()
    """Where states cannot be subtracted: the keys of the tracked table's batches that it may hold rows of."""

    @property
    def rows(self) -> int:
        return sum(rows for blocks in self.file.blocks.values() for _, rows, _, _ in blocks)


class SavedState(Record):
    format: int = SAVED_STATE_FORMAT
    block: str
    tracked: str | None
    """The table whose batches the runs name, if they do."""
    runs: tuple[StateFile, ...]
    refreshes: int = 0
    """Since the last checkpoint."""
    cells: int
    """Of the version."""
    largest_bucket: int
    """In rows, when the cube was last built."""

    @property
    def keys(self) -> set[str]:
        return {run.file.key for run in self.runs}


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
