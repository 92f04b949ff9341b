"""Keep saved reports up with their tables. Each version is the result of one ordinary job.

Any number of servers may do this at once: a report's row is locked while it changes.
"""

import hashlib
import logging
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from cubemill.catalog import garbage, jobs, saved_reports, tables
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import UNFINISHED, ExecutionState, JobRow, now
from cubemill.catalog.saved_reports import SavedReportRow
from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.runtime.connections import Change, Runtime
from cubemill.service.reports.requests import Experiment, job_request, plan_report
from cubemill.workers.scheduler import lifecycle, requests
from cubemill.workers.scheduler.requests import Binder

log = logging.getLogger(__name__)

REST = timedelta(seconds=10)
"""The least time between two jobs that nobody asked for, so that a stream cannot keep the workers busy."""
KEPT_AHEAD = timedelta(days=30)
"""The current version's expiry is put off to this far ahead, again and again."""


@dataclass(frozen=True)
class Status:
    name: str
    request: Experiment
    version: int | None
    job_id: str | None
    """Of the current version, if its result is still there."""
    fresh: bool
    running: str | None
    error: str | None
    updated_at: datetime


def save(runtime: Runtime, binder: Binder, name: str, request: Experiment) -> None:
    """The last version is served until the next is ready. Saving again retries a job that failed."""
    plan_report(runtime, request, binder)
    text = request.model_dump_json(exclude_unset=True)
    with runtime.change() as change:
        row = saved_reports.lock_or_create(change.session, name)
        if row.request != text or status_of(change.session, row).error:
            _drop_next(change, row)
            row.request, row.updated_at = text, now()


def delete(runtime: Runtime, name: str) -> None:
    with runtime.change() as change:
        row = saved_reports.get(change.session, name, lock=True)
        _drop_next(change, row)
        _retire(change, row.job_id)
        change.session.delete(row)


def status_of(session: Session, row: SavedReportRow) -> Status:
    request = Experiment.model_validate_json(row.request)
    inputs, current, later = _inputs(session, row), _job(session, row.job_id), _job(session, row.next_job_id)
    job_id = row.job_id if _has_result(current) else None
    error = row.error
    if later and later.state in (ExecutionState.FAILED, ExecutionState.CANCELLED):
        error = later.error or f"Job {later.id} was cancelled."
    return Status(
        row.name,
        request,
        row.version or None,
        job_id,
        fresh=job_id is not None and row.inputs == inputs,
        # One that has only just succeeded counts, since it has yet to be published.
        running=later.id if later and (later.state in UNFINISHED or _has_result(later)) else None,
        error=error if row.next_inputs == inputs else None,
        updated_at=row.updated_at,
    )


def follow_all(runtime: Runtime, binder: Binder) -> None:
    with runtime.catalog.read() as session:
        names = [row.name for row in saved_reports.page(session)]
    for name in names:
        try:
            with suppress(NotFound):
                follow(runtime, binder, name, at_once=False)
        except CubemillError as error:
            log.warning("Report %r could not be refreshed: %s", name, error)


def follow(runtime: Runtime, binder: Binder, name: str, *, at_once: bool = True) -> Status:
    """Publish a job that has succeeded, and start one if the report is behind."""
    _settle(runtime, name)
    with runtime.catalog.read() as session:
        row = saved_reports.get(session, name)
        status, inputs, current = status_of(session, row), _inputs(session, row), _job(session, row.job_id)
        last = _job(session, row.next_job_id) or current
        is_resting = not at_once and last is not None and _is_resting(last)
        if status.fresh or status.running or status.error or is_resting:
            return status
        seen = row.request, row.next_job_id, row.version
    _start(runtime, binder, name, status.request, inputs, seen)
    with runtime.catalog.read() as session:
        return status_of(session, saved_reports.get(session, name))


def _settle(runtime: Runtime, name: str) -> None:
    with runtime.catalog.read() as session:
        row = saved_reports.get(session, name)
        current = _job(session, row.job_id)
        expiry = current.expires_at if current and _has_result(current) else None
        if not _has_result(_job(session, row.next_job_id)) and not (
            expiry and expiry < now() + KEPT_AHEAD / 2
        ):
            return
    with runtime.change() as change:
        row = saved_reports.get(change.session, name, lock=True)
        if _has_result(_job(change.session, row.next_job_id)):
            _retire(change, row.job_id)
            row.job_id, row.inputs, row.version = row.next_job_id, row.next_inputs, row.version + 1
            row.next_job_id = row.next_inputs = None
        if row.job_id and _has_result(_job(change.session, row.job_id)):
            garbage.keep_results(change.session, [row.job_id], now() + KEPT_AHEAD)


def _start(
    runtime: Runtime,
    binder: Binder,
    name: str,
    request: Experiment,
    inputs: str,
    seen: tuple[str, str | None, int],
) -> None:
    """`inputs` was read first, so a change in between can only make the version seem older than it is."""
    planned, error = None, None
    try:
        with runtime.catalog.read() as session:
            job = job_request(session, request)
        planned = plan_report(runtime, request, binder)
    except InvalidRequest as refusal:
        error = str(refusal)
    with runtime.change() as change:
        row = saved_reports.get(change.session, name, lock=True)
        if (row.request, row.next_job_id, row.version) != seen:
            return
        row.next_job_id, row.next_inputs, row.error = None, inputs, error
        if planned:
            started = lifecycle.create(change, requests.dump(job))
            lifecycle.start(change, started, *planned)
            row.next_job_id = started.id


def _drop_next(change: Change, row: SavedReportRow) -> None:
    with suppress(NotFound):
        if row.next_job_id and (job := jobs.lock(change.session, row.next_job_id)).state in UNFINISHED:
            lifecycle.cancel(change, job)
    row.next_job_id = row.next_inputs = row.error = None


def _retire(change: Change, job_id: str | None) -> None:
    """Its pages can still be read for a while."""
    with suppress(NotFound):
        if job_id and (job := jobs.lock(change.session, job_id)).expires_at:
            job.expires_at, job.collect_at = min(job.expires_at, now() + change.config.grace), now()


def _inputs(session: Session, row: SavedReportRow) -> str:
    found = (tables.find(session, name) for name in Experiment.model_validate_json(row.request).table_names)
    versions = (f"{table.id}:{table.version}" if table else "" for table in found)
    return hashlib.sha256("\n".join([row.request, *versions]).encode()).hexdigest()


def _job(session: Session, job_id: str | None) -> JobRow | None:
    return session.get(JobRow, job_id) if job_id else None


def _has_result(job: JobRow | None) -> bool:
    return bool(job and job.state == ExecutionState.SUCCEEDED and job.expires_at and job.expires_at > now())


def _is_resting(job: JobRow) -> bool:
    """A slow report rests for as long as it ran."""
    ended = job.finished_at
    return ended is not None and now() < ended + max(REST, ended - (job.started_at or ended))
