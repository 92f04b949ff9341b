"""What a job does with a cube's index: it may build it, change it, merge parts of it, or only read it."""

from typing import Literal

from cubemill.engine.metadata.index import CubeIndex, DictionaryRun, Segment
from cubemill.engine.metadata.table_diff import TableChange
from cubemill.engine.query.conditions import CubeScan
from cubemill.engine.query.model import Grouping
from cubemill.engine.record import Record


class IndexPlan(Record):
    base: CubeIndex
    """The index that the job starts from."""
    whole: bool = False
    """Whether `base` is empty, so that the job chooses the dictionaries' partitions and the boundaries."""
    scans: tuple[Grouping, ...] = ()
    """Each gives rows to add. Its dimensions are the index's inputs, and then the tracked inputs' row ids."""
    dropped: tuple[Segment, ...] = ()
    """Segments that lost rows. The scans read the rest of their rows again."""
    removals: dict[str, TableChange] = {}
    """By input, a change whose removed rows are to be found among the rows that the segments keep."""
    merged_segments: tuple[Segment, ...] = ()
    merged_runs: dict[int, tuple[DictionaryRun, ...]] = {}
    gives: Literal["cuboids", "count", "slice", "nothing"]
    """Besides the index: the cuboids' cells, only their number, or the cells of `scan`."""
    scan: CubeScan | None = None
    written_cells: int | None = None
    """In all the segments of a whole build, once it has written them."""

    @property
    def cells(self) -> int | None:
        """About how many cells the resulting segments have, if that is known yet."""
        return self.written_cells if self.whole else sum(segment.cells for segment in self.base.segments)
