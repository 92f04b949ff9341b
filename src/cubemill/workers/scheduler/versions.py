"""Publish, revise and retire a cube's manifests. Callers hold the cube's lock.

A cube's job publishes a new version. A merge, or a job that computes the stored cuboids or the index, only
revises the current one. Either replaces the manifest in a single transaction.
"""

from collections.abc import Mapping
from contextlib import suppress

from cubemill.catalog import cubes, jobs, manifests
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow, Purpose, now
from cubemill.engine.cubes.index.editing import StaleEdit
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.slices import describe_cube
from cubemill.runtime import cache
from cubemill.runtime.connections import Change


def publish(change: Change, job: JobRow) -> None:
    """Serve a job's result as the next version of its cube."""
    cube, plan, result = (
        change.session.get_one(CubeRow, job.cube_id),
        cache.plan_of(job),
        cache.result_of(job),
    )
    last = cache.current_manifest(change.session, cube)
    manifest = Manifest.of_job(plan, result, last)
    _expire_jobs(change, cube)
    cube.version, cube.version_job_id, job.rows = manifest.version, job.id, manifest.rows
    _replace(change, cube, last, manifest, job)
    if result.edit is None:
        cube.shape, cube.damage = describe_cube(plan.query).model_dump_json(), None
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) != ExecutionState.CANCELLED:
        cube.error = cube.damage


def revise(change: Change, job: JobRow) -> None:
    """Take up what a job has made for a cube, unless the cube has moved on."""
    cube = change.session.get(CubeRow, job.serves_cube_id)
    is_kept = job.purpose == Purpose.CUBOIDS and cube is not None and cube.version == job.cube_version
    # A download's pages keep to the files of one job, so those last as long as their version.
    job.expires_at = None if is_kept else now() + change.config.grace
    if cube and (last := cache.current_manifest(change.session, cube)) and job.cube_version:
        cube.maintenance_due_at = now()
        with suppress(StaleEdit):
            _replace(change, cube, last, last.revised_by(cache.result_of(job), job.cube_version), job)


def retire(change: Change, cube: CubeRow) -> None:
    """Let the current version, with all its files, expire after the grace period."""
    if last := cache.current_manifest(change.session, cube):
        _expire_jobs(change, cube)
        manifests.retire(change.session, cube, list(last.files), now() + change.config.grace)


def _replace(change: Change, cube: CubeRow, last: Manifest | None, manifest: Manifest, job: JobRow) -> None:
    before: Mapping[str, int] = last.files if last else {}
    after, session = manifest.files, change.session
    revision = manifests.retire(
        session, cube, [key for key in before if key not in after], now() + change.config.grace
    )
    added = {key: size for key, size in after.items() if key not in before}
    manifests.add(session, cube, revision, manifest.model_dump_json(), job.id, added)
    cube.maintenance_due_at = now()


def _expire_jobs(change: Change, cube: CubeRow) -> None:
    if cube.version_job_id:
        for id in (cube.version_job_id, *cubes.jobs_with_kept_cuboids(change.session, cube)):
            job = jobs.lock(change.session, id)
            job.expires_at, job.collect_at = now() + change.config.grace, now()
