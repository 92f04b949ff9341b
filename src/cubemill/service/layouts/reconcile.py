"""Reconcile layouts with their tables: build and update them, and drop those that are stale or unused.

Each step reads the layout's status again under its table's lock, so any number of servers may do this at
once.
"""

from datetime import timedelta

from sqlalchemy.orm import Session

from cubemill.catalog import layouts, tables
from cubemill.catalog.models import LayoutRow, now
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.layouts.advisor import review_jobs
from cubemill.service.layouts.layout_jobs import start_job
from cubemill.service.layouts.status import LayoutStatus, Progress, status_of, statuses_of
from cubemill.workers.scheduler import layout_files

QUIET = timedelta(seconds=1)
"""A table is laid out once it has not changed for this long, so a burst of batches costs one job."""
LONGEST_WAIT = timedelta(seconds=10)
"""A table that is never quiet is laid out this long after its layout was wanted, or last updated."""

_AWAITING_A_JOB = (Progress.DUE, Progress.BEHIND, Progress.MERGE_DUE)


def reconcile_all(runtime: Runtime) -> None:
    """One pass of the background loop, over every layout."""
    review_jobs(runtime)
    with runtime.catalog.read() as session:
        statuses = [status_of(session, layout, table) for layout, table in layouts.everything(session)]
    for status in statuses:
        _reconcile(runtime, status, at_once=False)


def reconcile_table(runtime: Runtime, name: str, *, at_once: bool) -> str | None:
    """Reconcile a table's layouts and their leaders. Return the id of a job that one of them waits for.

    With `at_once`, a due layout is built now, without waiting for a quiet table or for other layouts.
    """
    review_jobs(runtime)
    with runtime.catalog.read() as session:
        statuses = statuses_of(session, tables.get(session, name))
    awaited = [_reconcile_chain(runtime, status, at_once) for status in statuses]
    return next(filter(None, awaited), None)


def _reconcile_chain(runtime: Runtime, status: LayoutStatus, at_once: bool) -> str | None:
    awaited = None
    if status.leader:
        awaited = _reconcile_chain(runtime, status.leader, at_once)
        with runtime.catalog.read() as session:
            status = _read_again(session, status, lock=False) or status
    return _reconcile(runtime, status, at_once=at_once) or awaited


def _reconcile(runtime: Runtime, seen: LayoutStatus, *, at_once: bool) -> str | None:
    """Take steps until none is left. Return the id of the job that the layout needs to be current."""
    status: LayoutStatus | None = seen
    while status and _has_a_step(runtime, status, at_once):
        with runtime.change(durable=status.progress == Progress.ENDED) as change:
            status = _read_again(change.session, status, lock=True)
            if status and _has_a_step(runtime, status, at_once):
                if status.progress in _AWAITING_A_JOB and _must_queue(change.session, status, at_once):
                    return None
                _step(runtime, change, status)
                change.session.flush()
                status = _read_again(change.session, status, lock=False)
    if not status or status.is_current or status.progress not in (Progress.BUILDING, Progress.UPDATING):
        return None
    return status.layout.next_job_id or status.layout.job_id


def _read_again(session: Session, seen: LayoutStatus, *, lock: bool) -> LayoutStatus | None:
    table = tables.by_id(session, seen.table.id, lock=lock)
    layout = session.get(LayoutRow, seen.layout.id)
    return status_of(session, layout, table) if layout and table else None


def _has_a_step(runtime: Runtime, status: LayoutStatus, at_once: bool) -> bool:
    if _is_unused(runtime, status):
        return True
    if status.progress in (Progress.DUE, Progress.BEHIND):
        waited = now() - (status.layout.updated_at or status.layout.wanted_at)
        return at_once or now() - status.table.updated_at >= QUIET or waited >= LONGEST_WAIT
    return status.progress in (Progress.STALE, Progress.ENDED, Progress.MERGE_DUE)


def _is_unused(runtime: Runtime, status: LayoutStatus) -> bool:
    layout = status.layout
    is_idle = now() - (layout.used_at or layout.wanted_at) > runtime.config.layout_life
    return (
        layout.automatic
        and is_idle
        and status.progress in (Progress.ADVISED, Progress.CURRENT, Progress.BEHIND, Progress.FAILED)
    )


def _must_queue(session: Session, status: LayoutStatus, at_once: bool) -> bool:
    """Automatic layouts are built and updated one at a time."""
    return status.layout.automatic and not at_once and layouts.is_building_in_background(session)


def _step(runtime: Runtime, change: Change, status: LayoutStatus) -> None:
    layout = status.layout
    if status.progress in _AWAITING_A_JOB and not _is_unused(runtime, status):
        start_job(runtime, change, status)
    elif status.progress == Progress.ENDED:
        layout.updated_at = now()
        layout_files.adopt(change, layout)
    else:
        layout_files.drop(change, layout, for_good=layout.automatic or status.table.deleted_at is not None)
