"""Find the files that hold a job's result, or all the cells of a cube's version.

A refresh leaves the stored cuboids behind. A download then needs a job that computes those of its own
version, and every download of that version shares it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sqlalchemy.orm import Session

from cubemill.catalog import cubes, jobs, manifests
from cubemill.catalog.errors import Conflict, Expired
from cubemill.catalog.models import UNFINISHED, CubeRow, ExecutionState, JobRow, Purpose, now
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.metadata.results import Result
from cubemill.engine.planner.cube_plans import plan_cuboids
from cubemill.engine.query.semantics import Detail
from cubemill.engine.storage.file_cache import VerifiedStore
from cubemill.engine.storage.store import Store
from cubemill.runtime import cache
from cubemill.service.errors import JobFailed
from cubemill.service.service import Service
from cubemill.workers.scheduler import cube_jobs, maintenance
from cubemill.workers.scheduler.cube_planning import tables_as_of


class NotReady(Exception):
    """The result can be had once a job has ended."""

    def __init__(self, job_id: str, then: "Callable[[], Served]") -> None:
        """`then` finds it afterwards. Asking anew instead could find a later version, and wait again."""
        self.job_id, self.then = job_id, then


@dataclass(frozen=True)
class Served:
    job_id: str
    """Of the job that wrote the files."""
    result: Result
    cube_id: str | None
    version: int | None = None
    """Of the cube, if the result was asked of one."""


def job_result(service: Service, job_id: str) -> Served:
    """Raises `NotReady` only for a cube's refresh."""
    with service.runtime.catalog.read() as session:
        job = jobs.get(session, job_id)
        result = _result(job)
        if result.more_rows is None:
            return Served(job.id, result, job.cube_id or job.serves_cube_id)
        if not (row := manifests.last_of_job(session, job.id)):
            raise _expired(job)
        manifest = cache.manifest_of(session, row.id)
    return _cuboids(service, row.cube_id, row.id, manifest, None)


def cube_result(service: Service, name: str) -> Served:
    """Of the current version. Raises `NotReady`."""
    with service.runtime.catalog.read() as session:
        cube = cubes.get(session, name)
        manifest = current_manifest(session, cube)
        if cube.damage and cube.last_job_id:
            raise NotReady(cube.last_job_id, partial(_after_rebuild, service, name, cube.last_job_id))
        job = jobs.get(session, cube.version_job_id or "")
        if cache.result_of(job).more_rows is None:
            return Served(job.id, cache.result_of(job), cube.id, cube.version)
    assert cube.manifest_id is not None
    return _cuboids(service, cube.id, cube.manifest_id, manifest, cube.version)


def is_of_cube(service: Service, name: str, served: Served) -> bool:
    with service.runtime.catalog.read() as session:
        return served.cube_id == cubes.get(session, name).id and served.result.cells is not None


def is_of_job(service: Service, job_id: str, served: Served) -> bool:
    """A cube's job also goes on with the pages of an earlier version, as the cube itself does."""
    with service.runtime.catalog.read() as session:
        cube_id = jobs.get(session, job_id).cube_id
    return served.job_id == job_id or (
        cube_id is not None and served.cube_id == cube_id and served.result.cells is not None
    )


def current_manifest(session: Session, cube: CubeRow) -> Manifest:
    if manifest := cache.current_manifest(session, cube):
        return manifest
    reason = cube.error or "Add ?wait= to a GET of the cube to wait for its first build."
    raise Conflict(f"Cube {cube.name!r} has no version yet. {reason}")


def store_for(service: Service, served: Served) -> Store:
    """A store that verifies a cube's files as they are read, and has the cube rebuilt if one is damaged."""

    def report(error: DamagedObject | MissingObject) -> None:
        if served.cube_id:
            cube_jobs.report_damage(service.runtime, served.cube_id, error.key, error)

    return VerifiedStore(service.files, served.result.rows.files, report)


def details_of(service: Service, served: Served) -> dict[str, Detail]:
    """By column, the labels and formats of the spec that the result is of."""
    with service.runtime.catalog.read() as session:
        semantics = cache.plan_of(jobs.get(session, served.job_id)).query.semantics
    return dict(semantics.details) if semantics else {}


def found_damage(job: JobRow, manifest: Manifest) -> bool:
    """Whether a job failed on one of the manifest's files. It has then had the cube rebuilt."""
    return job.error is not None and any(key in job.error for key in manifest.files)


def _after_rebuild(service: Service, name: str, job_id: str) -> Served:
    with service.runtime.catalog.read() as session:
        _check_ended_well(jobs.get(session, job_id))
    return cube_result(service, name)


def _check_ended_well(job: JobRow) -> None:
    if job.state in (ExecutionState.FAILED, ExecutionState.CANCELLED):
        ending = f"failed. {job.error}" if job.error else "was cancelled."
        raise JobFailed(f"The result needed job {job.id}, which {ending}")


def _cuboids(
    service: Service, cube_id: str, manifest_id: str, manifest: Manifest, version: int | None
) -> Served:
    def after(job_id: str) -> Served:
        with runtime.catalog.read() as session:
            ended, cube = jobs.get(session, job_id), session.get(CubeRow, cube_id)
        if version is not None and cube and found_damage(ended, manifest):
            return cube_result(service, cube.name)
        _check_ended_well(ended)
        return _cuboids(service, cube_id, manifest_id, manifest, version)

    runtime = service.runtime
    with runtime.catalog.read() as session:
        job = cubes.cuboids_job(session, cube_id, manifest.version)
        if job and job.state == ExecutionState.SUCCEEDED:
            return Served(job.id, _result(job), cube_id, version)
        plan = (
            None
            if job
            else plan_cuboids(manifest, tables_as_of(session, manifest), runtime.resources(session))
        )
    if job and job.background_slots is None:
        raise NotReady(job.id, partial(after, job.id))
    with runtime.change() as change:
        cubes.lock_by_id(change.session, cube_id)
        if job := cubes.cuboids_job(change.session, cube_id, manifest.version) or job:
            # Someone now waits for it.
            jobs.lock(change.session, job.id).background_slots = None
            change.wake_ups += 1
        else:
            assert plan is not None
            job = maintenance.start_serving(change, cube_id, manifest_id, manifest, Purpose.CUBOIDS, plan)
    raise NotReady(job.id, partial(after, job.id))


def _result(job: JobRow) -> Result:
    if job.state in UNFINISHED:
        raise Conflict("The job has not ended. Add ?wait= to a GET of the job to wait for it.")
    if job.state != ExecutionState.SUCCEEDED:
        ending = f"it failed. {job.error}" if job.error else "it was cancelled."
        raise Conflict(f"The job has no result, since {ending}")
    if job.table_id:
        raise Conflict("The job made a layout, and has no rows. Its units are listed under its table.")
    if job.outline is None:
        raise Conflict("The job deleted rows, and has no result. Its `rows` says how many.")
    if job.purpose in (Purpose.MERGE, Purpose.INDEX):
        raise Conflict("The job worked on a cube's index, and has no rows.")
    if job.expires_at and job.expires_at <= now():
        raise _expired(job)
    return cache.result_of(job)


def _expired(job: JobRow) -> Expired:
    is_of_a_version = job.refresh or job.purpose == Purpose.CUBOIDS
    fix = "Read the cube's current version." if is_of_a_version else "Run the request again."
    return Expired(f"The result of job {job.id} is no longer kept. {fix}")
