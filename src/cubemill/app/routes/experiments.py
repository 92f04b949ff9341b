"""Experiment reports."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from pydantic import Field

from cubemill.app import examples
from cubemill.app.idempotency import Once
from cubemill.app.parameters import VALID_UNICODE, Cursor, Id, Limit, Page, TheService, Wait, page_of
from cubemill.app.routes.jobs import get_job
from cubemill.app.views.jobs import Job, job_view
from cubemill.catalog import jobs
from cubemill.engine.experiments import Report
from cubemill.service.cubes import experiments
from cubemill.service.reports.requests import Experiment

router = APIRouter(prefix="/experiments", tags=["experiments"])

_SALES = {"table": examples.TABLE, "member": "customer", "date": "day"}
EXAMPLES = {
    "regions": Example(
        summary="Compare customers' spending between regions",
        value={
            "metrics": {**_SALES, "metric": "product", "value": "amount"},
            "assignments": {**_SALES, "experiment": "product", "variant": "region"},
            "control": "North",
            "ranges": [{"name": "March", "start": "2025-03-01", "end": "2025-03-31"}],
        },
    )
}


class ExperimentJob(Job):
    report: Report | None = Field(description="Null until the job has succeeded.")


@router.post("")
async def run_experiment(
    request: Annotated[Experiment, VALID_UNICODE, Body(openapi_examples=EXAMPLES)],
    service: TheService,
    once: Once,
    wait: Wait = 0,
) -> ExperimentJob:
    """Compare each variant with the control, with the member as the unit of analysis."""
    job_id = await once.start(request, partial(experiments.start, service, request))
    return await get_experiment(job_id, service, wait)


@router.get("")
def list_experiments(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[Job]:
    """Their jobs, newest first, without the reports."""
    with service.runtime.catalog.read() as session:
        rows = jobs.page(session, cursor, limit + 1, only_experiments=True)
        return page_of(rows, limit, lambda row: job_view(session, row), lambda row: row.id)


@router.get("/{id}")
async def get_experiment(id: Id, service: TheService, wait: Wait = 0) -> ExperimentJob:
    """The report is served for as long as its job's result is."""
    request = await run_in_threadpool(experiments.request_of, service, id)
    job = await get_job(id, service, wait)
    is_ready = job.state == "succeeded"
    report = await run_in_threadpool(experiments.report, service, id, request) if is_ready else None
    return ExperimentJob(**dict(job), report=report)
