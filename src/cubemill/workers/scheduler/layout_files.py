"""Keep and release a layout's files, which are the result of the job that built it.

A job's result normally expires. Adopting it as a layout stops that, and releasing it starts the clock again.
Callers hold the lock of the layout's table, except for `drop_damaged`, which takes it.
"""

from contextlib import suppress

from cubemill.catalog import jobs, layouts, tables
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import UNFINISHED, ExecutionState, LayoutRow, now
from cubemill.runtime import cache, keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import lifecycle


def adopt(change: Change, layout: LayoutRow, job_id: str) -> None:
    """Record how the layout's job ended. If it succeeded, keep its result from expiring."""
    job = jobs.lock(change.session, job_id) if jobs.find_state(change.session, job_id) else None
    if job and job.state != ExecutionState.SUCCEEDED:
        layout.error = job.error or f"Job {job.id} was cancelled."
    elif job and job.result and (built := cache.result_of(job).layout):
        job.expires_at = None
        layout.units, layout.bytes = len(built.units), sum(file.bytes for file in built.files)
    else:
        # No server ran for so long that the result was collected first.
        layout.job_id = None


def release(change: Change, layout: LayoutRow) -> None:
    """Cancel the layout's job or, if that has ended, let its files expire."""
    with suppress(NotFound):
        job = jobs.lock(change.session, layout.job_id or "")
        if job.state in UNFINISHED:
            lifecycle.cancel(change, job)
        else:
            job.expires_at, job.collect_at = now() + change.config.grace, now()
    layout.job_id = layout.units = layout.bytes = layout.error = None


def drop(change: Change, layout: LayoutRow, *, for_good: bool) -> None:
    """Release a layout's files. Unless `for_good`, its row stays, so it is built again."""
    release(change, layout)
    if for_good:
        change.session.delete(layout)


def drop_damaged(runtime: Runtime, table_name: str, key: str) -> None:
    """Drop the layout whose file `key` has gone missing. A declared one is then built again."""
    with runtime.change() as change:
        table = tables.find(change.session, table_name, lock=True)
        for layout in layouts.of_table(change.session, table) if table else ():
            if layout.job_id and key.startswith(keys.job_prefix(layout.job_id)):
                drop(change, layout, for_good=layout.automatic)
