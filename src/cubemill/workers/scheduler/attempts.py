"""Lease tasks to workers, and record how each attempt ended.

An attempt is one execution of a task. `claim` starts one under a lease, and `succeed` or `fail` ends it. A
task may have several, after a failure or for a straggler, and only the first success counts.
"""

import logging
import os
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

from pydantic import ValidationError
from pydantic_core import to_json

from cubemill.catalog import jobs, tasks
from cubemill.catalog.models import ACTIVE, AttemptRow, ExecutionState, JobRow, StageRow, TaskRow, new_id, now
from cubemill.engine.errors import NewerFormat
from cubemill.engine.plan.task import Assignment, Task, TaskOutput
from cubemill.runtime import cache, keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import lifecycle

log = logging.getLogger(__name__)

MAX_YIELD_SECONDS = 10.0
"""After an attempt, a job's turn is put back by the worker time that it has used, up to this much."""


@dataclass(frozen=True)
class Worker:
    id: str
    name: str


@dataclass(frozen=True)
class Claim:
    """An attempt that a worker has started, with all that it needs to run the task."""

    attempt_id: str
    job_id: str
    cube_id: str | None
    """Of the cube that the job builds or serves."""
    task: Task
    labels: dict[str, object]
    """The job, stage, task and attempt, for log records."""

    @property
    def commits(self) -> bool:
        """Whether this is the job's last task, whose success publishes the result."""
        return self.task.stage == self.task.plan.stages[-1].name


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_memory: int | None = None


@dataclass(frozen=True)
class Failure:
    """Why an attempt failed, and what that means for retrying it."""

    cause: str
    state: ExecutionState = ExecutionState.FAILED
    final: bool = False
    """Whether another attempt would fail alike."""
    outage: bool = False
    """Whether the next attempt should wait for a service to come back."""
    blameless: bool = False
    """Whether the task had no part in it, so that it does not count toward the limit on attempts."""
    missing: Collection[str] = ()
    """The keys of inputs that earlier tasks wrote and the store no longer has."""
    expired: bool = False
    """Whether the lease ran out. If it has been renewed since, the attempt goes on."""


def claim(runtime: Runtime, worker: Worker) -> Claim | None:
    """Start an attempt of the next runnable task, or return None if there is none.

    Workers are shared fairly: the job with the fewest running attempts goes first, and background jobs last.
    """
    while True:
        # Looking needs no lock, so a needless wake-up never holds up a writer.
        with runtime.catalog.read() as session:
            waiting = tasks.runnable_jobs(session, worker.id)
        if not waiting:
            return None
        try:
            with runtime.change() as change:
                job = jobs.lock(change.session, waiting[0])
                found = (
                    tasks.available(change.session, job.id, worker.id) if _has_free_slot(change, job) else ()
                )
                if found:
                    if len(found) > 1 or len(waiting) > 1:
                        change.wake_ups += 1
                    has_choice = len(found) > 1 and found[0].preferred_worker_id not in (None, worker.id)
                    own = tasks.preferred(change.session, job.id, worker.id) if has_choice else None
                    return _start(change, job, own or found[0], worker)
        except (NewerFormat, ValidationError) as error:
            # A plan that this release cannot read would otherwise block every job behind it.
            with runtime.change() as change:
                if (job := jobs.lock_with_cube(change.session, waiting[0])).state in ACTIVE:
                    lifecycle.fail(change, job, cause_of(error))


def succeed(runtime: Runtime, claim: Claim, output: TaskOutput, usage: Usage) -> bool:
    """Record an output, and return whether it is the task's first success. Safe to repeat."""
    with runtime.change(durable=claim.commits and claim.task.plan.cube) as change:
        job = jobs.lock(change.session, claim.job_id, claim.cube_id)
        found = tasks.attempt_and_task(change.session, claim.attempt_id)
        if not found or found[0].state != ExecutionState.RUNNING:
            return change.session.get_one(AttemptRow, claim.attempt_id).state == ExecutionState.SUCCEEDED
        attempt, task = found
        _close(job, attempt, ExecutionState.SUCCEEDED, usage)
        _record_figures(attempt, output)
        task.output, task.available_at = output.model_dump_json(), None
        if task.attempts > 1:
            for other in tasks.attempts_of(change.session, task, ExecutionState.RUNNING):
                _close(job, other, ExecutionState.SUPERSEDED)
        stage = change.session.get_one(StageRow, (job.id, task.stage))
        stage.remaining -= 1
        change.changed_jobs.add(job.id)
        if output.result:
            stage.finished_at = now()
            lifecycle.succeed(change, job, output.result)
        elif stage.remaining == 0:
            lifecycle.finish_stage(change, job, stage)
        elif job.background_slots:
            # The wake-ups for its other tasks were used up while all of its slots were taken.
            change.wake_ups += 1
        return True


def fail(
    runtime: Runtime, job_id: str, attempt_id: str, failure: Failure, usage: Usage | None = None
) -> None:
    """End an attempt that is still running, and either retry its task or fail its job."""
    with runtime.change() as change:
        job = jobs.lock_with_cube(change.session, job_id)
        found = tasks.attempt_and_task(change.session, attempt_id)
        if not found or found[0].state != ExecutionState.RUNNING:
            return
        attempt, task = found
        if failure.expired and attempt.leased_until >= now():
            return
        _close(job, attempt, failure.state, usage)
        attempt.error = failure.cause
        log.warning("Attempt %s: %s", failure.state, failure.cause, extra=labels(attempt))
        change.changed_jobs.add(job.id)
        if failure.final:
            lifecycle.fail(change, job, failure.cause)
        elif failure.blameless:
            _requeue(change, task, timedelta())
        elif failure.missing:
            # The fault lies with the tasks that wrote the inputs, and counts against them.
            _requeue(change, task, timedelta())
            _recompute_outputs(change, job, failure.missing)
        else:
            _retry(change, job, task, failure)


def _has_free_slot(change: Change, job: JobRow) -> bool:
    if job.state in ACTIVE and job.background_slots:
        return len(tasks.running(change.session, AttemptRow.job_id == job.id)) < job.background_slots
    return job.state in ACTIVE


def _start(change: Change, job: JobRow, task: TaskRow, worker: Worker) -> Claim:
    plan, started = cache.plan_of(job), now()
    assignment = Assignment.model_validate_json(task.assignment)
    task.attempts += 1
    task.available_at = task.avoid_worker_id = None
    job.state, job.started_at = ExecutionState.RUNNING, job.started_at or started
    attempt = AttemptRow(
        id=new_id(),
        job_id=job.id,
        stage=task.stage,
        task=task.number,
        number=task.attempts,
        state=ExecutionState.RUNNING,
        worker_id=worker.id,
        worker_name=worker.name,
        process=os.getpid(),
        predicted_rows=assignment.rows,
        started_at=started,
        leased_until=started + change.config.lease,
    )
    change.session.add(attempt)
    after = plan.stage(task.stage).after
    released = jobs.stages(change.session, job.id) if after else {}
    prefix = keys.attempt_prefix(job.id, attempt.id)
    work = Task(
        plan=plan,
        stage=task.stage,
        assignment=assignment,
        inputs={name: cache.outputs_of(change.session, released[name]) for name in after},
        scratch=f"{prefix}scratch/",
        keep=f"{prefix}keep/",
    )
    return Claim(attempt.id, job.id, job.cube_id or job.serves_cube_id, work, labels(attempt))


def labels(attempt: AttemptRow) -> dict[str, object]:
    return {"job": attempt.job_id, "stage": attempt.stage, "task": attempt.task, "attempt": attempt.number}


def _close(job: JobRow, attempt: AttemptRow, state: ExecutionState, usage: Usage | None = None) -> None:
    usage = usage or Usage((now() - attempt.started_at).total_seconds())
    attempt.state, attempt.seconds, attempt.peak_memory = state, usage.seconds, usage.peak_memory
    job.busy_seconds += usage.seconds
    job.turn = now() + timedelta(seconds=min(job.busy_seconds, MAX_YIELD_SECONDS))


def _record_figures(attempt: AttemptRow, output: TaskOutput) -> None:
    attempt.rows_in, attempt.rows_out = output.rows_in, output.rows_out
    attempt.bytes_in, attempt.bytes_out = output.bytes_in, output.bytes_out
    attempt.operators = to_json(output.operators).decode()
    if phase := output.phase:
        attempt.local_messages, attempt.remote_messages = phase.local_messages, phase.remote_messages
        attempt.cells_out, attempt.largest_key = phase.cells_out, phase.largest_key


def _retry(change: Change, job: JobRow, task: TaskRow, failure: Failure) -> None:
    task.failures += 1
    if task.failures >= change.config.max_attempts:
        times = "once" if task.failures == 1 else f"{task.failures} times"
        lifecycle.fail(change, job, f"Task {task.number} of {task.stage} failed {times}. {failure.cause}")
    else:
        pause = change.config.heartbeat * 2 ** min(task.failures - 1, 4) if failure.outage else timedelta()
        _requeue(change, task, pause)


def _requeue(change: Change, task: TaskRow, pause: timedelta) -> None:
    if not tasks.attempts_of(change.session, task, ExecutionState.RUNNING):
        task.available_at, task.avoid_worker_id = now() + pause, None
        change.wake_ups += 1


def _recompute_outputs(change: Change, job: JobRow, missing: Collection[str]) -> None:
    """Rerun the tasks that wrote these keys. If none is found, another failed attempt has done so."""
    for task in tasks.succeeded(change.session, job.id):
        lost = TaskOutput.model_validate_json(task.output or "").keys.intersection(missing)
        if lost and job.state in ACTIVE:
            failure = Failure(f"Its output {min(lost)!r} went missing from the store, or was damaged.")
            for attempt in tasks.attempts_of(change.session, task, ExecutionState.SUCCEEDED):
                attempt.state, attempt.error = ExecutionState.LOST, failure.cause
            task.output = None
            lifecycle.reopen_stage(change, job, task.stage)
            _retry(change, job, task, failure)
