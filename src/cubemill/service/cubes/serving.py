"""Find the results that are served, and answer slices from them."""

import threading
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from cubemill.catalog import cubes, jobs
from cubemill.catalog.errors import Conflict, Expired
from cubemill.catalog.models import UNFINISHED, CubeRow, ExecutionState, JobRow, now
from cubemill.engine.errors import DataError, InvalidRequest
from cubemill.engine.metadata.results import Result
from cubemill.engine.query.model import Query
from cubemill.engine.slices import Slice, SliceRequest, answer_slice
from cubemill.engine.storage.results import result_table
from cubemill.runtime import cache
from cubemill.runtime.dispatch import RECHECK_SECONDS
from cubemill.service import submit
from cubemill.service.service import Service


class NeedsJob(Exception):
    """A slice would have to wait for a job, and was told not to."""


@dataclass(frozen=True)
class Served:
    job_id: str
    result: Result
    cube_id: str | None
    version: int | None = None
    """Of the cube, if the result was asked of one."""


def job_result(service: Service, job_id: str) -> Served:
    with service.runtime.catalog.read() as session:
        job = jobs.get(session, job_id)
        return Served(job.id, _result(job), job.cube_id)


def cube_result(service: Service, name: str) -> Served:
    with service.runtime.catalog.read() as session:
        cube = cubes.get(session, name)
        job = jobs.get(session, _version_job_id(cube))
        return Served(job.id, _result(job), cube.id, cube.version)


def slice_cube(
    service: Service, name: str, request: SliceRequest, *, may_wait: bool = True
) -> tuple[Slice, int]:
    """Return the slice, and the one version that all of it comes from."""
    with service.runtime.catalog.read() as session:
        cube = cubes.get(session, name)
        job = jobs.get(session, _version_job_id(cube))
        query, result = cache.plan_of(job).query, cache.result_of(job)
    with service.read_leases.hold(job.id):
        run_query = partial(_run_on_version, service, job.id) if may_wait else _decline
        return answer_slice(request, query, result, service.runtime.store, run_query), cube.version


def wait_for(service: Service, job_id: str) -> JobRow:
    """Block until the job has ended, or the service is stopping."""
    news = threading.Event()
    with service.watchers.watch(job_id, news.set):
        while not service.has_ended(job_id) and not service.stopping.is_set():
            news.wait(RECHECK_SECONDS)
            news.clear()
    with service.runtime.catalog.read() as session:
        return jobs.get(session, job_id)


def _decline(_: Query) -> pa.Table:
    raise NeedsJob


def _run_on_version(service: Service, version_job_id: str, query: Query) -> pa.Table:
    job = wait_for(service, submit.submit_on_version(service.runtime, query, version_job_id))
    if job.state == ExecutionState.FAILED:
        raise DataError(f"The slice needed job {job.id}, which failed. {job.error}")
    rows = job_result(service, job.id).result.rows
    if rows.count > (limit := service.runtime.config.max_slice_cells):
        raise InvalidRequest(
            f"The slice has {rows.count:,} cells, and the limit is {limit:,} (CUBEMILL_MAX_SLICE_CELLS). "
            "Filter it, or run it as a job and download the result."
        )
    with service.read_leases.hold(job.id):
        return result_table(rows, service.runtime.store)


def _version_job_id(cube: CubeRow) -> str:
    if cube.version_job_id:
        return cube.version_job_id
    reason = cube.error or "Add ?wait= to a GET of the cube to wait for its first build."
    raise Conflict(f"Cube {cube.name!r} has no version yet. {reason}")


def _result(job: JobRow) -> Result:
    if job.state in UNFINISHED:
        raise Conflict("The job has not ended. Add ?wait= to a GET of the job to wait for it.")
    if job.state != ExecutionState.SUCCEEDED:
        ending = f"it failed. {job.error}" if job.error else "it was cancelled."
        raise Conflict(f"The job has no result, since {ending}")
    if job.table_id:
        raise Conflict("The job made a layout, and has no rows. Its units are listed under its table.")
    if job.expires_at and job.expires_at <= now():
        fix = "Read the cube's current version." if job.refresh else "Run the request again."
        raise Expired(f"The result of job {job.id} is no longer kept. {fix}")
    return cache.result_of(job)
