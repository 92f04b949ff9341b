"""An erasure's queries: they find whatever was derived from a table's earlier versions."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import servers
from cubemill.catalog.database import BUSY_SECONDS, Catalog, locking
from cubemill.catalog.deletions import DeletionRow, Erasure
from cubemill.catalog.garbage import AT_ONCE
from cubemill.catalog.key_runs import KeyRunRow
from cubemill.catalog.manifests import ManifestRow
from cubemill.catalog.models import (
    ACTIVE,
    AttemptRow,
    BatchRow,
    CubeRow,
    CubeTableRow,
    ExecutionState,
    FileRow,
    JobRow,
    Purpose,
    SnapshotRow,
    UploadRow,
    now,
)
from cubemill.catalog.process_token import process_token
from cubemill.catalog.snapshots import chunks
from cubemill.catalog.syncs import SyncRow
from cubemill.catalog.webhook_models import DeliveryRow, MessageRow, WebhookRow

ERASED_ERROR = "The error was erased, since it may have quoted an erased row."

_CUBES = "cubes."
_CHECKPOINT_MILLISECONDS = 500


def lock_cubes(session: Session, table_id: str, leaders: Sequence[str]) -> Sequence[CubeRow]:
    """Those that read a table, or did when they were built, or whose plan has a layout that follows it."""
    readers = sa.select(CubeTableRow.cube_id).where(CubeTableRow.table_id == table_id)
    pins = sa.exists().where(SnapshotRow.job_id == JobRow.id, SnapshotRow.table_id == table_id)
    holders = sa.select(JobRow.cube_id).where(
        JobRow.id.in_(sa.select(CubeRow.version_job_id)) | JobRow.state.in_(ACTIVE), pins | _follows(leaders)
    )
    statement = sa.select(CubeRow).where(CubeRow.id.in_(readers) | CubeRow.id.in_(holders))
    return session.scalars(locking(statement.order_by(CubeRow.id))).all()


def earlier_jobs(session: Session, deletion: DeletionRow, erasure: Erasure) -> list[str]:
    """The jobs whose files, plan, error or request may hold something of the rows."""
    before, name = JobRow.created_at <= erasure.deleted_at, deletion.table_name
    deletes = sa.select(DeletionRow.job_id).where(
        DeletionRow.table_id == deletion.table_id, ~DeletionRow.erase, DeletionRow.step.is_(None)
    )
    pins = SnapshotRow.table_id == deletion.table_id, SnapshotRow.version < deletion.version
    surely = sa.or_(
        JobRow.id.in_(sa.select(SnapshotRow.job_id).where(*pins)),
        before & JobRow.id.in_(deletes),
        before & (JobRow.table_id == deletion.table_id),
        before & _follows(erasure.leaders),
    )
    found = set(session.scalars(sa.select(JobRow.id).where(surely)))
    found.update(_readers_of_earlier_cubes(session, erasure))
    naming = JobRow.outline.icontains(f"{_json(name)}:", autoescape=True)
    for id, finished_at, outline in session.execute(
        sa.select(JobRow.id, JobRow.finished_at, JobRow.outline).where(naming)
    ):
        read = [
            each
            for table, each in json.loads(str(outline))["tables"].items()
            if table.lower() == name.lower()
        ]
        # An earlier table of this name may have had higher versions.
        if read and (read[0] < deletion.version or (finished_at and finished_at <= erasure.deleted_at)):
            found.add(id)
    return sorted(found)


def may_still_write(session: Session, job_ids: Collection[str]) -> bool:
    """Whether a worker may not yet have noticed that its attempt was stopped."""
    stopped = AttemptRow.state.in_((ExecutionState.CANCELLED, ExecutionState.SUPERSEDED))
    leased = sa.select(AttemptRow.id).where(stopped, AttemptRow.leased_until > now()).limit(1)
    return any(session.scalar(leased.where(AttemptRow.job_id.in_(some))) for some in chunks(job_ids))


def delete_manifests(session: Session, table_id: str, version: int) -> None:
    """Those that have been replaced, and that describe an earlier version of a table."""
    replaced = sa.select(ManifestRow.id, ManifestRow.record).where(
        ManifestRow.expires_at.is_not(None), ManifestRow.record.contains(table_id)
    )
    earlier = [
        id
        for id, record in session.execute(replaced)
        if any(
            each["id"] == table_id and each["version"] < version
            for each in json.loads(record)["tables"].values()
        )
    ]
    for some in chunks(earlier):
        session.execute(sa.delete(ManifestRow).where(ManifestRow.id.in_(some)))


def retired_files(
    session: Session, model: type[BatchRow | FileRow | KeyRunRow], table_id: str, version: int
) -> Sequence[str]:
    """The ids of some of a table's files that no version needs from this one on."""
    retired = model.removed_at.is_not(None) if issubclass(model, KeyRunRow) else model.removed_in <= version
    return session.scalars(
        sa.select(model.id).where(model.table_id == table_id, retired).limit(AT_ONCE)
    ).all()


def orphaned_uploads(session: Session) -> Sequence[str]:
    """The files that servers were writing when they died. Nothing says which table each was for."""
    is_orphan = UploadRow.server_id.is_(None) | UploadRow.server_id.not_in(servers.live_ids())
    return session.scalars(
        sa.select(UploadRow.id).where(is_orphan, UploadRow.server_id.is_distinct_from(process_token()))
    ).all()


def clear_webhook_logs(session: Session, table: str, before: datetime, job_ids: Collection[str]) -> None:
    """An error may quote a value. Receipts stay, so that an event which is sent again is still ignored."""
    hooks = [
        id
        for id, name in session.execute(sa.select(WebhookRow.id, WebhookRow.table_name))
        if name.lower() == table.lower()
    ]
    session.execute(
        sa.delete(DeliveryRow).where(DeliveryRow.webhook_id.in_(hooks), DeliveryRow.received_at <= before)
    )
    for message in session.scalars(sa.select(MessageRow).where(MessageRow.type == "job.failed")).all():
        body = json.loads(message.body)
        if body["data"]["job"] in job_ids or not session.get(JobRow, body["data"]["job"]):
            message.body = json.dumps({**body, "data": {**body["data"], "error": ERASED_ERROR}})


def clear_sync_error(session: Session, table_id: str) -> None:
    """If the source still fails, the next sync says so again."""
    failed = SyncRow.table_id == table_id, SyncRow.error.is_not(None)
    session.execute(sa.update(SyncRow).where(*failed).values(error=ERASED_ERROR))


def rewrite_sqlite_file(catalog: Catalog) -> bool:
    """Leave no deleted row in SQLite's free pages or its log. False if a reader kept the log in use."""
    if catalog.engine.dialect.name != "sqlite":
        return True
    with catalog.read() as session:
        connection = session.connection()
        driver: sqlite3.Connection | None = connection.connection.driver_connection
        assert driver is not None

        def truncate_log() -> bool:
            # Writers wait for as long as this does.
            driver.execute(f"PRAGMA busy_timeout = {_CHECKPOINT_MILLISECONDS}")
            try:
                return not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0]
            finally:
                driver.execute(f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000}")

        # The first try spares a VACUUM at every turn while some other program holds the file open.
        if not truncate_log():
            return False
        connection.exec_driver_sql("VACUUM")
        return truncate_log()


def _readers_of_earlier_cubes(session: Session, erasure: Erasure) -> Iterator[str]:
    """Such a job does not record which tables were behind its cube.

    So it counts too if its cube has since been deleted or built anew, perhaps from other tables.
    """
    ids = dict(session.execute(sa.select(CubeRow.name, CubeRow.id)).all())
    builds = sa.select(JobRow.cube_id, sa.func.max(JobRow.finished_at)).group_by(JobRow.cube_id)
    built = JobRow.cube_id.is_not(None), JobRow.refresh == "full", JobRow.state == ExecutionState.SUCCEEDED
    built_at, live = dict(session.execute(builds.where(*built)).all()), set(ids.values())

    def is_earlier(cube_id: str | None, version: int, job: sa.Row[Any]) -> bool:
        if cube_id in erasure.rebuilt and version < erasure.rebuilt[cube_id]:
            return True
        has_moved_on = cube_id not in live or (built_at.get(cube_id) or job.created_at) > job.created_at
        return bool(has_moved_on and job.finished_at and job.created_at <= erasure.deleted_at)

    times = sa.select(JobRow.id, JobRow.created_at, JobRow.finished_at)
    slices = times.add_columns(JobRow.serves_cube_id, JobRow.cube_version).where(
        JobRow.purpose == Purpose.SLICE
    )
    yield from (
        job.id for job in session.execute(slices) if is_earlier(job.serves_cube_id, job.cube_version, job)
    )
    for job in session.execute(
        times.add_columns(JobRow.outline).where(JobRow.outline.contains(f'"{_CUBES}'))
    ):
        for name, version in json.loads(job.outline)["tables"].items():
            if name.startswith(_CUBES) and is_earlier(ids.get(name.removeprefix(_CUBES)), version, job):
                yield job.id


def _follows(leaders: Sequence[str]) -> sa.ColumnElement[bool]:
    """Whether a job's plan has a layout that is partitioned like one of some tables."""
    return sa.or_(
        *(JobRow.plan.icontains(f'"partition_like":{_json(each)}', autoescape=True) for each in leaders)
    )


def _json(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)
