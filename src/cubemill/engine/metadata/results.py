"""The description of a finished job's result, whose files are in the store."""

from cubemill.engine.metadata.index import CubeIndex, IndexEdit
from cubemill.engine.metadata.layouts import Layout, LayoutSpec
from cubemill.engine.metadata.saved_state import SavedState
from cubemill.engine.metadata.tables import Column
from cubemill.engine.record import Record

SERVED = "served"
"""A boolean column of a cube's files. It is false in the cells that HAVING drops, which are stored too."""
CELL_BLOCK_BYTES = 1 << 18


class CellFile(Record):
    """One Parquet file. A column may be stored narrower than its declared type."""

    key: str
    bytes: int
    row_groups: tuple[int, ...]
    """The result's rows in each row group, not counting cells whose `served` is false."""
    cuboids: dict[int, tuple[int, ...]] = {}
    """In a cube's file: the row groups that hold each grouping id."""
    checksums: str | None = None
    """In a cube's file: 8 bytes for each block, in base64. Result format 1 had none."""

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


class KeyFinding(Record):
    """What a job saw of the key of a join that could repeat the rows under a measure."""

    is_unique: bool = False
    joined: str | None = None
    """A repeated key that some row joins, in words."""


class Result(Record):
    format: int = 2
    """Format 2 adds the index, and the checksums of a cube's files."""
    rows: Rows
    cells: Rows | None = None
    """For a cube, the files of its grouping, which also hold every dimension, `g`, and merge state."""
    cuboid_cells: dict[int, int] = {}
    """For a cube, the number of cells under each grouping id."""
    pruned: bool = False
    """For a cube, whether cells that fail HAVING may be missing."""
    saved: SavedState | None = None
    """Only a cube whose plan had format 1 has any."""
    index: CubeIndex | None = None
    """A cube's index, if the job built it whole."""
    edit: IndexEdit | None = None
    """What the job changes in a cube's index, if it started from one."""
    more_rows: int | None = None
    """For a refresh that computed no cuboids, how many rows the cube's result gains. It may be negative."""
    layout: Layout | None = None
    """The layout that the job built, if it was such a job. It then has no rows."""
    determined_dimensions: dict[str, dict[int, tuple[int, ...]]] = {}
    """By block and aggregate class, the dimensions that had one value for each distinct key."""
    wanted_layouts: dict[str, LayoutSpec] = {}
    """Layout advice, by table. Only jobs with a plan of format 1 stored it; it is now worked out later."""
    warnings: tuple[str, ...] = ()
    key_findings: dict[str, KeyFinding] = {}

    @property
    def keys(self) -> set[str]:
        """Every object that the result needs."""
        files = {file.key for rows in (self.rows, self.cells) if rows for file in rows.files}
        files.update(self.index.files if self.index else (), self.edit.keys if self.edit else ())
        return files.union(*(part.keys for part in (self.layout, self.saved) if part))
