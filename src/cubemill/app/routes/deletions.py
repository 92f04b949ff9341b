"""Delete a table's rows, or a job."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Response
from fastapi.openapi.models import Example

from cubemill.app.idempotency import Once
from cubemill.app.parameters import VALID_UNICODE, Id, TableName, TheService, Wait
from cubemill.app.routes.jobs import get_job
from cubemill.app.views.jobs import Job
from cubemill.service import job_removal
from cubemill.service.deletions.starting import DeleteRequest, start_deletion

router = APIRouter()

_EXAMPLES = {"customer": Example(summary="One customer's rows", value={"where": "customer = 41"})}


@router.post("/tables/{table}/delete", tags=["tables"])
async def delete_rows(
    table: TableName,
    request: Annotated[DeleteRequest, VALID_UNICODE, Body(openapi_examples=_EXAMPLES)],
    service: TheService,
    once: Once,
    wait: Wait = 0,
) -> Job:
    """Delete the rows that meet a condition, all at once. Answers with the job that does so."""
    job_id = await once.start(
        request, partial(start_deletion, service.runtime, table, request, service.binder)
    )
    return await get_job(job_id, service, wait)


@router.delete("/jobs/{id}", status_code=204, response_class=Response, tags=["jobs"])
def delete_job(id: Id, service: TheService) -> None:
    """Delete a job that has ended, with its result. A job that a cube or a layout needs is refused."""
    job_removal.delete_job(service.runtime, id)
