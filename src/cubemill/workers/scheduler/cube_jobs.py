"""Plan and start the jobs that build cubes.

A cube has at most one active job and one pending job. The pending job is planned only when the active one has
ended, under the cube's lock, so it covers every change so far. If ten batches arrive during a build, one more
job follows, and it reads all ten.
"""

from contextlib import suppress

from cubemill.catalog import cubes, jobs
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import CubeRow, ExecutionState, JobRow
from cubemill.engine.plan.options import Resources
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_rebuild, plan_refresh
from cubemill.engine.query import bind
from cubemill.engine.slices import describe_cube
from cubemill.runtime import cache
from cubemill.runtime.connections import Change, Runtime
from cubemill.workers.scheduler import lifecycle, requests
from cubemill.workers.scheduler.requests import Bound


def start_after_commit(runtime: Runtime) -> None:
    """Start the due jobs, unless the catalog has just gone down.

    The caller's change has committed, so its request must succeed. The sweeper starts whatever is missed.
    """
    with suppress(CatalogUnavailable):
        start_due(runtime)


def start_due(runtime: Runtime) -> None:
    """Plan and start each pending job whose cube is idle."""
    with runtime.catalog.read() as session:
        due = cubes.due(session)
    for cube_id in due:
        with runtime.change() as change:
            cube = cubes.lock_by_id(change.session, cube_id)
            unfinished = cubes.unfinished_jobs(change.session, cube) if cube else ()
            if cube and unfinished and unfinished[0].state == ExecutionState.PENDING:
                _start(runtime, change, cube, jobs.lock(change.session, unfinished[0].id))


def _start(runtime: Runtime, change: Change, cube: CubeRow, job: JobRow) -> None:
    with lifecycle.failing_on_error(change, job):
        # The request passed the sandbox when the cube was defined.
        bound = requests.bind(change.session, requests.load(cube.request), bind)
        describe_cube(bound.query)
        plan = _plan_version(change, cube, job, bound, runtime.resources(change.session))
        job.refresh = "full"
        lifecycle.start(change, job, plan, bound.versions)


def _plan_version(change: Change, cube: CubeRow, job: JobRow, bound: Bound, resources: Resources) -> Plan:
    """Plan a first build, a rebuild or an incremental refresh.

    The current version still pins its batches, so a refresh can read the rows that were removed since.
    """
    if not cube.version_job_id:
        return requests.plan(change.session, bound, resources, cube=True)
    read = requests.snapshots(change.session, bound)
    if job.rebuild_reason:
        return plan_rebuild(bound.query, read, bound.options, resources, job.rebuild_reason)
    current = jobs.get(change.session, cube.version_job_id)
    previous, saved = cache.plan_of(current), cache.result_of(current).saved
    return plan_refresh(
        previous, saved, bound.query, read, bound.options, resources, change.config.checkpoint_every
    )
