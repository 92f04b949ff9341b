"""Keep cubes fresh.

A cube has at most one active job and one pending job. The transaction that changes a table gives each of its
cubes a pending job, unless it has one. That job is planned only when its turn comes, under the cube's lock,
so it covers every change that was folded into it.
"""

from cubemill.catalog import cubes, jobs, tables
from cubemill.catalog.models import CubeRow, JobRow, State, TableRow
from cubemill.engine.slices import describe_cube
from cubemill.workers import lifecycle, requests, versions
from cubemill.workers.requests import Request
from cubemill.workers.runtime import Change, Runtime


def define(runtime: Runtime, name: str, request: Request) -> str:
    """Create or redefine a cube, and return the id of the job that builds it."""
    with runtime.catalog.read() as session:
        bound = requests.bind(session, request)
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
            job_id = _pending_job(change, cube).id
    start_due(runtime)
    return job_id


def refresh(runtime: Runtime, name: str, *, full: bool) -> str:
    """Return the id of a job that covers every batch so far. Unless `full`, it may be an existing one."""
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        job_id = _pending_job(change, cube).id if full else _catch_up(change, cube)
    start_due(runtime)
    return job_id


def delete(runtime: Runtime, name: str) -> None:
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        _cancel_jobs(change, cube)
        versions.retire(change, cube)
        change.session.flush()
        change.session.delete(cube)


def mark_stale(change: Change, table: TableRow) -> None:
    """Call in the transaction that changes a locked table, and call `start_due` after it."""
    for cube in cubes.lock_readers_of(change.session, table):
        _pending_job(change, cube)


def start_due(runtime: Runtime) -> None:
    """Plan and start each pending job whose cube is idle."""
    with runtime.catalog.read() as session:
        due = cubes.due(session)
    for cube_id in due:
        with runtime.change() as change:
            cube = cubes.lock_by_id(change.session, cube_id)
            unfinished = cubes.unfinished_jobs(change.session, cube) if cube else ()
            if cube and unfinished and unfinished[0].state == State.PENDING:
                _start(runtime, change, cube, jobs.lock(change.session, unfinished[0].id))


def _start(runtime: Runtime, change: Change, cube: CubeRow, job: JobRow) -> None:
    with lifecycle.failing_on_error(change, job):
        bound = requests.bind(change.session, requests.load(cube.request))
        describe_cube(bound.query)
        plan = requests.plan(change.session, bound, runtime.resources(change.session), cube=True)
        lifecycle.start(change, job, plan, bound.versions)


def _catch_up(change: Change, cube: CubeRow) -> str:
    if cube.last_job_id and jobs.state(change.session, cube.last_job_id) not in (
        State.FAILED,
        State.CANCELLED,
    ):
        return cube.last_job_id
    return _pending_job(change, cube).id


def _pending_job(change: Change, cube: CubeRow) -> JobRow:
    for job in cubes.unfinished_jobs(change.session, cube):
        if job.state == State.PENDING:
            return job
    return lifecycle.create(change, cube.request, cube)


def _cancel_jobs(change: Change, cube: CubeRow) -> None:
    for job in cubes.unfinished_jobs(change.session, cube):
        lifecycle.cancel(change, jobs.lock(change.session, job.id))
