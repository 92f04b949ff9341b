"""What a finished job leaves in the store."""

from cubemill.engine.metadata.layouts import Layout, LayoutSpec
from cubemill.engine.metadata.saved_state import SavedState
from cubemill.engine.metadata.tables import Column
from cubemill.engine.record import Record

SERVED = "served"
"""A cube keeps the cells that HAVING drops, with false in this column."""


class CellFile(Record):
    """One Parquet file. A column may be stored narrower than its declared type."""

    key: str
    bytes: int
    row_groups: tuple[int, ...]
    """Rows of the result in each row group, so not counting cells that are kept but not served."""
    cuboids: dict[int, tuple[int, ...]] = {}
    """In a cube's file: the row groups that hold each grouping id."""

    @property
    def rows(self) -> int:
        return sum(self.row_groups)


class Rows(Record):
    """Files whose rows, in order, make up a table."""

    columns: tuple[Column, ...]
    stored_as: tuple[str, ...]
    """The name in the files of each column."""
    files: tuple[CellFile, ...]

    @property
    def count(self) -> int:
        return sum(file.rows for file in self.files)


class Result(Record):
    format: int = 1
    rows: Rows
    cells: Rows | None = None
    """For a cube, the files of its grouping, which also hold every dimension, `g`, and merge state."""
    cuboid_cells: dict[int, int] = {}
    """For a cube, the number of cells under each grouping id."""
    pruned: bool = False
    """For a cube, whether cells that fail HAVING may be missing."""
    saved: SavedState | None = None
    """For a cube, what its next refresh starts from. Some of the runs may be earlier jobs'."""
    layout: Layout | None = None
    """What a job that lays out a table made. Such a job has no rows."""
    wanted_layouts: dict[str, LayoutSpec] = {}
    """By table, a layout that would have spared this job a shuffle."""

    @property
    def keys(self) -> set[str]:
        """Every object that the result needs."""
        files = {file.key for rows in (self.rows, self.cells) if rows for file in rows.files}
        return files.union(*(part.keys for part in (self.layout, self.saved) if part))
