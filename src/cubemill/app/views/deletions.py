"""What a job that deletes rows shows of itself."""

from typing import Literal

from pydantic import BaseModel, Field

from cubemill.catalog.deletions import DeletionRow
from cubemill.catalog.models import ExecutionState, JobRow


class Deletion(BaseModel):
    table: str
    erase: bool
    step: Literal["rewriting", "rebuilding", "purging", "clearing_caches"] | None = Field(
        description="Null unless the job is running. Only an erasure goes past `rewriting`."
    )
    version: int | None = Field(description="Of the table, once the rows have left it.")


def deletion_view(job: JobRow, row: DeletionRow) -> Deletion:
    step = row.step if job.state == ExecutionState.RUNNING else None
    return Deletion(table=row.table_name, erase=row.erase, step=step, version=row.version)
