"""Publish and retire a cube's versions.

A version is the plan and the result of one job. It replaces the one before in a single transaction. Its saved
state, which the next refresh starts from, may include files that earlier jobs wrote.
"""

from collections.abc import Set
from contextlib import suppress

from sqlalchemy.orm import Session

from cubemill.catalog import jobs
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, now
from cubemill.engine.errors import NewerFormat
from cubemill.engine.slices import describe_cube
from cubemill.runtime import cache, keys
from cubemill.runtime.connections import Change


def publish(change: Change, job: JobRow) -> None:
    """Serve a job's result as the next version of its cube, which must be locked."""
    cube = change.session.get_one(CubeRow, job.cube_id)
    retire(change, cube, keeping=_saved_state_keys(job))
    cube.version += 1
    cube.version_job_id = job.id
    cube.shape = describe_cube(cache.plan_of(job).query).model_dump_json()
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) != ExecutionState.CANCELLED:
        cube.error = None


def retire(change: Change, cube: CubeRow, keeping: Set[str] = frozenset()) -> None:
    """Let the current version expire after the grace period. Saved state in `keeping` stays in use."""
    if cube.version_job_id:
        job = jobs.lock(change.session, cube.version_job_id)
        job.expires_at, job.collect_at = now() + change.config.grace, now()
        with suppress(NewerFormat):
            jobs.collect_soon(change.session, {keys.job_of(key) for key in _saved_state_keys(job) - keeping})


def saved_state_in_use(session: Session, job: JobRow) -> set[str]:
    """The keys that this job wrote and that its cube's current saved state still includes."""
    cube = session.get(CubeRow, job.cube_id) if job.cube_id else None
    if cube is None or cube.version_job_id is None:
        return set()
    return {
        key for key in _saved_state_keys(jobs.get(session, cube.version_job_id)) if keys.job_of(key) == job.id
    }


def _saved_state_keys(job: JobRow) -> set[str]:
    saved = cache.result_of(job).saved
    return saved.keys if saved else set()
