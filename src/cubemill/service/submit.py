"""Start and cancel one-off jobs."""

from cubemill.catalog import idempotency, jobs
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.catalog.models import UNFINISHED
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.plan import Plan
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import admission, cube_jobs, lifecycle, requests
from cubemill.workers.scheduler.requests import Binder, Request


def plan(runtime: Runtime, request: Request, binder: Binder) -> tuple[Plan, list[tuple[str, int]]]:
    """Return the plan, and the (table id, version) of each snapshot in it."""
    with runtime.catalog.read() as session:
        bound = requests.bind(session, request, binder)
        return requests.plan(session, bound, runtime.resources(session), cube=False), bound.versions


def submit(runtime: Runtime, request: Request, binder: Binder, key: IdempotencyKey | None = None) -> str:
    """Bind, plan and queue a request, and return its job's id."""
    planned, versions = plan(runtime, request, binder)
    if (semantics := planned.query.semantics) and semantics.derived:
        raise InvalidRequest(
            f"measures.{semantics.derived[0].name}: Only a slice computes a time measure, since it depends "
            "on the slice's filter. Define a cube and slice it, or leave this measure out."
        )
    return start(runtime, requests.dump(request), planned, versions, key)


def cancel(runtime: Runtime, job_id: str) -> None:
    """Cancel a job. One that has already ended stays as it is."""
    with runtime.change() as change:
        job = jobs.lock_with_cube(change.session, job_id)
        if job.state in UNFINISHED:
            lifecycle.cancel(change, job)
    if job.cube_id:
        cube_jobs.start_after_commit(runtime)


def start(
    runtime: Runtime,
    request: str | None,
    plan: Plan,
    versions: list[tuple[str, int]],
    key: IdempotencyKey | None = None,
) -> str:
    with runtime.change() as change:
        admission.admit_job(change)
        job = lifecycle.create(change, request)
        lifecycle.start(change, job, plan, versions)
        idempotency.record(change.session, key, job.id)
    return job.id
