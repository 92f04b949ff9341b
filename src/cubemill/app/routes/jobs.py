"""Jobs."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from cubemill.app import downloads
from cubemill.app.downloads import Format, Paging, ResultPage
from cubemill.app.idempotency import Once
from cubemill.app.parameters import Cursor, Id, Limit, Page, RequestBody, TheService, Wait, page_of
from cubemill.app.views.jobs import Attempt, Job, JobState, attempt_view, job_view, read_job
from cubemill.app.waiting import wait_for_job
from cubemill.catalog import cubes, jobs
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import ExecutionState
from cubemill.service import submit
from cubemill.service.cubes import refresh, results
from cubemill.service.job_changes import changes_of
from cubemill.service.names import Printable
from cubemill.service.service import Service

router = APIRouter(prefix="/jobs", tags=["jobs"])

EVENT_GAP_SECONDS = 0.1


@router.post("")
async def run_job(request: RequestBody, service: TheService, once: Once, wait: Wait = 0) -> Job:
    """Run a request once."""
    job_id = await once.start(request, partial(submit.submit, service.runtime, request, service.binder))
    return await get_job(job_id, service, wait)


@router.get("")
def list_jobs(
    service: TheService,
    state: JobState | None = None,
    cube: Printable | None = None,
    refreshes: Annotated[
        bool, Query(description="Whether to list incremental refreshes that succeeded.")
    ] = True,
    maintenance: Annotated[
        bool, Query(description="Whether to list the jobs that keep cubes' indexes and stored cuboids.")
    ] = False,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[Job]:
    """Newest first."""
    states = [ExecutionState(state)] if state else []
    if state == "queued":
        # The API shows a cube's pending job as queued.
        states.append(ExecutionState.PENDING)
    refresh.cover_all_changes(service.runtime)
    with service.runtime.catalog.read() as session:
        cube_id = cubes.get(session, cube).id if cube else None
        rows = jobs.page(
            session, cursor, limit + 1, states, cube_id, refreshes=refreshes, maintenance=maintenance
        )
        return page_of(rows, limit, lambda row: job_view(session, row), lambda row: row.id)


@router.get("/{id}")
async def get_job(id: Id, service: TheService, wait: Wait = 0) -> Job:
    await wait_for_job(service, id, wait)
    return await run_in_threadpool(read_job, service, id)


@router.get("/{id}/tasks")
def list_attempts(id: Id, service: TheService, limit: Limit = 1000, cursor: Cursor = None) -> Page[Attempt]:
    """Every attempt of every task, in the order that they started."""
    with service.runtime.catalog.read() as session:
        rows = jobs.attempts_page(session, jobs.get(session, id).id, cursor, limit + 1)
        return page_of(rows, limit, attempt_view, lambda row: row.id)


@router.get(
    "/{id}/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}}
)
async def follow_job(id: Id, service: TheService) -> Response:
    """Server-sent events, each holding the job as it is then. The stream ends when the job does."""
    await run_in_threadpool(service.has_ended, id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(_events(service, id), headers=headers, media_type="text/event-stream")


@router.get("/{id}/result", response_model=ResultPage, responses=downloads.RESPONSES)
async def get_job_result(
    id: Id, service: TheService, format: Format = "json", limit: Limit = 1000, cursor: Cursor = None
) -> Response:
    """Exactly the SELECT's columns, in ORDER BY order."""
    find, owns = partial(results.job_result, service, id), partial(results.is_of_job, service, id)
    return await downloads.reply(service, find, owns, id, Paging(format, limit, cursor))


@router.post("/{id}/cancel")
async def cancel_job(id: Id, service: TheService, wait: Wait = 0) -> Job:
    """Stop a job. One that has already ended stays as it is."""
    await run_in_threadpool(submit.cancel, service.runtime, id)
    return await get_job(id, service, wait)


async def _events(service: Service, job_id: str) -> AsyncIterator[str]:
    async with aclosing(changes_of(service, job_id, math.inf)) as changes:
        async for _ in changes:
            with suppress(CatalogUnavailable):
                job = await run_in_threadpool(read_job, service, job_id)
                yield f"data: {job.model_dump_json()}\n\n"
                if job.finished_at:
                    return
            # A job of thousands of tasks must not cost an event for each.
            await asyncio.sleep(EVENT_GAP_SECONDS)
