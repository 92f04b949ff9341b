"""Keep and release a layout's files, which are in the results of the jobs that wrote them.

A job's result normally expires. Adopting it as a layout stops that, and releasing it starts the clock again.
A later job's result names the earlier files that it still uses, and their jobs are released once it does not.
Callers hold the lock of the layout's table, except for `drop_damaged`, which takes it.
"""

from collections.abc import Iterable
from contextlib import suppress

from sqlalchemy.orm import Session

from cubemill.catalog import jobs, layouts, tables
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import UNFINISHED, ExecutionState, LayoutRow, TableRow, now
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.planner.layouts.upkeep import merge_due
from cubemill.runtime import cache, keys
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import lifecycle


def adopt(change: Change, layout: LayoutRow) -> None:
    """Record how the layout's last job ended. If it succeeded, keep its result from expiring."""
    job_id = str(layout.next_job_id or layout.job_id)
    job = jobs.lock(change.session, job_id) if jobs.find_state(change.session, job_id) else None
    if (
        job
        and job.state == ExecutionState.SUCCEEDED
        and job.result
        and (built := cache.result_of(job).layout)
    ):
        job.expires_at = None
        _serve(change, layout, job_id, built)
    elif not job or job.state == ExecutionState.SUCCEEDED:
        # No server ran for so long that the result was collected first.
        layout.job_id, layout.next_job_id = layout.job_id if layout.next_job_id else None, None
    elif layout.next_job_id and job.state == ExecutionState.FAILED:
        # A whole build may succeed, since it reads none of the layout's files.
        drop(change, layout, for_good=layout.automatic)
    else:
        if layout.next_job_id:
            release(change, layout)
            layout.job_id, layout.table_version = (
                job_id,
                change.session.get_one(TableRow, layout.table_id).version,
            )
        layout.error = job.error or f"Job {job.id} was cancelled."


def adopted(session: Session, layout: LayoutRow) -> Layout | None:
    """What the layout holds, even if its table has changed since."""
    return None if layout.units is None else cache.result_of(jobs.get(session, str(layout.job_id))).layout


def release(change: Change, layout: LayoutRow) -> None:
    """Cancel the layout's running job, and let all of its files expire."""
    _release_jobs(change, {layout.job_id, layout.next_job_id, *_writers(adopted(change.session, layout))})
    layout.job_id = layout.next_job_id = layout.index_job_id = layout.error = None
    layout.units = layout.bytes = layout.merge_from = None


def drop(change: Change, layout: LayoutRow, *, for_good: bool) -> None:
    """Release a layout's files. Unless `for_good`, its row stays, so it is built again."""
    release(change, layout)
    if for_good:
        change.session.delete(layout)


def drop_damaged(runtime: Runtime, table_name: str, key: str) -> None:
    """Drop the layout whose file `key` is damaged or missing. A declared one is then built again."""
    with runtime.change() as change:
        table = tables.find(change.session, table_name, lock=True)
        for layout in layouts.of_table(change.session, table) if table else ():
            if (built := adopted(change.session, layout)) and key in built.keys:
                drop(change, layout, for_good=layout.automatic)


def _serve(change: Change, layout: LayoutRow, job_id: str, built: Layout) -> None:
    before = adopted(change.session, layout)
    if before:
        tables.unpin(change.session, str(layout.job_id))
        _release_jobs(change, {layout.job_id, *_writers(before)} - _writers(built))
        layout.table_version = built.table_version
    else:
        layout.wanted_at = now()
    if not before or before.index != built.index:
        layout.index_job_id = job_id
    layout.job_id, layout.next_job_id, layout.merge_from = job_id, None, merge_due(built)
    layout.units, layout.bytes = len(built.units), sum(file.bytes for file in built.files)
    layout.delta_units, layout.hidden_rows = built.delta_units, built.hidden_rows


def _writers(built: Layout | None) -> set[str]:
    return set(map(keys.job_of, built.keys)) if built else set()


def _release_jobs(change: Change, ids: Iterable[str | None]) -> None:
    for id in sorted(filter(None, ids)):
        with suppress(NotFound):
            job = jobs.lock(change.session, id)
            if job.state in UNFINISHED:
                lifecycle.cancel(change, job)
            else:
                job.expires_at, job.collect_at = now() + change.config.grace, now()
                tables.unpin(change.session, id)
