"""The background jobs that keep a cube quick to read. None changes its version, or any answer.

| Job | When |
|---|---|
| Merge | Changes have left enough small segments or runs of one size |
| Index | The version has no index, or has outgrown it, and the cube is quiet |
| Cuboids | The stored cuboids are of an earlier version, and the cube is quiet |

They give way to every other job, and take at most half of the workers, or the only one.
"""

import logging
from datetime import UTC, datetime, timedelta

from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs
from cubemill.catalog.models import ACTIVE, CubeRow, JobRow, Purpose, now
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner.cube_plans import plan_cuboids, plan_index, plan_merge
from cubemill.engine.planner.index.merging import has_backlog
from cubemill.runtime import cache
from cubemill.runtime.connections import Change, Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.workers.scheduler import lifecycle
from cubemill.workers.scheduler.cube_planning import tables_as_of

log = logging.getLogger(__name__)

QUIET = timedelta(seconds=2)
"""Anything computed for a cube that changed more recently would soon be out of date."""

_TASK_ROWS = 1 << 20
"""No task is interrupted for another, so background tasks are kept to about a second."""
_GROWTH = 8


def start_due_maintenance(runtime: Runtime) -> None:
    with runtime.catalog.read() as session:
        if not (due := cubes.due_for_maintenance(session)):
            return
        room = _slots(runtime, session) - jobs.count_maintenance(session)
    for cube_id in due:
        if room <= 0:
            return
        room -= _maintain(runtime, cube_id)


def is_far_behind(runtime: Runtime, session: Session, cube: CubeRow) -> bool:
    """Whether changes have crowded out merges for so long that the next change must wait for one."""
    manifest = cache.current_manifest(session, cube)
    if not manifest or cube.damage or _paused_until(runtime, cube) > now():
        return False
    return has_backlog(manifest, runtime.resources(session), runtime.config.checkpoint_every)


def merge_now(runtime: Runtime, cube_id: str) -> None:
    """Start a merge, or hurry the one that is waiting, at the priority of a change."""
    with runtime.change() as change:
        session, cube = change.session, cubes.lock_by_id(change.session, cube_id)
        if not cube or not (manifest := cache.current_manifest(session, cube)):
            return
        if merges := [job for job in cubes.serving_jobs(session, cube) if job.purpose == Purpose.MERGE]:
            jobs.lock(session, merges[0].id).background_slots = None
        elif not _is_excluded(session, cube, Purpose.MERGE) and (
            plan := _plan_merge(runtime, session, manifest)
        ):
            start_serving(change, cube.id, cube.manifest_id, manifest, Purpose.MERGE, plan)


def start_serving(
    change: Change, cube_id: str, manifest_id: str | None, manifest: Manifest, purpose: Purpose, plan: Plan
) -> JobRow:
    """Start a job that reads a manifest, whose files are then kept until it ends."""
    job = lifecycle.create(change, None)
    job.serves_cube_id, job.purpose = cube_id, purpose
    job.manifest_id, job.cube_version = manifest_id, manifest.version
    reads_tables = purpose != Purpose.MERGE
    lifecycle.start(
        change, job, plan, [(each.id, each.version) for each in manifest.tables.values() if reads_tables]
    )
    return job


def replaces_segments(plan: Plan) -> bool:
    return plan.index is None or plan.index.whole or bool(plan.index.dropped or plan.index.removals)


def _maintain(runtime: Runtime, cube_id: str) -> bool:
    """Start the cube's next background job, or note when to look again. Returns whether one was started."""
    with runtime.catalog.read() as session:
        cube = session.get(CubeRow, cube_id)
        if not cube:
            return False
        manifest_id, manifest = cube.manifest_id, cache.current_manifest(session, cube)
        try:
            step = _next_step(runtime, session, cube, manifest) if manifest and not cube.damage else None
        except SQLAlchemyError:
            raise
        except Exception as error:
            # A limit may have been lowered since the cube was built. The cubes after it must get their turn.
            log.warning("Cube %r cannot be maintained: %s", cube.name, cause_of(error))
            step = now() + 2 * runtime.config.grace
    with runtime.change() as change:
        cube = cubes.lock_by_id(change.session, cube_id)
        if not cube or cube.manifest_id != manifest_id:
            return False
        if not isinstance(step, tuple):
            cube.maintenance_due_at = step
            return False
        assert manifest is not None
        purpose, plan = step
        if _is_excluded(change.session, cube, purpose):
            cube.maintenance_due_at = now()
            return False
        if purpose == Purpose.CUBOIDS:
            cube.cuboids_started_at = now()
        cube.maintenance_due_at = now()
        start_serving(change, cube.id, manifest_id, manifest, purpose, plan).background_slots = _slots(
            runtime, change.session
        )
        return True


def _next_step(
    runtime: Runtime, session: Session, cube: CubeRow, manifest: Manifest
) -> tuple[Purpose, Plan] | datetime | None:
    """A job to start; or when one will be due; or None if none will be until the cube changes."""
    if (paused := _paused_until(runtime, cube)) > now():
        return paused
    if plan := _plan_merge(runtime, session, manifest):
        return Purpose.MERGE, plan
    needs_index = _needs_index(manifest)
    if not needs_index and manifest.has_current_cuboids:
        return None
    due = (jobs.get(session, cube.version_job_id or "").finished_at or now()) + QUIET
    if not needs_index and cube.cuboids_started_at:
        # Replaced cuboids stay on disk for two grace periods, and this keeps that to one copy.
        due = max(due, cube.cuboids_started_at + 2 * runtime.config.grace)
    if due > now():
        return due
    purpose = Purpose.INDEX if needs_index else Purpose.CUBOIDS
    if _is_excluded(session, cube, purpose):
        return now() + QUIET
    tables, resources = tables_as_of(session, manifest), runtime.resources(session)
    resources = _in_short_tasks(resources, sum(table.rows for table in tables.values()))
    return purpose, (plan_index if needs_index else plan_cuboids)(manifest, tables, resources)


def _needs_index(manifest: Manifest) -> bool:
    if (index := manifest.usable_index) is None:
        return manifest.options.index is not False
    # Once more rows have left than remain, half of the codes may be of values that no row has.
    return manifest.has_outgrown_index(_GROWTH) or bool(
        index.dictionaries and manifest.removed_rows > max(index.rows, _TASK_ROWS)
    )


def _is_excluded(session: Session, cube: CubeRow, purpose: Purpose) -> bool:
    """Whether another job of the cube would make this one's work useless."""
    if any(job.purpose in (purpose, Purpose.INDEX) for job in cubes.serving_jobs(session, cube)):
        return True
    unfinished = cubes.unfinished_jobs(session, cube)
    if purpose != Purpose.MERGE:
        return bool(unfinished)
    return any(job.state in ACTIVE and replaces_segments(cache.plan_of(job)) for job in unfinished)


def _plan_merge(runtime: Runtime, session: Session, manifest: Manifest) -> Plan | None:
    return plan_merge(manifest, runtime.resources(session), runtime.config.checkpoint_every)


def _paused_until(runtime: Runtime, cube: CubeRow) -> datetime:
    """A background job that failed would probably fail again at once."""
    failed_at = cube.maintenance_failed_at
    return failed_at + 2 * runtime.config.grace if failed_at else datetime.min.replace(tzinfo=UTC)


def _slots(runtime: Runtime, session: Session) -> int:
    return max(1, runtime.resources(session).workers // 2)


def _in_short_tasks(resources: Resources, rows: int) -> Resources:
    return resources.model_copy(update={"workers": max(resources.workers, rows // _TASK_ROWS)})
