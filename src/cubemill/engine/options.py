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
    join: Literal["broadcast"] | None = Field(default=None, description="How tables are joined.")
    holistic: Literal["chains", "select"] | None = Field(default=None, description="How quantiles are found.")


class Resources(Record):
    workers: int = Field(ge=1)
    """Tasks that can run at once."""
    task_memory: int = Field(ge=1)
    """Bytes that one task may use."""

    def tasks_for(self, work: float) -> int:
        """Tasks for so many rows' worth of work: whole rounds of the workers, and none too small to pay its way."""
        if work < self.workers * _LEAST_TASK_ROWS:
            return max(1, int(work // _LEAST_TASK_ROWS))
        rounds = math.ceil(work / (self.workers * _CHUNKS_PER_TASK * max(self.chunk_rows, _LEAST_TASK_ROWS)))
        return min(rounds * self.workers, MAX_TASKS)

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
