"""Start and cancel one-off jobs."""

from cubemill.catalog import idempotency, jobs
from cubemill.catalog.idempotency import IdempotencyKey
from cubemill.catalog.models import UNFINISHED
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.plan.plan import Plan
from cubemill.runtime.connections import Runtime
from cubemill.service.queries.routing import Statement, bind_statement
from cubemill.workers.scheduler import admission, cube_jobs, lifecycle, requests
from cubemill.workers.scheduler.requests import Binder, Request


def plan(runtime: Runtime, request: Request, binder: Binder) -> tuple[Plan, list[tuple[str, int]]]:
    """Return the plan, and the (table id, version) of each snapshot in it."""
    statement = bind_statement(runtime, request, binder, is_job=True)
    return statement.plan(), statement.bound.versions


def submit(runtime: Runtime, request: Request, binder: Binder, key: IdempotencyKey | None = None) -> str:
    """Bind, plan and queue a request, and return its job's id."""
    statement = bind_statement(runtime, request, binder, is_job=True)
    if (semantics := statement.bound.query.semantics) and semantics.derived:
        raise InvalidRequest(
            f"measures.{semantics.derived[0].name}: Only a slice computes a time measure, since it depends "
            "on the slice's filter. Define a cube and slice it, or leave this measure out."
        )
    return start_statement(requests.dump(request), statement, key)


def start_statement(request: str, statement: Statement, key: IdempotencyKey | None = None) -> str:
    planned, versions = statement.plan(), statement.bound.versions
    return start(statement.runtime, request, planned, versions, key, statement.manifest_id)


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
    manifest_id: str | None = None,
) -> str:
    """The files of the manifest are kept until the job has ended."""
    with runtime.change() as change:
        admission.admit_job(change)
        job = lifecycle.create(change, request)
        job.manifest_id = manifest_id
        lifecycle.start(change, job, plan, versions)
        idempotency.record(change.session, key, job.id)
    return job.id
