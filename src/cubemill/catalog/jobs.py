"""Queries on jobs and their stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Session, undefer

from cubemill.catalog import cubes
from cubemill.catalog.database import locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import ACTIVE, AttemptRow, ExecutionState, JobRow, Purpose, StageRow

_BY_ID = sa.select(JobRow).where(JobRow.id == sa.bindparam("id"))
_WITH_OUTLINE = _BY_ID.options(undefer(JobRow.outline))
_LOCKED = locking(_BY_ID)
_STATE = sa.select(JobRow.state).where(JobRow.id == sa.bindparam("id"))
_STAGES = sa.select(StageRow).where(StageRow.job_id == sa.bindparam("id"))
_ONE_OFF = sa.select(sa.func.count()).where(
    JobRow.state.in_(ACTIVE),
    JobRow.cube_id.is_(None),
    JobRow.table_id.is_(None),
    JobRow.background_slots.is_(None),
)
_IS_MAINTENANCE = sa.func.coalesce(JobRow.purpose, Purpose.SLICE) != Purpose.SLICE
_IS_ROUTINE_REFRESH = (sa.func.coalesce(JobRow.refresh, "") == "incremental") & (
    JobRow.state == ExecutionState.SUCCEEDED
)
# Inside a JSON string the quotes would be escaped, so no text of a user's can match.
_IS_EXPERIMENT = JobRow.request.contains('"experiment":{"metrics":')


@dataclass(frozen=True)
class StageTotals:
    """A stage's metrics, summed over its successful attempts."""

    rows_in: int = 0
    rows_out: int = 0
    bytes_in: int = 0
    bytes_out: int = 0
    most_rows_in: int = 0
    peak_memory: int = 0
    local_messages: int = 0
    remote_messages: int = 0
    cells_out: int = 0
    largest_key: int = 0


_TOTALS = (
    sa.select(
        AttemptRow.stage,
        sa.func.sum(AttemptRow.rows_in),
        sa.func.sum(AttemptRow.rows_out),
        sa.func.sum(AttemptRow.bytes_in),
        sa.func.sum(AttemptRow.bytes_out),
        sa.func.max(AttemptRow.rows_in),
        sa.func.max(AttemptRow.peak_memory),
        sa.func.sum(AttemptRow.local_messages),
        sa.func.sum(AttemptRow.remote_messages),
        sa.func.sum(AttemptRow.cells_out),
        sa.func.max(AttemptRow.largest_key),
    )
    .where(AttemptRow.job_id == sa.bindparam("id"), AttemptRow.state == ExecutionState.SUCCEEDED)
    .group_by(AttemptRow.stage)
)


def get(session: Session, id: str) -> JobRow:
    if job := session.scalar(_WITH_OUTLINE, {"id": id}):
        return job
    raise NotFound("job", id)


def find_state(session: Session, id: str) -> ExecutionState | None:
    return session.scalar(_STATE, {"id": id})


def state(session: Session, id: str) -> ExecutionState:
    if found := find_state(session, id):
        return found
    raise NotFound("job", id)


def request(session: Session, id: str) -> str | None:
    return session.scalar(sa.select(JobRow.request).where(JobRow.id == id))


def lock(session: Session, id: str, cube_id: str | None = None) -> JobRow:
    """Take the lock that guards a job's stages, tasks and attempts.

    Ending a cube's job changes the cube, so a caller that may end the job passes its `cube_id`.
    """
    if cube_id:
        cubes.lock_by_id(session, cube_id)
    if job := session.scalar(_LOCKED, {"id": id}):
        return job
    raise NotFound("job", id)


def lock_with_cube(session: Session, id: str) -> JobRow:
    """Lock a job that the caller may end, and first its cube if it has one."""
    return lock(
        session,
        id,
        session.scalar(
            sa.select(sa.func.coalesce(JobRow.cube_id, JobRow.serves_cube_id)).where(JobRow.id == id)
        ),
    )


def page(
    session: Session,
    before: str | None,
    limit: int,
    states: Sequence[ExecutionState] = (),
    cube_id: str | None = None,
    *,
    only_experiments: bool = False,
    refreshes: bool = True,
    maintenance: bool = False,
) -> Sequence[JobRow]:
    """Newest first."""
    statement = sa.select(JobRow).options(undefer(JobRow.outline)).order_by(JobRow.id.desc()).limit(limit)
    if before:
        statement = statement.where(JobRow.id < before)
    if states:
        statement = statement.where(JobRow.state.in_(states))
    if cube_id:
        serves_it = (JobRow.serves_cube_id == cube_id) & _IS_MAINTENANCE
        statement = statement.where((JobRow.cube_id == cube_id) | serves_it)
    if not refreshes:
        statement = statement.where(~_IS_ROUTINE_REFRESH)
    if not maintenance:
        statement = statement.where(~_IS_MAINTENANCE)
    if only_experiments:
        statement = statement.where(_IS_EXPERIMENT)
    return session.scalars(statement).all()


def stages(session: Session, job_id: str) -> dict[str, StageRow]:
    """The job's released stages, by name."""
    return {stage.name: stage for stage in session.scalars(_STAGES, {"id": job_id})}


def stage_totals(session: Session, job_id: str) -> dict[str, StageTotals]:
    rows = session.execute(_TOTALS, {"id": job_id})
    return {stage: StageTotals(*(int(figure or 0) for figure in figures)) for stage, *figures in rows}


def attempts_page(session: Session, job_id: str, after: str | None, limit: int) -> Sequence[AttemptRow]:
    """In the order that they started."""
    statement = sa.select(AttemptRow).where(AttemptRow.job_id == job_id, AttemptRow.id > (after or ""))
    return session.scalars(statement.order_by(AttemptRow.id).limit(limit)).all()


def count_by_state(session: Session) -> dict[ExecutionState, int]:
    rows = session.execute(sa.select(JobRow.state, sa.func.count()).group_by(JobRow.state))
    return dict(rows.all())


def count_one_off(session: Session) -> int:
    """The active jobs that build neither a cube nor a layout, and that someone waits for."""
    return session.scalars(_ONE_OFF).one()


def active_since(session: Session, before: datetime) -> Sequence[str]:
    """The ids of the active jobs that started before this time."""
    statement = sa.select(JobRow.id).where(JobRow.state.in_(ACTIVE), JobRow.started_at < before)
    return session.scalars(statement).all()


def count_maintenance(session: Session) -> int:
    statement = sa.select(sa.func.count()).where(JobRow.state.in_(ACTIVE), _IS_MAINTENANCE)
    return session.scalars(statement).one()


def delete_old_routine(session: Session, job: JobRow, keeping: int) -> None:
    """If a job is a routine refresh or a cube's maintenance, keep only its cube's latest jobs of that kind.

    Those whose files have not all been collected yet stay too.
    """
    if job.purpose not in (None, Purpose.SLICE):
        alike = (JobRow.serves_cube_id == job.serves_cube_id) & _IS_MAINTENANCE
    elif job.refresh == "incremental" and job.cube_id:
        alike = (JobRow.cube_id == job.cube_id) & _IS_ROUTINE_REFRESH
    else:
        return
    newest = sa.select(JobRow.id).where(alike).order_by(JobRow.id.desc())
    if last := session.scalar(newest.offset(keeping).limit(1)):
        session.execute(sa.delete(JobRow).where(alike, JobRow.id <= last, JobRow.plan.is_(None)))
