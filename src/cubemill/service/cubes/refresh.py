"""Define, refresh and delete cubes. `workers/scheduler/cube_jobs.py` plans and starts their jobs."""

from cubemill.catalog import cubes, idempotency, jobs, tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.catalog.models import CubeRow, ExecutionState
from cubemill.engine.plan.plan import Plan
from cubemill.engine.slices import describe_cube
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.cubes.preconditions import UNCONDITIONAL, Precondition
from cubemill.workers.scheduler import cube_jobs, lifecycle, requests, versions
from cubemill.workers.scheduler.requests import Binder, Bound, Request


def plan_build(runtime: Runtime, request: Request, binder: Binder) -> Plan:
    """The plan of the first build of a cube with this definition. It refuses whatever `define` would."""
    return _checked(runtime, request, binder)[1]


def define(
    runtime: Runtime,
    name: str,
    request: Request,
    binder: Binder,
    key: IdempotencyKey | None = None,
    *,
    replaces: str | None = None,
    precondition: Precondition = UNCONDITIONAL,
) -> str:
    """Create or redefine a cube, and return the id of the job that builds it.

    If `replaces` is given, it must be the cube's stored request, or empty if there is no such cube.
    """
    # A request that cannot be planned is refused now, while nothing has changed.
    bound, _ = _checked(runtime, request, binder)
    shape = describe_cube(bound.query)
    text = requests.dump(request)
    with runtime.change(durable=True) as change:
        names = sorted(table.folded_name for table in bound.tables)
        read = [tables.get(change.session, table, lock=True) for table in names]
        cube = cubes.lock_or_create(change.session, name)
        precondition.check(name, cube.request, text)
        if replaces is not None and cube.request not in (replaces, text):
            raise Conflict(f"Cube {name!r} has been defined anew meanwhile.")
        if cube.request == text:
            job_id = _catch_up(change, cube)
        else:
            _cancel_jobs(change, cube)
            cube.request, cube.error = text, None
            if not cube.version_job_id:
                cube.shape = shape.model_dump_json()
            cubes.set_tables(change.session, cube, read)
            job_id = lifecycle.pending_job(change, cube).id
        idempotency.record(change.session, key, job_id)
    cube_jobs.start_after_commit(runtime)
    return job_id


def refresh(runtime: Runtime, name: str, key: IdempotencyKey | None = None, *, full: bool) -> str:
    """Return the id of a job that covers every batch so far. Unless `full`, it may be an existing one."""
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        if full:
            job_id = lifecycle.pending_job(change, cube, rebuild="A full refresh was asked for.").id
        else:
            job_id = _catch_up(change, cube)
        idempotency.record(change.session, key, job_id)
    cube_jobs.start_after_commit(runtime)
    return job_id


def delete(runtime: Runtime, name: str, precondition: Precondition = UNCONDITIONAL) -> None:
    with runtime.change(durable=True) as change:
        cube = cubes.get(change.session, name, lock=True)
        precondition.check(name, cube.request)
        _cancel_jobs(change, cube)
        for job in cubes.serving_jobs(change.session, cube):
            if job.background_slots:
                lifecycle.cancel_by_id(change, job.id)
        versions.retire(change, cube)
        change.session.flush()
        change.session.delete(cube)


def cover_changes(runtime: Runtime, cube_id: str) -> None:
    """Give a cube that is behind a pending job now, so that there is one to wait for."""
    with runtime.change() as change:
        cube = cubes.lock_by_id(change.session, cube_id)
        if cube and cubes.status(change.session, cube.name).is_behind:
            lifecycle.pending_job(change, cube)
            change.wake_ups += 1


def cover_all_changes(runtime: Runtime) -> None:
    """Call this before listing jobs or cubes, which must show a job for every acknowledged change."""
    with runtime.catalog.read() as session:
        behind = cubes.behind(session)
    for cube_id in behind:
        cover_changes(runtime, cube_id)


def _checked(runtime: Runtime, request: Request, binder: Binder) -> tuple[Bound, Plan]:
    with runtime.catalog.read() as session:
        bound = requests.bind(session, request, binder)
        describe_cube(bound.query)
        return bound, requests.plan(session, bound, runtime.resources(session), cube=True)


def _catch_up(change: Change, cube: CubeRow) -> str:
    """The id of the cube's last job, or of a new one if that failed, was cancelled or misses a change."""
    if cube.last_job_id and not cubes.status(change.session, cube.name).is_behind:
        state = jobs.state(change.session, cube.last_job_id)
        if state not in (ExecutionState.FAILED, ExecutionState.CANCELLED):
            return cube.last_job_id
    return lifecycle.pending_job(change, cube).id


def _cancel_jobs(change: Change, cube: CubeRow) -> None:
    for job in cubes.unfinished_jobs(change.session, cube):
        lifecycle.cancel_by_id(change, job.id)
