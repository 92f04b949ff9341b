"""A job's state machine. Callers hold the job's lock.

    pending -> queued -> running -> succeeded, failed or cancelled

A stage is released, which creates its tasks, once all the stages that it reads have finished.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from sqlalchemy.exc import SQLAlchemyError

from cubemill.catalog import cubes, jobs, tables, tasks
from cubemill.catalog.models import (
    UNFINISHED,
    AttemptRow,
    CubeRow,
    ExecutionState,
    JobRow,
    Purpose,
    StageRow,
    new_id,
    now,
)
from cubemill.engine.metadata.results import Result
from cubemill.engine.plan.plan import Plan, Stage
from cubemill.engine.plan.task import gave_up
from cubemill.engine.planner import revise
from cubemill.engine.planner.layouts.advice import advise_layouts
from cubemill.engine.stages import assign
from cubemill.runtime import cache
from cubemill.runtime.connections import Change
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import affinity, outbox, versions
from cubemill.workers.scheduler.outline import JobOutline, Outline

log = logging.getLogger(__name__)


def create(change: Change, request: str | None, cube: CubeRow | None = None) -> JobRow:
    job = JobRow(id=new_id(), state=ExecutionState.PENDING, request=request, created_at=now(), turn=now())
    if cube:
        job.cube_id, job.refresh = cube.id, "full"
        cube.last_job_id = job.id
    change.session.add(job)
    change.session.flush()
    return job


def pending_job(
    change: Change, cube: CubeRow, *, rebuild: str | None = None, covering: Mapping[str, int] | None = None
) -> JobRow:
    """Find or create the pending job of a locked cube.

    With `rebuild`, which gives the reason, the job starts from scratch and not from the last version. It is
    to cover the cube's tables as they are now, or at the versions in `covering`, by table id.
    """
    waiting = (
        job for job in cubes.unfinished_jobs(change.session, cube) if job.state == ExecutionState.PENDING
    )
    job = next(waiting, None) or create(change, cube.request, cube)
    job.rebuild_reason = job.rebuild_reason or rebuild
    if covering is None:
        covering = {table.id: table.version for table in cubes.tables_of(change.session, cube)}
    cubes.set_seen_versions(change.session, cube, covering)
    return job


def start(change: Change, job: JobRow, plan: Plan, table_versions: Iterable[tuple[str, int]]) -> None:
    """Store the plan, pin the table versions that it reads, and release the first stages."""
    log.info("Job queued", extra={"job": job.id})
    with failing_on_error(change, job):
        _store_plan(job, plan)
        job.state, job.turn = ExecutionState.QUEUED, now()
        tables.pin(change.session, job.id, table_versions)
        _release_ready_stages(change, job, plan, {})


def finish_stage(change: Change, job: JobRow, finished: StageRow) -> None:
    """Release the stages that waited for this one, in the transaction in which its last task succeeded.

    After a stage that measures something, or of which a task gave up, the job is first
    planned again.
    """
    finished.completions += 1
    finished.finished_at = now()
    plan, released = cache.plan_of(job), jobs.stages(change.session, job.id)
    with failing_on_error(change, job):
        if finished.completions == 1 and _calls_for_revision(change, job, plan, plan.stage(finished.name)):
            measured = [
                s.name for s in plan.stages if plan.is_revised_after(s) and _is_done(released, s.name)
            ]
            plan = revise(
                plan,
                {name: tasks.outputs(change.session, job.id, name) for name in {*measured, finished.name}},
            )
            job.plan_revision += 1
            _store_plan(job, plan)
        _release_ready_stages(change, job, plan, released)


def reopen_stage(change: Change, job: JobRow, name: str) -> None:
    """Mark a stage unfinished because an output was lost, and block the stages that read it."""
    released = jobs.stages(change.session, job.id)
    released[name].remaining += 1
    released[name].finished_at = None
    for stage in cache.plan_of(job).stages:
        if name in stage.after and stage.name in released:
            released[stage.name].blocked = True


def succeed(change: Change, job: JobRow, result: Result) -> None:
    job.result, job.rows = result.model_dump_json(), result.rows.count
    plan = cache.plan_of(job)
    if result.warnings:
        job.outline = JobOutline.of(plan).model_copy(update={"warnings": result.warnings}).model_dump_json()
    job.awaits_review = bool(plan.layouts_read or advise_layouts(plan, result))
    _end(change, job, ExecutionState.SUCCEEDED)


def succeed_without_result(change: Change, job: JobRow) -> None:
    _end(change, job, ExecutionState.SUCCEEDED)


def fail(change: Change, job: JobRow, cause: str) -> None:
    job.error = cause
    _end(change, job, ExecutionState.FAILED)
    if job.cube_id and job.refresh == "incremental":
        # A rebuild may succeed: it needs nothing of the last version.
        cube = change.session.get_one(CubeRow, job.cube_id)
        pending_job(change, cube, rebuild=f"The refresh in job {job.id} failed.")


def cancel(change: Change, job: JobRow) -> None:
    _end(change, job, ExecutionState.CANCELLED)


def cancel_by_id(change: Change, job_id: str) -> None:
    """Lock a job and cancel it, unless it has ended meanwhile. The caller holds its cube's lock."""
    if (job := jobs.lock(change.session, job_id)).state in UNFINISHED:
        cancel(change, job)


@contextmanager
def failing_on_error(change: Change, job: JobRow) -> Iterator[None]:
    """Fail the job if the block raises, and let the transaction go on.

    Planning is deterministic, so a retry would only raise again.
    """
    try:
        yield
    except SQLAlchemyError:
        raise
    except Exception as error:
        fail(change, job, cause_of(error))


def _calls_for_revision(change: Change, job: JobRow, plan: Plan, stage: Stage) -> bool:
    if plan.is_revised_after(stage):
        return True
    return plan.may_give_up(stage) and gave_up(tasks.outputs(change.session, job.id, stage.name)) is not None


def _store_plan(job: JobRow, plan: Plan) -> None:
    job.plan, job.outline = plan.model_dump_json(), Outline.of(plan).model_dump_json()


def _is_done(released: dict[str, StageRow], name: str) -> bool:
    return name in released and released[name].remaining == 0


def _release_ready_stages(change: Change, job: JobRow, plan: Plan, released: dict[str, StageRow]) -> None:
    change.changed_jobs.add(job.id)
    for stage in plan.stages:
        if not all(_is_done(released, name) for name in stage.after):
            continue
        if stage.name not in released:
            _release(change, job, plan, stage)
        elif released[stage.name].blocked:
            released[stage.name].blocked = False
            change.wake_ups += released[stage.name].remaining


def _release(change: Change, job: JobRow, plan: Plan, stage: Stage) -> None:
    outputs = {name: tasks.outputs(change.session, job.id, name) for name in stage.after}
    assignments = assign(plan, stage.name, outputs)
    count = len(assignments)
    change.session.add(
        StageRow(
            job_id=job.id,
            name=stage.name,
            tasks=count,
            remaining=count,
            blocked=False,
            completions=0,
            released_at=now(),
        )
    )
    preferred = (
        affinity.preferred_workers(change.session, count) if affinity.matters(change.config, plan) else ()
    )
    tasks.add(change.session, job.id, stage.name, assignments, preferred)
    change.wake_ups += count


def _end(change: Change, job: JobRow, state: ExecutionState) -> None:
    job.state = state
    job.finished_at = job.collect_at = now()
    for attempt in tasks.running(change.session, AttemptRow.job_id == job.id):
        attempt.state = ExecutionState.CANCELLED
        attempt.seconds = (job.finished_at - attempt.started_at).total_seconds()
    if job.cube_id and state == ExecutionState.SUCCEEDED:
        versions.publish(change, job)
    else:
        job.expires_at = job.finished_at + change.config.result_life
        # A layout's next change is read from the version that it holds.
        if not (job.table_id and state == ExecutionState.SUCCEEDED):
            tables.unpin(change.session, job.id)
        if job.cube_id:
            change.session.get_one(CubeRow, job.cube_id).error = job.error or f"Job {job.id} was cancelled."
        elif job.purpose not in (None, Purpose.SLICE):
            _end_maintenance(change, job)
    outbox.job_ended(change, job)
    change.changed_jobs.add(job.id)
    log.info("Job %s%s", state, f": {job.error}" if job.error else "", extra={"job": job.id})


def _end_maintenance(change: Change, job: JobRow) -> None:
    if job.state == ExecutionState.SUCCEEDED:
        versions.revise(change, job)
    elif job.state == ExecutionState.FAILED and (cube := change.session.get(CubeRow, job.serves_cube_id)):
        cube.maintenance_failed_at = now()
