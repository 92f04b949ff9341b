"""Record a deletion's progress, so that only a job that is still running moves on."""

from collections.abc import Iterator
from contextlib import contextmanager

from cubemill.catalog import deletions, jobs
from cubemill.catalog.deletions import DeletionRow
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import ACTIVE, JobRow
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import lifecycle


class Stopped(Exception):
    """The job has ended, another server has moved it on, or this server is stopping."""


def lock_unchanged(change: Change, seen: DeletionRow) -> tuple[JobRow, DeletionRow]:
    """Raises `Stopped` unless the job is still at the step at which it was seen."""
    try:
        job = jobs.lock(change.session, seen.job_id)
    except NotFound:
        raise Stopped from None
    deletion = deletions.lock(change.session, job.id)
    if job.state not in ACTIVE or deletion.step != seen.step:
        raise Stopped
    change.changed_jobs.add(job.id)
    return job, deletion


@contextmanager
def advancing(runtime: Runtime, seen: DeletionRow) -> Iterator[tuple[Change, JobRow, DeletionRow]]:
    with runtime.change(durable=True) as change:
        yield change, *lock_unchanged(change, seen)


def succeed(change: Change, job: JobRow, deletion: DeletionRow) -> None:
    deletions.close(deletion)
    lifecycle.succeed_without_result(change, job)
