"""The garbage collector's queries."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.key_runs import KeyRunRow
from cubemill.catalog.masks import DeltaRow, MaskRow
from cubemill.catalog.models import (
    BatchRow,
    CubeRow,
    FileRow,
    JobRow,
    LayoutRow,
    SnapshotRow,
    TableRow,
    TaskRow,
    UploadRow,
    UtcTime,
    WorkerRow,
    now,
)

AT_ONCE = 500

TableFile = BatchRow | FileRow | DeltaRow | KeyRunRow
"""A row whose id is that of a prefix in the store."""

# These are run every second, and building one takes longer than running it.
_BEFORE = sa.bindparam("before", type_=UtcTime())
_JOBS_DUE = (
    sa.select(JobRow.id).where(JobRow.collect_at <= _BEFORE).order_by(JobRow.collect_at).limit(AT_ONCE)
)
_MASK_IS_HELD = sa.exists().where(
    SnapshotRow.table_id == MaskRow.table_id,
    SnapshotRow.version >= MaskRow.added_in,
    SnapshotRow.version < MaskRow.removed_in,
)
_MASK_IS_NEEDED = sa.case(((MaskRow.removed_at < _BEFORE) & ~_MASK_IS_HELD, 0), else_=1)
_UNPINNED_MASKS = (
    sa.select(MaskRow.object_id)
    .group_by(MaskRow.object_id)
    .having(sa.func.max(_MASK_IS_NEEDED) == 0)
    .limit(AT_ONCE)
)
_ABANDONED_UPLOADS = sa.select(UploadRow.id).where(UploadRow.started_at < _BEFORE)
_UNUSED_TABLES = (
    sa.select(TableRow.id)
    .where(
        TableRow.deleted_at < _BEFORE,
        ~sa.exists().where(BatchRow.table_id == TableRow.id),
        ~sa.exists().where(FileRow.table_id == TableRow.id),
        ~sa.exists().where(MaskRow.table_id == TableRow.id),
        ~sa.exists().where(DeltaRow.table_id == TableRow.id),
        ~sa.exists().where(KeyRunRow.table_id == TableRow.id),
        ~sa.exists().where(SnapshotRow.table_id == TableRow.id),
        ~sa.exists().where(LayoutRow.table_id == TableRow.id),
    )
    .limit(AT_ONCE)
)
_SILENT_WORKERS = sa.select(WorkerRow.id).where(WorkerRow.leased_until < _BEFORE)


def jobs_due(session: Session) -> Sequence[str]:
    return session.scalars(_JOBS_DUE, {"before": now()}).all()


def is_last_job_of_a_cube(session: Session, job_id: str) -> bool:
    return session.scalar(sa.select(CubeRow.id).where(CubeRow.last_job_id == job_id)) is not None


def unpinned(session: Session, model: type[TableFile], removed_before: datetime) -> Sequence[str]:
    """The ids of the removed rows that are in no table version that a job has pinned."""
    return session.scalars(_unpinned(model), {"before": removed_before}).all()


@cache
def _unpinned(model: type[TableFile]) -> sa.Select[str]:
    statement = sa.select(model.id).where(model.removed_at < _BEFORE)
    if not issubclass(model, KeyRunRow):
        first = model.merged_from if issubclass(model, DeltaRow) else model.added_in
        held = (
            SnapshotRow.table_id == model.table_id,
            SnapshotRow.version >= first,
            SnapshotRow.version < model.removed_in,
        )
        statement = statement.where(~sa.exists().where(*held))
    return statement.limit(AT_ONCE)


def delete_all(session: Session, model: type[TableFile], ids: Sequence[str]) -> None:
    if issubclass(model, BatchRow | DeltaRow):
        _note_loss(session, model, model.id.in_(ids))
    session.execute(sa.delete(model).where(model.id.in_(ids)))


def unpinned_masks(session: Session, removed_before: datetime) -> Sequence[str]:
    """The ids of the objects whose masks are all removed, and in no pinned table version."""
    return session.scalars(_UNPINNED_MASKS, {"before": removed_before}).all()


def delete_masks(session: Session, object_id: str) -> None:
    _note_loss(session, MaskRow, MaskRow.object_id == object_id)
    session.execute(sa.delete(MaskRow).where(MaskRow.object_id == object_id))


def abandoned_uploads(session: Session, started_before: datetime) -> Sequence[str]:
    return session.scalars(_ABANDONED_UPLOADS, {"before": started_before}).all()


def unused_tables(session: Session, deleted_before: datetime) -> Sequence[str]:
    return session.scalars(_UNUSED_TABLES, {"before": deleted_before}).all()


def silent_workers(session: Session, before: datetime) -> Sequence[str]:
    return session.scalars(_SILENT_WORKERS, {"before": before}).all()


def delete_tasks(session: Session, job_id: str) -> None:
    session.execute(sa.delete(TaskRow).where(TaskRow.job_id == job_id))


def delete(session: Session, model: type[TableRow | UploadRow | WorkerRow], id: str) -> bool:
    """Return whether the row was still there."""
    return session.scalar(sa.delete(model).where(model.id == id).returning(model.id)) is not None


def keep_results(session: Session, job_ids: Sequence[str], until: datetime) -> None:
    """Put off the expiry of results that are being read."""
    for id in job_ids:
        session.execute(
            sa.update(JobRow).where(JobRow.id == id, JobRow.expires_at < until).values(expires_at=until)
        )


def _note_loss(
    session: Session, model: type[BatchRow | DeltaRow | MaskRow], which: sa.ColumnElement[bool]
) -> None:
    """Record that the versions which have these rows can no longer be read."""
    latest = sa.select(model.table_id, sa.func.max(model.removed_in)).where(which).group_by(model.table_id)
    by_name = latest.join(TableRow).group_by(TableRow.folded_name).order_by(TableRow.folded_name)
    for id, version in session.execute(by_name).all():
        behind = TableRow.id == id, TableRow.whole_from < version
        session.execute(sa.update(TableRow).where(*behind).values(whole_from=version))
