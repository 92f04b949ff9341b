"""A cube's versions. Each is the plan and the result of one job, and appears in one transaction."""

from cubemill.catalog import jobs
from cubemill.catalog.models import CubeRow, JobRow, State, now
from cubemill.engine.slices import describe_cube
from cubemill.workers import cache
from cubemill.workers.runtime import Change


def publish(change: Change, job: JobRow) -> None:
    """Serve a job's result as the next version of its cube, which must be locked."""
    cube = change.session.get_one(CubeRow, job.cube_id)
    retire(change, cube)
    cube.version += 1
    cube.version_job_id = job.id
    cube.shape = describe_cube(cache.plan_of(job).query).model_dump_json()
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) != State.CANCELLED:
        cube.error = None


def retire(change: Change, cube: CubeRow) -> None:
    """Let the current version go, once those who are reading it have finished."""
    if cube.version_job_id:
        job = jobs.lock(change.session, cube.version_job_id)
        job.expires_at, job.collect_at = now() + change.config.grace, now()
