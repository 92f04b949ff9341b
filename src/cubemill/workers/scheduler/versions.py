"""Publish and retire a cube's versions.

A version is the plan and the result of one job. It replaces the one before in a single transaction.
"""

from cubemill.catalog import jobs
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, now
from cubemill.engine.slices import describe_cube
from cubemill.runtime import cache
from cubemill.runtime.connections import Change


def publish(change: Change, job: JobRow) -> None:
    """Serve a job's result as the next version of its cube, which must be locked."""
    cube = change.session.get_one(CubeRow, job.cube_id)
    retire(change, cube)
    cube.version += 1
    cube.version_job_id = job.id
    cube.shape = describe_cube(cache.plan_of(job).query).model_dump_json()
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) != ExecutionState.CANCELLED:
        cube.error = None


def retire(change: Change, cube: CubeRow) -> None:
    """Let the current version expire after the grace period."""
    if cube.version_job_id:
        job = jobs.lock(change.session, cube.version_job_id)
        job.expires_at, job.collect_at = now() + change.config.grace, now()
