"""The choices that a request may force on the planner, and the server's limits on a job."""

import math
from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.record import Record

MAX_TASKS = 4096
FEWER_CELLS = "Set `max_dimensions`, list fewer grouping sets, or add a threshold like HAVING count(*) >= 50."
_LEAST_TASK_ROWS = 1 << 17
_CHUNKS_PER_TASK = 64


class Options(Record):
    """Choices that overrule the planner. None of them changes a result."""

    partitions: int | None = Field(default=None, ge=1, le=MAX_TASKS, description="Tasks for each stage.")
    join: Literal["broadcast", "mesh", "one_phase", "sequential"] | None = Field(
        default=None, description="How tables are joined."
    )
    pivot: int | None = Field(
        default=None, ge=0, description="How many levels the first shuffle is partitioned by."
    )
    rollup: Literal["one_round", "chained"] | None = Field(
        default=None, description="Whether a ROLLUP's coarse levels come from the scan or from a later round."
    )
    phases: Annotated[int, Field(ge=1, le=63)] | tuple[tuple[str, ...], ...] | None = Field(
        default=None, description="Compute a batched cube: the number of phases, or each one's dimensions."
    )
    balance: Literal["hash", "greedy"] | None = Field(
        default=None, description="How buckets go to reducers. `greedy`, the default, also splits hot keys."
    )
    holistic: Literal["chains", "select"] | None = Field(default=None, description="How quantiles are found.")
    refresh: Literal["incremental", "full"] | None = Field(
        default=None,
        description="For a cube. `full` always rebuilds; `incremental` rebuilds only when nothing "
        "else is right.",
    )
    index: bool | None = Field(
        default=None,
        description="For a cube. `false` leaves out the index: other slices than those of the stored cuboids "
        "then read the rows, and each refresh rebuilds.",
    )
    route: bool | None = Field(
        default=None,
        description="`false` keeps a job or a query off the cubes, as does any option that shapes the plan.",
    )

    @property
    def shapes_the_lattice(self) -> bool:
        """Whether it names a method for computing cuboids from rows."""
        join = None if self.join == "broadcast" else self.join
        return any(each is not None for each in (self.holistic, self.pivot, self.rollup, self.phases, join))

    @property
    def routes(self) -> bool:
        """Whether a cube may answer. It may not if the request asks for any particular plan."""
        return self.route is not False and self.model_copy(update={"route": None}) == Options()

    @property
    def shapes_the_plan(self) -> bool:
        """Whether it asks for something that a plan of one task could not show."""
        return self.shapes_the_lattice or (self.partitions or 1) > 1


class Resources(Record):
    workers: int = Field(ge=1)
    """Tasks that can run at once."""
    task_memory: int = Field(ge=1)
    """Bytes that one task may use."""
    max_cells: int = Field(default=2_000_000_000, ge=1)
    """The most cells that a grouping may have."""

    def tasks_for(self, rows: float, work: float | None = None) -> int:
        """A multiple of the workers, or fewer tasks if each would be too small. `work` is in rows too."""
        worthwhile = int((work or rows) // _LEAST_TASK_ROWS)
        if worthwhile < self.workers:
            return max(1, worthwhile)
        per_wave = self.workers * _CHUNKS_PER_TASK * max(self.chunk_rows, _LEAST_TASK_ROWS)
        return min(max(1, math.ceil(rows / per_wave)) * self.workers, MAX_TASKS)

    def morsel_rows(self, columns: int) -> int:
        """DuckDB builds its hash tables again for every morsel, so a broadcast join's morsels are large."""
        return max(self.chunk_rows, self.buffer_bytes // (12 * columns + 4))

    @property
    def chunk_rows(self) -> int:
        """Cells that a task works on at once: few enough to stay near the cache and far within memory."""
        # A power of two, as row groups often are, so that reading them leaves no remainders.
        return 1 << max(4, min(19, round(math.log2(self.task_memory)) - 11))

    @property
    def segment_rows(self) -> int:
        """The most source rows in a segment of a cube's index."""
        return 4 * self.chunk_rows

    @property
    def partition_values(self) -> int:
        """The values that a partition of a dictionary is sized for."""
        return 8 * self.chunk_rows

    @property
    def buffer_bytes(self) -> int:
        """What a task may gather before passing it on. Merging needs about three times as much again."""
        return self.task_memory // 8

    @property
    def sql_memory(self) -> int:
        """DuckDB's share, and the most that a broadcast input may take. DuckDB needs 64 MB to work."""
        return max(self.task_memory // 2, 64 << 20)
