"""Define, refresh and delete cubes.

Whatever makes a cube stale, such as a new batch, gives it a pending job in the same transaction, unless it
has one. `workers/scheduler/cube_jobs.py` plans and starts that job once the cube is idle.
"""

from cubemill.catalog import cubes, jobs, tables
from cubemill.catalog.models import CubeRow, ExecutionState, TableRow
from cubemill.engine.slices import describe_cube
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import cube_jobs, lifecycle, requests, versions
from cubemill.workers.scheduler.requests import Binder, Request


def define(runtime: Runtime, name: str, request: Request, binder: Binder) -> str:
    """Create or redefine a cube, and return the id of the job that builds it."""
    with runtime.catalog.read() as session:
        bound = requests.bind(session, request, binder)
        shape = describe_cube(bound.query)
        # A request that cannot be planned is refused now, while nothing has changed.
        requests.plan(session, bound, runtime.resources(session), cube=True)
    text = requests.dump(request)
    with runtime.change(durable=True) as change:
        names = sorted(table.folded_name for table in bound.tables)
        read = [tables.get(change.session, table, lock=True) for table in names]
        cube = cubes.lock_or_create(change.session, name)
        if cube.request == text:
            job_id = _catch_up(change, cube)
        else:
            _cancel_jobs(change, cube)
            cube.request, cube.error = text, None
            if not cube.version_job_id:
                cube.shape = shape.model_dump_json()
            cubes.set_tables(change.session, cube, read)
            job_id = lifecycle.pending_job(change, cube).id
    cube_jobs.start_after_commit(runtime)
    return job_id


def refresh(runtime: Runtime, name: str, *, full: bool) -> str:
    """Return the id of a job that covers every batch so far. Unless `full`, it may be an existing one."""
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        if full:
            job_id = lifecycle.pending_job(change, cube, rebuild="A full refresh was asked for.").id
        else:
            job_id = _catch_up(change, cube)
    cube_jobs.start_after_commit(runtime)
    return job_id


def delete(runtime: Runtime, name: str) -> None:
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        _cancel_jobs(change, cube)
        versions.retire(change, cube)
        change.session.flush()
        change.session.delete(cube)


def mark_stale(change: Change, table: TableRow) -> None:
    """Give each cube that reads a locked table a pending job.

    Call this in the transaction that changes the table, and `cube_jobs.start_after_commit` after it.
    """
    for cube in cubes.lock_dependents_of(change.session, table):
        lifecycle.pending_job(change, cube)


def _catch_up(change: Change, cube: CubeRow) -> str:
    """The id of the cube's last job or, if that failed or was cancelled, of a new one."""
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) not in (
        ExecutionState.FAILED,
        ExecutionState.CANCELLED,
    ):
        return cube.last_job_id
    return lifecycle.pending_job(change, cube).id


def _cancel_jobs(change: Change, cube: CubeRow) -> None:
    for job in cubes.unfinished_jobs(change.session, cube):
        lifecycle.cancel(change, jobs.lock(change.session, job.id))
