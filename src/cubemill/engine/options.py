"""What a request may overrule, and what the operator allows."""

import math
from typing import Literal

from pydantic import Field

from cubemill.engine.record import Record

MAX_TASKS = 4096
_LEAST_TASK_ROWS = 1 << 17
_CHUNKS_PER_TASK = 64


class Options(Record):
    """Choices that overrule the planner. None of them changes a result."""

    partitions: int | None = Field(default=None, ge=1, le=MAX_TASKS, description="Tasks for each stage.")
    join: Literal["broadcast", "mesh", "one_phase", "sequential"] | None = Field(
        default=None, description="How tables are joined."
    )
    holistic: Literal["chains", "select"] | None = Field(default=None, description="How quantiles are found.")


class Resources(Record):
    workers: int = Field(ge=1)
    """Tasks that can run at once."""
    task_memory: int = Field(ge=1)
    """Bytes that one task may use."""

    def tasks_for(self, rows: float, work: float | None = None) -> int:
        """Whole rounds of the workers, but no task too small to pay its way. `work` is in rows too."""
        worthwhile = int((work or rows) // _LEAST_TASK_ROWS)
        if worthwhile < self.workers:
            return max(1, worthwhile)
        per_round = self.workers * _CHUNKS_PER_TASK * max(self.chunk_rows, _LEAST_TASK_ROWS)
        return min(max(1, math.ceil(rows / per_round)) * self.workers, MAX_TASKS)

    def round_rows(self, columns: int) -> int:
        """DuckDB builds its hash tables afresh in every round, so a broadcast join's rounds are long."""
        return max(self.chunk_rows, self.buffer_bytes // (12 * columns + 4))

    @property
    def chunk_rows(self) -> int:
        """Cells that a task works on at once: few enough to stay near the cache, and far within its memory."""
        return max(16, min(1 << 19, self.task_memory >> 11))

    @property
    def buffer_bytes(self) -> int:
        """What a task may gather before passing it on. Merging needs about three times as much again."""
        return self.task_memory // 8

    @property
    def sql_memory(self) -> int:
        """DuckDB's share, and the most that broadcast inputs may take. DuckDB cannot work in less than 64 MB."""
        return max(self.task_memory // 2, 64 << 20)
