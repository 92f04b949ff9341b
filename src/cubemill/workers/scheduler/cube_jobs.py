"""Start the jobs that make cubes' versions.

A change to a table only raises its version and wakes a worker. A cube is then behind, and gets a job as soon
as it has no active one. That job is planned at the last moment, so it covers every change so far: if ten
batches arrive during a refresh, one more job follows, and it reads all ten.

Planning happens outside any write transaction. The job starts only if the cube is still as it was planned
for.
"""

from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from cubemill.catalog import cubes
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import CubeRow, ExecutionState, Purpose
from cubemill.engine.errors import CubemillError
from cubemill.engine.plan.plan import Plan
from cubemill.runtime import cache
from cubemill.runtime.connections import Change, Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import blame, lifecycle, maintenance
from cubemill.workers.scheduler.cube_planning import plan_version

_TRIES_WITHOUT_LOCK = 2
"""Changes may keep arriving during slow planning. After this many, it is done under the cube's lock."""


@dataclass(frozen=True)
class _Planned:
    premises: tuple[str | None, ...]
    versions: dict[str, int]
    """By table id."""
    outcome: Plan | str
    """Or why it cannot be planned."""


def start_after_commit(runtime: Runtime) -> None:
    """Start the due jobs, unless the catalog has just gone down.

    The caller's change has committed, so its request must succeed. The sweeper starts whatever is missed.
    """
    with suppress(CatalogUnavailable):
        start_due(runtime)


def start_due(runtime: Runtime) -> None:
    """Plan and start a job for each cube that is behind, or has a pending job, and has no active one."""
    with runtime.catalog.read() as session:
        due = cubes.due(session)
    for cube_id in due:
        _start_next(runtime, cube_id)


def report_damage(runtime: Runtime, cube_id: str, key: str, cause: CubemillError) -> bool:
    """Have a cube rebuilt if the damaged or missing object is one of its files. Returns whether it is."""
    with runtime.change(durable=True) as change:
        cube = cubes.lock_by_id(change.session, cube_id)
        manifest = cube and cache.current_manifest(change.session, cube)
        if not cube or not manifest or key not in manifest.files:
            return False
        if cube.damage is None:
            cube.damage = cube.error = f"{cause} It is one of the cube's own files, so the cube is rebuilt."
            lifecycle.pending_job(change, cube)
            change.wake_ups += 1
        return True


def run_again(runtime: Runtime, cube_id: str, job_id: str, reason: str) -> None:
    """Have another job follow one that is about to fail on a derived file, if it was to make a version."""
    with runtime.change() as change:
        cube = cubes.lock_by_id(change.session, cube_id)
        if cube and cube.last_job_id == job_id:
            lifecycle.pending_job(change, cube, rebuild=reason)


def _start_next(runtime: Runtime, cube_id: str) -> None:
    for _ in range(_TRIES_WITHOUT_LOCK):
        with runtime.catalog.read() as session:
            cube = session.get(CubeRow, cube_id)
            if not cube or not cubes.is_due(session, cube):
                return
            waits_for_merge = maintenance.is_far_behind(runtime, session, cube)
            planned = None if waits_for_merge else _plan(runtime, session, cube)
        if planned is None:
            maintenance.merge_now(runtime, cube_id)
            return
        with runtime.change() as change:
            if not (cube := _lock_if_due(change, cube_id)):
                return
            if _still_holds(change.session, cube, planned):
                _start(change, cube, planned)
                return
    with runtime.change() as change:
        if cube := _lock_if_due(change, cube_id):
            _start(change, cube, _plan(runtime, change.session, cube))


def _lock_if_due(change: Change, cube_id: str) -> CubeRow | None:
    cube = cubes.lock_by_id(change.session, cube_id)
    return cube if cube and cubes.is_due(change.session, cube) else None


def _premises(session: Session, cube: CubeRow) -> tuple[str | None, ...]:
    """What a plan depends on besides the tables, ending with a reason to rebuild."""
    pending = (job for job in cubes.unfinished_jobs(session, cube) if job.state == ExecutionState.PENDING)
    return cube.manifest_id, cube.request, cube.damage, next((job.rebuild_reason for job in pending), None)


def _plan(runtime: Runtime, session: Session, cube: CubeRow) -> _Planned:
    premises, versions = (
        _premises(session, cube),
        {each.id: each.version for each in cubes.tables_of(session, cube)},
    )
    try:
        plan = plan_version(session, cube, premises[-1], runtime.resources(session))
    except SQLAlchemyError:
        raise
    except Exception as error:
        # Planning is deterministic, so the job fails rather than being tried again.
        return _Planned(premises, versions, blame.after(cause_of(error), blame.recent_batches(session, cube)))
    read = [plan.tables[name] for name in plan.query.tables]
    return _Planned(premises, {table.id: table.version for table in read}, plan)


def _still_holds(session: Session, cube: CubeRow, planned: _Planned) -> bool:
    """A pending job may have been promised to cover a later change than the plan does."""
    promised = cubes.seen_versions(session, cube)
    covers = all(planned.versions.get(id, -1) >= version for id, version in promised.items())
    return covers and planned.premises == _premises(session, cube)


def _start(change: Change, cube: CubeRow, planned: _Planned) -> None:
    job, plan = lifecycle.pending_job(change, cube, covering=planned.versions), planned.outcome
    if isinstance(plan, str):
        lifecycle.fail(change, job, plan)
        return
    starts_from_index = plan.index is not None and not plan.index.whole
    job.refresh, job.manifest_id = ("incremental", cube.manifest_id) if starts_from_index else ("full", None)
    for other in cubes.serving_jobs(change.session, cube):
        # Each of these would replace segments that the new job relies on.
        if other.purpose == Purpose.INDEX or (
            other.purpose == Purpose.MERGE and maintenance.replaces_segments(plan)
        ):
            lifecycle.cancel_by_id(change, other.id)
    lifecycle.start(change, job, plan, planned.versions.items())
