"""Delete a job that has ended: its files first, and then its record."""

from contextlib import suppress

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import jobs, layouts, manifests, tables
from cubemill.catalog.errors import Conflict, NotFound
from cubemill.catalog.models import UNFINISHED, CubeRow, JobRow, LayoutRow, now
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime


def delete_job(runtime: Runtime, job_id: str) -> None:
    """Raises `Conflict` if the job has not ended, or a cube or a layout rests on it."""
    with runtime.catalog.write(durable=True) as session:
        job = jobs.lock_with_cube(session, job_id)
        if job.state in UNFINISHED:
            raise Conflict("The job has not ended. Cancel it first.")
        if reason := why_needed(session, job):
            raise Conflict(reason)
        if job.table_id and layouts.may_be_read(session, job.table_id, until=job.expires_at or now()):
            raise Conflict("A running job may be reading the layout that this job made. Try again later.")
        give_up_result(session, job)
    remove_job(runtime, job_id)


def why_needed(session: Session, job: JobRow) -> str | None:
    """Why a job that has ended must stay, if it must."""
    of_cube = (CubeRow.version_job_id == job.id) | (CubeRow.last_job_id == job.id)
    if job.result and job.expires_at is None:
        of_cube |= CubeRow.id == job.serves_cube_id
    if cube := session.scalar(sa.select(CubeRow.name).where(of_cube)):
        return (
            f"Cube {cube!r} needs this job, which is its latest or holds its current version. "
            "Refresh the cube in full, or delete it."
        )
    of_layout = (LayoutRow.job_id == job.id) | (LayoutRow.next_job_id == job.id)
    if (job.result and job.expires_at is None) or session.scalar(sa.select(LayoutRow.id).where(of_layout)):
        return "A layout of a table needs this job. It can be deleted once that is rebuilt or dropped."
    return None


def give_up_result(session: Session, job: JobRow) -> None:
    """From here on, the collector deletes a locked job's files even if this process dies."""
    job.result, job.awaits_review = None, False
    job.expires_at = job.collect_at = now()
    tables.unpin(session, job.id)


def remove_job(runtime: Runtime, job_id: str) -> None:
    """Call `give_up_result` first. Files that a cube's manifests use go with those."""
    with runtime.catalog.read() as session:
        in_use = manifests.files_written_by(session, job_id)
    keys.clear(runtime.store, keys.job_prefix(job_id), sparing=in_use)
    with suppress(NotFound), runtime.catalog.write(durable=True) as session:
        session.delete(jobs.lock(session, job_id))
