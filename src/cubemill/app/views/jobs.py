"""Jobs, their stages and their attempts."""

import json
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from cubemill.app.views.deletions import Deletion, deletion_view
from cubemill.catalog import jobs
from cubemill.catalog.deletions import DeletionRow
from cubemill.catalog.jobs import StageTotals
from cubemill.catalog.models import (
    AttemptRow,
    CubeRow,
    ExecutionState,
    JobRow,
    Purpose,
    StageRow,
    TableRow,
    now,
)
from cubemill.service.service import Service
from cubemill.workers.scheduler.outline import HotKey, JobOutline, Outline, PlannedStage, Reuse, StageKind

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]
JobKind = Literal["query", "cube", "experiment", "slice", "layout", "delete"]


class Phase(BaseModel):
    """One phase of a batched cube. A message is one cell's contribution to another."""

    rows_in: int
    rows_out: int
    blow_up: float = Field(description="Rows out over rows in.")
    local_messages: int = Field(description="Those that stayed inside a task.")
    remote_messages: int = Field(description="Those that came through the shuffle.")
    largest_key_share: float = Field(description="The share of all messages that fell under one shard key.")


class Stage(BaseModel):
    name: str
    kind: StageKind
    state: Literal["waiting", "running", "succeeded", "stopped"] = Field(
        description="`stopped` if the job failed or was cancelled before the stage had succeeded."
    )
    tasks: int
    tasks_succeeded: int
    seconds: float | None = Field(description="From the stage's release to its end, or to now.")
    rows_in: int
    rows_out: int
    bytes_in: int
    bytes_out: int
    peak_memory: int = Field(description="The largest of its tasks', in bytes.")
    skew: float | None = Field(description="The largest task's input rows over the mean.")
    hot_keys: list[HotKey]
    phase: Phase | None


class Job(BaseModel):
    id: str
    kind: JobKind = Field(
        description="What it is run for. A slice has a job only if no server can answer it."
    )
    request: dict[str, Any] | None = Field(
        description="As it was sent. Null for a slice, a layout or maintenance. An erasure's lacks `where`."
    )
    state: JobState
    progress: float = Field(description="The share of tasks that have succeeded.")
    error: str | None
    warnings: list[str] = Field(
        description="Each names a join that repeated rows, and the measures that counted them again, "
        "or a source that deleted rows may come back from."
    )
    rows: int | None = Field(description="Of the result, or those that were deleted.")
    cube: str | None
    refresh: Literal["full", "incremental"] | None = Field(
        description="How a cube's job brings it up to date. It reads `full` until the job is planned."
    )
    maintenance: Literal["merge", "index", "cuboids"] | None = Field(
        description="Set on a cube's job that makes no new version: what it merges or computes for "
        "the current one."
    )
    reuse: Reuse | None = Field(description="What it takes over from the cube's last version, if it has one.")
    layout_of: str | None = Field(description="The table that the job lays out.")
    deletion: Deletion | None = Field(description="Set on a job that deletes rows.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None = Field(description="When the result stops being served.")
    plan: Outline | None = Field(description="Null while a cube's job waits for the one before it.")
    stages: list[Stage]


class Operator(BaseModel):
    """What a task's operators of one kind did. Operators' names may change between releases."""

    block: str | None = Field(description="The block of the query that they belong to, if any.")
    operator: str
    rows_in: int
    rows_out: int
    seconds: float = Field(description="Without the time of the operators that they send rows to.")


class Attempt(BaseModel):
    stage: str
    task: int
    attempt: int
    state: Literal["running", "succeeded", "failed", "cancelled", "lost", "superseded"]
    worker: str = Field(description="The worker's name, a colon, and the id of the process.")
    started_at: datetime
    seconds: float
    predicted_rows: int | None = Field(description="The rows that the task was expected to read.")
    rows_in: int | None
    rows_out: int | None
    bytes_in: int | None
    bytes_out: int | None
    peak_memory: int | None = Field(description="The most bytes that the process held during the attempt.")
    operators: list[Operator] = Field(description="Empty unless the attempt succeeded.")
    error: str | None


def read_job(service: Service, job_id: str) -> Job:
    with service.runtime.catalog.read() as session:
        return job_view(session, jobs.get(session, job_id))


def job_view(session: Session, job: JobRow) -> Job:
    plan = parse_outline(job.outline) if job.outline else None
    released, totals = jobs.stages(session, job.id), jobs.stage_totals(session, job.id)
    stages = [
        _stage_view(job, stage, released.get(stage.name), totals.get(stage.name, StageTotals()))
        for stage in (plan.stages if plan else ())
    ]
    done, tasks = sum(stage.tasks_succeeded for stage in stages), sum(stage.tasks for stage in stages)
    is_maintenance = job.purpose not in (None, Purpose.SLICE)
    cube_id = job.serves_cube_id if is_maintenance else job.cube_id
    cube = session.get(CubeRow, cube_id) if cube_id else None
    laid_out = session.get(TableRow, job.table_id) if job.table_id else None
    kind, request = ("cube", None) if is_maintenance else _purpose(job)
    deletion = session.get(DeletionRow, job.id) if kind == "delete" else None
    return Job(
        id=job.id,
        kind=kind,
        request=request,
        state=ExecutionState.QUEUED.value if job.state == ExecutionState.PENDING else job.state.value,
        progress=1.0 if job.state == ExecutionState.SUCCEEDED else done / max(tasks, 1),
        error=job.error,
        warnings=list(plan.warnings) if plan else [deletion.warning] if deletion and deletion.warning else [],
        rows=job.rows,
        cube=cube and cube.name,
        refresh=job.refresh,
        maintenance=job.purpose if is_maintenance else None,
        reuse=plan and plan.reuse,
        layout_of=laid_out and laid_out.name,
        deletion=deletion and deletion_view(job, deletion),
        created_at=job.created_at,
        started_at=job.started_at,
        finished_at=job.finished_at,
        expires_at=job.expires_at,
        plan=plan,
        stages=stages,
    )


def attempt_view(attempt: AttemptRow) -> Attempt:
    return Attempt(
        stage=attempt.stage,
        task=attempt.task,
        attempt=attempt.number,
        state=attempt.state.value,
        worker=f"{attempt.worker_name}:{attempt.process}",
        started_at=attempt.started_at,
        seconds=(now() - attempt.started_at).total_seconds() if attempt.seconds is None else attempt.seconds,
        predicted_rows=attempt.predicted_rows,
        rows_in=attempt.rows_in,
        rows_out=attempt.rows_out,
        bytes_in=attempt.bytes_in,
        bytes_out=attempt.bytes_out,
        peak_memory=attempt.peak_memory,
        operators=json.loads(attempt.operators or "[]"),
        error=attempt.error,
    )


def _purpose(job: JobRow) -> tuple[JobKind, dict[str, Any] | None]:
    if job.request is None:
        return "layout" if job.table_id else "slice", None
    request = json.loads(job.request)
    if "experiment" in request:
        return "experiment", request["experiment"]
    if "delete" in request:
        return "delete", request["delete"]
    return "cube" if job.cube_id or job.refresh else "query", request


def _stage_view(job: JobRow, planned: PlannedStage, row: StageRow | None, totals: StageTotals) -> Stage:
    if row and row.remaining == 0:
        state = "succeeded"
    elif job.finished_at:
        state = "stopped"
    else:
        state = "running" if row and not row.blocked else "waiting"
    succeeded = row.tasks - row.remaining if row else 0
    skew = totals.most_rows_in * succeeded / totals.rows_in if totals.rows_in else 1.0
    return Stage(
        name=planned.name,
        kind=planned.kind,
        state=state,
        tasks=row.tasks if row else planned.tasks,
        tasks_succeeded=succeeded,
        seconds=row and ((row.finished_at or job.finished_at or now()) - row.released_at).total_seconds(),
        rows_in=totals.rows_in,
        rows_out=totals.rows_out,
        bytes_in=totals.bytes_in,
        bytes_out=totals.bytes_out,
        peak_memory=totals.peak_memory,
        skew=round(skew, 4) if state == "succeeded" else None,
        hot_keys=planned.hot_keys,
        phase=_phase_view(totals) if totals.remote_messages else None,
    )


def _phase_view(totals: StageTotals) -> Phase:
    return Phase(
        rows_in=totals.remote_messages,
        rows_out=totals.cells_out,
        blow_up=totals.cells_out / totals.remote_messages,
        local_messages=totals.local_messages,
        remote_messages=totals.remote_messages,
        largest_key_share=totals.largest_key / (totals.local_messages + totals.remote_messages),
    )


@lru_cache(maxsize=32)
def parse_outline(text: str) -> JobOutline:
    return JobOutline.model_validate_json(text)
