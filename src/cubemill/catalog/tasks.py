"""Tasks and their attempts. The statements that run for every task are built once."""

from collections.abc import Sequence
from datetime import datetime
from itertools import zip_longest

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.models import ACTIVE, AttemptRow, ExecutionState, JobRow, StageRow, TaskRow, now
from cubemill.engine.plan.task import Assignment, TaskOutput

_IS_AVAILABLE = sa.and_(
    TaskRow.available_at <= sa.bindparam("now"),
    TaskRow.avoid_worker_id.is_distinct_from(sa.bindparam("worker_id")),
    sa.exists().where(StageRow.job_id == TaskRow.job_id, StageRow.name == TaskRow.stage, ~StageRow.blocked),
)
_RUNNING = sa.select(AttemptRow).where(AttemptRow.state == ExecutionState.RUNNING)
_RUNNING_FOR_JOB = (
    sa.select(sa.func.count())
    .where(AttemptRow.state == ExecutionState.RUNNING, AttemptRow.job_id == JobRow.id)
    .scalar_subquery()
)
_RUNNABLE_JOBS = (
    sa.select(JobRow.id)
    .where(JobRow.state.in_(ACTIVE), sa.exists().where(TaskRow.job_id == JobRow.id, _IS_AVAILABLE))
    .where(JobRow.background_slots.is_(None) | (JobRow.background_slots > _RUNNING_FOR_JOB))
    .order_by(JobRow.background_slots.is_not(None), _RUNNING_FOR_JOB, JobRow.turn)
    .limit(2)
)
_AVAILABLE = (
    sa.select(TaskRow)
    .where(TaskRow.job_id == sa.bindparam("job_id"), _IS_AVAILABLE)
    .order_by(TaskRow.available_at, TaskRow.number)
    .limit(2)
)
_PREFERRED = _AVAILABLE.where(TaskRow.preferred_worker_id == sa.bindparam("worker_id")).limit(1)
_OF_STAGE = (TaskRow.job_id == sa.bindparam("job_id"), TaskRow.stage == sa.bindparam("stage"))
_OUTPUTS = sa.select(TaskRow.output).where(*_OF_STAGE).order_by(TaskRow.number)
_ATTEMPT_AND_TASK = sa.select(AttemptRow, TaskRow).where(
    AttemptRow.id == sa.bindparam("id"),
    TaskRow.job_id == AttemptRow.job_id,
    TaskRow.stage == AttemptRow.stage,
    TaskRow.number == AttemptRow.task,
)


def add(
    session: Session,
    job_id: str,
    stage: str,
    assignments: Sequence[Assignment],
    preferred: Sequence[str] = (),
) -> None:
    shared = {"job_id": job_id, "stage": stage, "attempts": 0, "failures": 0, "available_at": now()}
    rows = [
        {
            **shared,
            "number": number,
            "assignment": assignment.model_dump_json(),
            "preferred_worker_id": worker,
        }
        for number, (assignment, worker) in enumerate(zip_longest(assignments, preferred))
    ]
    session.execute(sa.insert(TaskRow), rows)


def runnable_jobs(session: Session, worker_id: str = "") -> Sequence[str]:
    """The ids of the first two jobs with a task for this worker. A second means that more work waits."""
    return session.scalars(_RUNNABLE_JOBS, {"now": now(), "worker_id": worker_id}).all()


def has_waited(session: Session, worker_id: str, since: datetime) -> bool:
    """Whether a task for this worker has been runnable since then. Background tasks do not count."""
    statement = _RUNNABLE_JOBS.where(JobRow.background_slots.is_(None))
    return session.scalar(statement, {"now": since, "worker_id": worker_id}) is not None


def available(session: Session, job_id: str, worker_id: str) -> Sequence[TaskRow]:
    """The first two tasks of a job that this worker may start."""
    return session.scalars(_AVAILABLE, {"job_id": job_id, "now": now(), "worker_id": worker_id}).all()


def preferred(session: Session, job_id: str, worker_id: str) -> TaskRow | None:
    """A runnable task of the job that prefers this worker, for its cache."""
    return session.scalar(_PREFERRED, {"job_id": job_id, "now": now(), "worker_id": worker_id})


def count_available(session: Session) -> int:
    statement = sa.select(sa.func.count()).where(
        JobRow.state.in_(ACTIVE), TaskRow.job_id == JobRow.id, _IS_AVAILABLE
    )
    return session.execute(statement, {"now": now(), "worker_id": ""}).scalar_one()


def outputs(session: Session, job_id: str, stage: str) -> tuple[TaskOutput, ...]:
    """The outputs of a stage whose tasks have all succeeded, in task order."""
    texts = session.scalars(_OUTPUTS, {"job_id": job_id, "stage": stage})
    return tuple(TaskOutput.model_validate_json(text or "") for text in texts)


def succeeded(session: Session, job_id: str) -> Sequence[TaskRow]:
    statement = sa.select(TaskRow).where(TaskRow.job_id == job_id, TaskRow.output.is_not(None))
    return session.scalars(statement).all()


def attempt_and_task(session: Session, attempt_id: str) -> tuple[AttemptRow, TaskRow] | None:
    """An attempt and its task, or None once the job has ended and its tasks are deleted."""
    row = session.execute(_ATTEMPT_AND_TASK, {"id": attempt_id}).first()
    return (row[0], row[1]) if row else None


def attempts_of(session: Session, task: TaskRow, state: ExecutionState) -> Sequence[AttemptRow]:
    statement = sa.select(AttemptRow).where(
        AttemptRow.job_id == task.job_id,
        AttemptRow.stage == task.stage,
        AttemptRow.task == task.number,
        AttemptRow.state == state,
    )
    return session.scalars(statement).all()


def running(session: Session, *conditions: sa.ColumnElement[bool]) -> Sequence[AttemptRow]:
    return session.scalars(_RUNNING.where(*conditions)).all()


def is_running(session: Session, attempt_id: str) -> bool:
    return (
        session.scalar(sa.select(AttemptRow.state).where(AttemptRow.id == attempt_id))
        == ExecutionState.RUNNING
    )


def renew(session: Session, attempt_id: str, until: datetime) -> None:
    session.execute(sa.update(AttemptRow).where(AttemptRow.id == attempt_id).values(leased_until=until))


def seconds_taken(session: Session, job_id: str, stage: str) -> list[float]:
    statement = sa.select(AttemptRow.seconds).where(
        AttemptRow.job_id == job_id, AttemptRow.stage == stage, AttemptRow.state == ExecutionState.SUCCEEDED
    )
    return [seconds or 0.0 for seconds in session.scalars(statement)]


def count_attempts_by_state(session: Session) -> dict[ExecutionState, int]:
    rows = session.execute(sa.select(AttemptRow.state, sa.func.count()).group_by(AttemptRow.state))
    return dict(rows.all())
