"""Start and cancel one-off jobs."""

from cubemill.catalog import jobs, tables
from cubemill.catalog.models import UNFINISHED, TableRow
from cubemill.engine.plan.options import Options
from cubemill.engine.plan.plan import Plan
from cubemill.engine.planner import plan_query
from cubemill.engine.query.model import Query
from cubemill.runtime import cache
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import admission, cube_jobs, lifecycle, requests
from cubemill.workers.scheduler.requests import Binder, Request, with_layouts


def plan(runtime: Runtime, request: Request, binder: Binder) -> tuple[Plan, list[tuple[str, int]]]:
    """Return the plan, and the (table id, version) of each snapshot in it."""
    with runtime.catalog.read() as session:
        bound = requests.bind(session, request, binder)
        return requests.plan(session, bound, runtime.resources(session), cube=False), bound.versions


def submit(runtime: Runtime, request: Request, binder: Binder) -> str:
    """Bind, plan and queue a request, and return its job's id."""
    return _start(runtime, requests.dump(request), *plan(runtime, request, binder))


def submit_on_version(runtime: Runtime, query: Query, version_job_id: str) -> str:
    """Run a query on the very batches that a version of a cube was built from."""
    with runtime.catalog.read() as session:
        snapshots = cache.plan_of(jobs.get(session, version_job_id)).tables
        resources, versions = runtime.resources(session), tables.pinned_by(session, version_job_id)
        ids = {session.get_one(TableRow, id).name: id for id, _ in versions}
        read = {name: with_layouts(session, ids[name], snapshots[name]) for name in query.tables}
    return _start(runtime, None, plan_query(query, read, Options(), resources, cube=False), versions)


def cancel(runtime: Runtime, job_id: str) -> None:
    """Cancel a job. One that has already ended stays as it is."""
    with runtime.change() as change:
        job = jobs.lock_with_cube(change.session, job_id)
        if job.state in UNFINISHED:
            lifecycle.cancel(change, job)
    if job.cube_id:
        cube_jobs.start_after_commit(runtime)


def _start(runtime: Runtime, request: str | None, plan: Plan, versions: list[tuple[str, int]]) -> str:
    with runtime.change() as change:
        admission.admit_job(change)
        job = lifecycle.create(change, request)
        lifecycle.start(change, job, plan, versions)
    return job.id
