"""Take each layout's next step. Any number of processes may do so at once."""

from datetime import timedelta

from sqlalchemy.orm import Session

from cubemill.catalog import jobs, layouts, tables
from cubemill.catalog.models import LayoutRow, now
from cubemill.engine.planner import plan_layout
from cubemill.runtime import cache
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.layouts.advisor import review_jobs
from cubemill.service.layouts.declared import declared_spec
from cubemill.service.layouts.status import Standing, Status, standing_of, standings_of
from cubemill.workers.scheduler import layout_files, lifecycle

QUIET = timedelta(seconds=1)
"""A table is laid out once it has not changed for this long, so a burst of batches costs one job."""
BACKGROUND_TASK_ROWS = 1 << 20
"""No task is interrupted for another, so background tasks are kept short."""


def tend_all(runtime: Runtime) -> None:
    review_jobs(runtime)
    with runtime.catalog.read() as session:
        standings = [standing_of(session, layout, table) for layout, table in layouts.everything(session)]
    for standing in standings:
        _tend(runtime, standing, at_once=False)


def tend_table(runtime: Runtime, name: str, *, at_once: bool) -> str | None:
    """Tend a table's layouts, and those they follow. Return the id of a job that one of them waits for."""
    review_jobs(runtime)
    with runtime.catalog.read() as session:
        standings = standings_of(session, tables.get(session, name))
    awaited = [_tend_chain(runtime, standing, at_once) for standing in standings]
    return next(filter(None, awaited), None)


def _tend_chain(runtime: Runtime, standing: Standing, at_once: bool) -> str | None:
    awaited = None
    if standing.leader:
        awaited = _tend_chain(runtime, standing.leader, at_once)
        with runtime.catalog.read() as session:
            standing = _read_again(session, standing, lock=False) or standing
    return _tend(runtime, standing, at_once=at_once) or awaited


def _tend(runtime: Runtime, seen: Standing, *, at_once: bool) -> str | None:
    """Return the id of the layout's job, if it is running."""
    standing: Standing | None = seen
    while standing and _has_a_step(runtime, standing, at_once):
        with runtime.change(durable=standing.status == Status.ENDED) as change:
            standing = _read_again(change.session, standing, lock=True)
            if standing and _has_a_step(runtime, standing, at_once):
                if standing.status == Status.DUE and _must_queue(change.session, standing, at_once):
                    return None
                _step(runtime, change, standing)
                change.session.flush()
                standing = _read_again(change.session, standing, lock=False)
    return standing.layout.job_id if standing and standing.status == Status.BUILDING else None


def _read_again(session: Session, seen: Standing, *, lock: bool) -> Standing | None:
    table = tables.by_id(session, seen.table.id, lock=lock)
    layout = session.get(LayoutRow, seen.layout.id)
    return standing_of(session, layout, table) if layout and table else None


def _has_a_step(runtime: Runtime, standing: Standing, at_once: bool) -> bool:
    if standing.status == Status.DUE:
        return at_once or now() - standing.table.updated_at >= QUIET
    return standing.status in (Status.STALE, Status.ENDED) or _is_unused(runtime, standing)


def _is_unused(runtime: Runtime, standing: Standing) -> bool:
    layout = standing.layout
    is_idle = now() - (layout.used_at or layout.wanted_at) > runtime.config.layout_life
    return layout.automatic and is_idle and standing.status in (Status.WISHED, Status.CURRENT, Status.FAILED)


def _must_queue(session: Session, standing: Standing, at_once: bool) -> bool:
    """Automatic layouts are built one at a time."""
    return standing.layout.automatic and not at_once and layouts.is_building_in_background(session)


def _step(runtime: Runtime, change: Change, standing: Standing) -> None:
    layout = standing.layout
    if standing.status == Status.DUE:
        _build(runtime, change, standing)
    elif standing.status == Status.ENDED and layout.job_id:
        layout_files.adopt(change, layout, layout.job_id)
        layout.wanted_at = now()
    else:
        layout_files.drop(change, layout, for_good=layout.automatic or standing.table.deleted_at is not None)


def _build(runtime: Runtime, change: Change, standing: Standing) -> None:
    session, layout, table = change.session, standing.layout, standing.table
    job = lifecycle.create(change, None)
    job.table_id, layout.job_id, layout.table_version = table.id, job.id, table.version
    layout.leader_job_id = standing.leader.current_job_id if standing.leader else None
    with lifecycle.failing_on_error(change, job):
        snapshot, resources = tables.snapshot(session, table), runtime.resources(session)
        if layout.automatic:
            job.background_slots = max(1, resources.workers // 2)
            shares = max(resources.workers, snapshot.rows // BACKGROUND_TASK_ROWS)
            resources = resources.model_copy(update={"workers": shares})
        else:
            layout.spec = declared_spec(session, table).model_dump_json()
        like = (
            cache.result_of(jobs.get(session, layout.leader_job_id)).layout if layout.leader_job_id else None
        )
        plan = plan_layout(snapshot, layouts.spec(layout), resources, like)
        lifecycle.start(change, job, plan, [(table.id, table.version)])
