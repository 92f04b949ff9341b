"""The garbage collector: it deletes the objects and catalog rows that nothing needs any more.

Any number of collectors may run at once. Only prefixes that the catalog names are cleared, so a catalog
pointed at the wrong store harms nothing. Objects are deleted before the rows that name them, so a collector
that dies leaves no orphan.
"""

from contextlib import suppress
from datetime import timedelta

from cubemill.catalog import garbage, jobs, layouts, manifests, tables, webhooks
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import WorkerRow, now
from cubemill.catalog.records import parse
from cubemill.engine.errors import NewerFormat
from cubemill.engine.metadata.results import Result
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler.table_files import collect_tables

ROUTINE_JOBS_KEPT = 100
"""Of a cube's refreshes, and as many of its background jobs. A stream would leave one of each a second."""


def collect(runtime: Runtime) -> None:
    """Make one pass over jobs, the files of tables, and dead workers."""
    with runtime.catalog.read() as session:
        job_ids = garbage.jobs_due(session)
        workers = garbage.silent_workers(session, now() - runtime.config.grace)
    for job_id in job_ids:
        # Another collector, or one of a later release, sees to these.
        with suppress(NotFound, NewerFormat):
            _collect_job(runtime, job_id)
    _collect_cube_files(runtime)
    collect_tables(runtime)
    for id in workers:
        with runtime.catalog.write() as session:
            garbage.delete(session, WorkerRow, id)


def _collect_cube_files(runtime: Runtime) -> None:
    """Forget the manifests that were replaced and that nobody reads, and then delete what only they used."""
    before = now() - runtime.config.grace
    with runtime.catalog.read() as session:
        expired = manifests.expired(session, before)
    if expired:
        with runtime.catalog.write(durable=True) as session:
            manifests.delete_expired(session, expired, before)
    delete_unused_cube_files(runtime)


def delete_unused_cube_files(runtime: Runtime) -> bool:
    """Delete some of them. Return whether there were any."""
    with runtime.catalog.read() as session:
        unused = manifests.unused_files(session)
    if unused:
        runtime.store.delete(unused)
        with runtime.catalog.write() as session:
            manifests.delete_files(session, unused)
    return bool(unused)


def _collect_job(runtime: Runtime, job_id: str) -> None:
    """Delete what a job no longer needs, and set when to visit it next.

    Its scratch files go when it ends, its result when that expires, and its row when it leaves the history.
    """
    with runtime.catalog.read() as session:
        job = jobs.get(session, job_id)
        result, expires_at = job.result, job.expires_at
        in_use = manifests.files_written_by(session, job_id) if job.refresh or job.purpose else set()
    if result and expires_at and expires_at + runtime.config.grace <= now():
        with runtime.catalog.write(durable=True) as session:
            job = jobs.lock(session, job_id)
            if job.expires_at != expires_at:
                return
            if job.table_id and layouts.may_be_read(session, job.table_id, until=expires_at):
                job.collect_at = now() + runtime.config.heartbeat
                return
            job.result = result = None
            tables.unpin(session, job_id)
    keys.clear(
        runtime.store,
        keys.job_prefix(job_id),
        sparing=in_use | parse(Result, result).keys if result else in_use,
    )
    with runtime.catalog.write() as session:
        job = jobs.lock(session, job_id)
        garbage.delete_tasks(session, job_id)
        if result:
            job.collect_at = job.expires_at and job.expires_at + runtime.config.grace
            return
        job.plan = None
        leaves_at = (job.finished_at or now()) + runtime.config.history
        if leaves_at > now():
            job.collect_at = leaves_at
            jobs.delete_old_routine(session, job, ROUTINE_JOBS_KEPT)
        elif garbage.is_last_job_of_a_cube(session, job_id):
            job.collect_at = now() + runtime.config.history
        else:
            session.delete(job)


MIN_RECEIPT_LIFE = timedelta(days=30)
"""A `webhook-id` is remembered for longer than any sender retries, however briefly logs are kept."""


def collect_webhook_logs(runtime: Runtime) -> None:
    """Delete old log entries, receipts and outbox messages."""
    history = runtime.config.history
    with runtime.catalog.write() as session:
        webhooks.delete_old(session, now() - history, now() - max(history, MIN_RECEIPT_LIFE))
