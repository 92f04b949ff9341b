"""Admission control: limits on how many jobs may wait, and on how long one may run."""

from datetime import datetime

from cubemill.catalog import jobs
from cubemill.catalog.models import ACTIVE, now
from cubemill.engine.errors import TooBusy
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import lifecycle


def admit_job(change: Change) -> None:
    """Raise `TooBusy` if too many one-off jobs are active.

    Cubes and layouts do not count. Each has at most two jobs, and a load must not be refused because of them.
    """
    limit = change.config.max_queued_jobs
    if jobs.count_one_off(change.session) >= limit:
        raise TooBusy(
            f"{limit:,} jobs are queued or running, the limit that CUBEMILL_MAX_QUEUED_JOBS sets. "
            "Wait for some to end, or cancel them."
        )


def fail_overdue_jobs(runtime: Runtime, watching_since: datetime) -> None:
    """Fail the jobs that have passed the time limit. Time before `watching_since` does not count."""
    limit = runtime.config.max_job_time
    if now() - watching_since < limit:
        return
    with runtime.catalog.read() as session:
        ids = jobs.active_since(session, now() - limit)
    for id in ids:
        with runtime.change() as change:
            if (job := jobs.lock_with_cube(change.session, id)).state in ACTIVE:
                cause = f"{limit.total_seconds():g} s, the limit that CUBEMILL_MAX_JOB_SECONDS sets"
                lifecycle.fail(change, job, f"The job ran for over {cause}.")
