"""What a request may overrule, and what the operator allows."""

from typing import Literal

from pydantic import Field

from cubemill.engine.record import Record


class Options(Record):
    """Choices that overrule the planner. None of them changes a result."""

    partitions: int | None = Field(default=None, ge=1, le=4096, description="Tasks for each stage.")
    join: Literal["broadcast"] | None = Field(default=None, description="How tables are joined.")
    holistic: Literal["chains", "select"] | None = Field(default=None, description="How quantiles are found.")


class Resources(Record):
    workers: int = Field(ge=1)
    """Tasks that can run at once."""
    task_memory: int = Field(ge=1)
    """Bytes that one task may use."""
