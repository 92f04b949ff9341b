"""Start a job that deletes rows."""

import json

from pydantic import Field

from cubemill.catalog import idempotency, tables
from cubemill.catalog.deletions import DeletionRow, Step
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.catalog.models import ExecutionState, TableRow
from cubemill.engine.record import Record
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.deletions.conditions import bind_condition
from cubemill.workers.scheduler import admission, lifecycle
from cubemill.workers.scheduler.requests import Binder

_FOLLOWED = (
    "The table follows a source, which still has these rows. They stay deleted here until the source "
    "rewrites a file that holds them. Delete them there too."
)


class DeleteRequest(Record):
    where: str = Field(pattern=r"\S", description="A condition in SQL, as it would follow WHERE.")
    erase: bool = Field(
        default=False,
        strict=True,
        description="Also remove the rows' bytes, and all that was derived from them. This rebuilds the "
        "table's cubes and layouts, and deletes the earlier jobs that read it.",
    )


def start_deletion(
    runtime: Runtime, name: str, request: DeleteRequest, binder: Binder, key: IdempotencyKey | None = None
) -> str:
    """Check the condition and queue the job. Return its id."""
    with runtime.catalog.read() as session:
        table = tables.get(session, name)
        bind_condition(session, table, request.where, binder)
    with runtime.change(durable=True) as change:
        admission.admit_job(change)
        warning = _FOLLOWED if tables.settings(table).follow else None
        job_id = queue(change, table, request, warning)
        idempotency.record(change.session, key, job_id)
    return job_id


def queue(change: Change, table: TableRow, request: DeleteRequest, warning: str | None = None) -> str:
    # An erasure's record must not say whose rows it erased.
    shown = request.model_dump(exclude={"where"} if request.erase else None)
    job = lifecycle.create(change, json.dumps({"delete": shown}))
    job.state = ExecutionState.QUEUED
    change.session.add(
        DeletionRow(
            job_id=job.id,
            table_id=table.id,
            table_name=table.name,
            condition=request.where,
            erase=request.erase,
            warning=warning,
            step=Step.REWRITING,
        )
    )
    return job.id
