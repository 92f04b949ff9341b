"""Saved experiment reports."""

import re
import time
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Path, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from cubemill.app import downloads
from cubemill.app.downloads import Format, ResultPage
from cubemill.app.formats.json_rows import json_rows
from cubemill.app.freshness import version_headers
from cubemill.app.parameters import VALID_UNICODE, Cursor, Limit, Page, TheService, Wait, page_of
from cubemill.app.routes.experiments import EXAMPLES
from cubemill.app.waiting import wait_for_job
from cubemill.catalog import saved_reports
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.engine.experiments import Report
from cubemill.service.names import MAX_NAME, Printable
from cubemill.service.reports import following, versions
from cubemill.service.reports.requests import Experiment
from cubemill.service.service import Service

router = APIRouter(prefix="/reports", tags=["experiments"])

ReportName = Annotated[Printable, Path(max_length=MAX_NAME, examples=["regions"])]

_JOBS_AWAITED = 2
"""One that is running may have missed a change, but the next covers all that came before the request."""


class ReportSummary(BaseModel):
    name: str
    request: dict[str, Any]
    version: int | None = Field(description="Null until a job has succeeded.")
    fresh: bool = Field(
        description="Whether the version is of this request, and of the tables as they are now."
    )
    job: str | None = Field(description="The id of the job that made the version.")
    next_job: str | None = Field(description="The id of the job that is making the next.")
    error: str | None = Field(
        description="Why there is no fresh version, if its job failed or could not start."
    )
    updated_at: datetime = Field(description="When the request was saved.")


class SavedReport(ReportSummary):
    report: Report | None = Field(description="Null while there is no version.")


@router.put("/{name}")
async def save_report(
    name: ReportName,
    request: Annotated[Experiment, VALID_UNICODE, Body(openapi_examples=EXAMPLES)],
    service: TheService,
    wait: Wait = 0,
) -> SavedReport:
    """Save a report, in place of any of this name. It is computed again whenever its tables change."""
    await run_in_threadpool(following.save, service.runtime, service.binder, name, request)
    return await get_report(name, service, wait)


@router.get("")
def list_reports(service: TheService, limit: Limit = 100, cursor: Cursor = None) -> Page[ReportSummary]:
    with service.runtime.catalog.read() as session:
        rows = saved_reports.page(session, cursor, limit + 1)
        return page_of(
            rows, limit, lambda row: _summary(following.status_of(session, row)), lambda row: row.name
        )


@router.get("/{name}")
async def get_report(name: ReportName, service: TheService, wait: Wait = 0) -> SavedReport:
    """`wait` holds the reply until the report covers every change made before the request."""
    status = await _status(service, name, wait)
    report = await run_in_threadpool(versions.report_of, service, status.job_id) if status.job_id else None
    return SavedReport(**dict(_summary(status)), report=report)


@router.get("/{name}/result", response_model=ResultPage, responses=downloads.RESPONSES)
async def get_report_result(
    name: ReportName,
    service: TheService,
    format: Format = "json",
    limit: Limit = 1000,
    cursor: Cursor = None,
    wait: Wait = 0,
) -> Response:
    """The results as rows, with each interval in two columns."""
    cursor = cursor if format == "json" else None
    status = await _status(service, name, 0 if cursor else wait)
    job_id, version, offset = _resume(cursor) if cursor else (status.job_id, status.version, 0)
    if not job_id or not version:
        reason = status.error or "Add ?wait= to wait for its job."
        raise Conflict(f"Report {name!r} has no version yet. {reason}")
    fresh = status.fresh and job_id == status.job_id

    def answer() -> Response:
        if format != "json":
            rows = versions.table_of(service, job_id)
            response = downloads.file_reply(rows.to_batches(), versions.COLUMNS, rows.num_rows, name, format)
            response.headers.update(version_headers(version, fresh))
            return response
        rows, count = versions.page_of(service, job_id, offset, limit)
        page = ResultPage(
            columns=versions.COLUMNS,
            rows=json_rows(rows, versions.COLUMNS),
            version=version,
            fresh=fresh,
            next=f"{job_id}.{version}.{offset + limit}" if offset + limit < count else None,
        )
        return Response(page.model_dump_json(), media_type="application/json")

    return await run_in_threadpool(answer)


@router.delete("/{name}", status_code=204, response_class=Response)
def delete_report(name: ReportName, service: TheService) -> None:
    following.delete(service.runtime, name)


async def _status(service: Service, name: str, wait: float) -> following.Status:
    deadline = time.monotonic() + wait
    status = await run_in_threadpool(following.follow, service.runtime, service.binder, name)
    for _ in range(_JOBS_AWAITED):
        if status.fresh or not status.running or time.monotonic() >= deadline:
            break
        # An erasure may remove the job.
        with suppress(NotFound):
            await wait_for_job(service, status.running, deadline - time.monotonic())
        status = await run_in_threadpool(following.follow, service.runtime, service.binder, name)
    return status


def _summary(status: following.Status) -> ReportSummary:
    return ReportSummary(
        name=status.name,
        request=status.request.model_dump(mode="json", exclude_unset=True),
        version=status.version,
        fresh=status.fresh,
        job=status.job_id,
        next_job=status.running,
        error=status.error,
        updated_at=status.updated_at,
    )


def _resume(cursor: str) -> tuple[str, int, int]:
    """A cursor names its version, so that a refresh between two pages changes nothing."""
    if parts := re.fullmatch(r"([0-9a-f]+)\.([1-9][0-9]{0,17})\.([0-9]{1,18})", cursor):
        return parts[1], int(parts[2]), int(parts[3])
    raise HTTPException(422, "The cursor is not one that this result gave. Leave it out to start again.")
