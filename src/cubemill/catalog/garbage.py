"""The garbage collector's queries."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.masks import MaskRow
from cubemill.catalog.models import (
    BatchRow,
    CubeRow,
    JobRow,
    LayoutRow,
    SnapshotRow,
    TableRow,
    TaskRow,
    UploadRow,
    WorkerRow,
    now,
)

AT_ONCE = 500


def jobs_due(session: Session) -> Sequence[str]:
    statement = sa.select(JobRow.id).where(JobRow.collect_at <= now()).order_by(JobRow.collect_at)
    return session.scalars(statement.limit(AT_ONCE)).all()


def is_last_job_of_a_cube(session: Session, job_id: str) -> bool:
    return session.scalar(sa.select(CubeRow.id).where(CubeRow.last_job_id == job_id)) is not None


def unpinned_batches(session: Session, removed_before: datetime) -> Sequence[str]:
    """The ids of removed batches that are in no table version that a job has pinned."""
    held = sa.exists().where(
        SnapshotRow.table_id == BatchRow.table_id,
        SnapshotRow.version >= BatchRow.added_in,
        SnapshotRow.version < BatchRow.removed_in,
    )
    statement = sa.select(BatchRow.id).where(BatchRow.removed_at < removed_before, ~held)
    return session.scalars(statement.limit(AT_ONCE)).all()


def unpinned_masks(session: Session, removed_before: datetime) -> Sequence[str]:
    """The ids of the objects whose masks are all removed, and in no pinned table version."""
    held = sa.exists().where(
        SnapshotRow.table_id == MaskRow.table_id,
        SnapshotRow.version >= MaskRow.added_in,
        SnapshotRow.version < MaskRow.removed_in,
    )
    needed = sa.case(((MaskRow.removed_at < removed_before) & ~held, 0), else_=1)
    statement = sa.select(MaskRow.object_id).group_by(MaskRow.object_id).having(sa.func.max(needed) == 0)
    return session.scalars(statement.limit(AT_ONCE)).all()


def delete_masks(session: Session, object_id: str) -> None:
    session.execute(sa.delete(MaskRow).where(MaskRow.object_id == object_id))


def abandoned_uploads(session: Session, started_before: datetime) -> Sequence[str]:
    return session.scalars(sa.select(UploadRow.id).where(UploadRow.started_at < started_before)).all()


def unused_tables(session: Session, deleted_before: datetime) -> Sequence[str]:
    statement = sa.select(TableRow.id).where(
        TableRow.deleted_at < deleted_before,
        ~sa.exists().where(BatchRow.table_id == TableRow.id),
        ~sa.exists().where(MaskRow.table_id == TableRow.id),
        ~sa.exists().where(SnapshotRow.table_id == TableRow.id),
        ~sa.exists().where(LayoutRow.table_id == TableRow.id),
    )
    return session.scalars(statement.limit(AT_ONCE)).all()


def silent_workers(session: Session, before: datetime) -> Sequence[str]:
    return session.scalars(sa.select(WorkerRow.id).where(WorkerRow.leased_until < before)).all()


def delete_tasks(session: Session, job_id: str) -> None:
    session.execute(sa.delete(TaskRow).where(TaskRow.job_id == job_id))


def delete(session: Session, model: type[BatchRow | TableRow | UploadRow | WorkerRow], id: str) -> bool:
    """Return whether the row was still there."""
    return session.scalar(sa.delete(model).where(model.id == id).returning(model.id)) is not None


def keep_results(session: Session, job_ids: Sequence[str], until: datetime) -> None:
    """Put off the expiry of results that are being read."""
    for id in job_ids:
        session.execute(
            sa.update(JobRow).where(JobRow.id == id, JobRow.expires_at < until).values(expires_at=until)
        )
