"""Queries on tables and their batches.

Tables are multi-versioned. Each change raises the table's version, and a batch's row records the versions
that it belongs to. So a job reads a consistent snapshot while later batches arrive.
"""

from collections.abc import Iterable, Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, defer

from cubemill.catalog import key_runs, masks, shared_files
from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import BatchRow, FileRow, SnapshotRow, TableRow, new_id, now
from cubemill.catalog.snapshots import COLUMNS, in_version, parse_batch
from cubemill.catalog.snapshots import changes as changes
from cubemill.catalog.snapshots import columns as columns
from cubemill.catalog.snapshots import heading as heading
from cubemill.catalog.snapshots import settings as settings
from cubemill.catalog.snapshots import snapshot as snapshot
from cubemill.catalog.snapshots import snapshot_of_rows as snapshot_of_rows
from cubemill.catalog.snapshots import visible_columns as visible_columns
from cubemill.engine.metadata.tables import Batch, Column, Notations

_NAMES_SUGGESTED = 100
_LIVE = sa.select(TableRow).where(TableRow.deleted_at.is_(None))


def find(session: Session, name: str, *, lock: bool = False) -> TableRow | None:
    statement = _LIVE.where(TableRow.folded_name == name.lower())
    return session.scalar(locking(statement) if lock else statement)


def get(session: Session, name: str, *, lock: bool = False) -> TableRow:
    if table := find(session, name, lock=lock):
        return table
    raise NotFound("table", name, (table.name for table in everything(session)))


def by_id(session: Session, id: str, *, lock: bool = False) -> TableRow | None:
    """Find a table by id, even a deleted one."""
    statement = sa.select(TableRow).where(TableRow.id == id)
    return session.scalar(locking(statement) if lock else statement)


def lock_or_create(session: Session, name: str) -> TableRow:
    while not (table := find(session, name, lock=True)):
        insert_if_absent(
            session,
            TableRow,
            id=new_id(),
            name=name,
            folded_name=name.lower(),
            version=0,
            columns="[]",
            settings="{}",
            updated_at=now(),
        )
    return table


def everything(session: Session) -> Sequence[TableRow]:
    return session.scalars(_LIVE).all()


def page(session: Session, after: str | None, limit: int) -> Sequence[TableRow]:
    statement = _LIVE.where(TableRow.folded_name > (after or ""))
    return session.scalars(statement.order_by(TableRow.folded_name).limit(limit)).all()


def batches(session: Session, table: TableRow) -> Sequence[BatchRow]:
    """The batches of the version that `table` was read at, whatever has been committed since."""
    statement = sa.select(BatchRow).where(BatchRow.table_id == table.id, in_version(table.version))
    return session.scalars(statement.options(defer(BatchRow.record)).order_by(BatchRow.position)).all()


def get_batch(session: Session, table: TableRow, name: str) -> BatchRow:
    named = BatchRow.table_id == table.id, BatchRow.name == name, in_version(table.version)
    if row := session.scalar(sa.select(BatchRow).where(*named)):
        return row
    raise _no_batch(session, table, name)


def with_zone_maps(session: Session, rows: Iterable[BatchRow]) -> list[Batch]:
    """The batches' records. One that was rewritten into a shared file has no zone maps but the file's."""
    records, files = [], set()
    for row in rows:
        records.append(record := parse_batch(row.record))
        if row.file_id and not record.ranges:
            files.add(row.file_id)
    shared = (session.get_one(FileRow, id).record for id in files)
    return [*records, *(parse_batch(record) for record in shared if record)]


def has_batches(session: Session, table: TableRow) -> bool:
    live = sa.exists().where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None))
    return bool(session.scalar(sa.select(live)))


def row_count(table: TableRow) -> int:
    """The rows of the version that `table` was read at."""
    return table.rows


def notations(session: Session, table: TableRow, replaced: str) -> Notations | None:
    """The date and number formats that earlier batches used, from the newest, which carries them all.

    The batch being replaced is left out, because it may have been misread.
    """
    others = _newest(table, BatchRow.record).where(BatchRow.name != replaced)
    record = session.scalar(others.limit(1))
    return parse_batch(record).notations if record else None


def pin(session: Session, job_id: str, versions: Iterable[tuple[str, int]]) -> None:
    """Keep the batches of each (table id, version) for as long as the job needs them."""
    session.add_all(SnapshotRow(job_id=job_id, table_id=id, version=version) for id, version in versions)


def pinned_by(session: Session, job_id: str) -> list[tuple[str, int]]:
    """The (table id, version) pairs that a job has pinned."""
    rows = session.scalars(sa.select(SnapshotRow).where(SnapshotRow.job_id == job_id))
    return [(row.table_id, row.version) for row in rows]


def unpin(session: Session, job_id: str) -> None:
    session.execute(sa.delete(SnapshotRow).where(SnapshotRow.job_id == job_id))


def put_batch(
    session: Session, table: TableRow, name: str, id: str, batch: Batch, merged: tuple[Column, ...]
) -> BatchRow:
    """Make a new version of a locked table. A batch that replaces another takes its position."""
    position = next_position(session, table)
    next_version(table)
    table.columns = COLUMNS.dump_json(merged).decode()
    replaced = _remove_batches(session, table, BatchRow.name == name)
    row = BatchRow(
        id=id,
        table_id=table.id,
        name=name,
        position=replaced[0] if replaced else position,
        record=batch.model_dump_json(),
        rows=batch.rows,
        bytes=batch.bytes,
        added_in=table.version,
        added_at=now(),
        first_row=table.next_row,
        stored_rows=sum(batch.row_groups),
    )
    table.next_row += row.stored_rows
    table.rows += row.rows
    session.add(row)
    return row


def next_position(session: Session, table: TableRow) -> int:
    """Where a new batch goes. A sync adds many in one version, so positions can run ahead of versions."""
    live = BatchRow.table_id == table.id, BatchRow.removed_in.is_(None)
    return max(table.version, session.scalar(sa.select(sa.func.max(BatchRow.position)).where(*live)) or 0) + 1


def put_delta(session: Session, table: TableRow, new: masks.NewDelta | None) -> None:
    """Make a delta part of the version that a locked table has just reached."""
    if not new:
        return
    masks.add_delta(session, table.id, new, table.version, table.version)
    session.flush()
    gains = [{"first": first, "gain": back - hidden} for first, (hidden, back) in new.counts.items()]
    # An empty batch starts with the same id as the one after it.
    batch = (
        BatchRow.table_id == table.id,
        BatchRow.first_row == sa.bindparam("first"),
        BatchRow.stored_rows > 0,
    )
    session.connection().execute(
        sa.update(BatchRow).where(*batch).values(rows=BatchRow.rows + sa.bindparam("gain")), gains
    )
    table.rows += sum(each["gain"] for each in gains)


def delete_batch(session: Session, table: TableRow, name: str) -> None:
    next_version(table)
    if not _remove_batches(session, table, BatchRow.name == name):
        raise _no_batch(session, table, name)


def delete(session: Session, table: TableRow) -> None:
    next_version(table)
    _remove_batches(session, table, sa.true())
    masks.remove_deltas(session, table)
    key_runs.remove(session, key_runs.live(session, table))
    table.deleted_at = now()


def unmaintained(session: Session) -> Sequence[TableRow]:
    """The tables that have changed since they were last maintained, or have a file to rewrite."""
    due = sa.select(FileRow.table_id).where(FileRow.rewrite_at <= now())
    return session.scalars(
        _LIVE.where((TableRow.maintained_in < TableRow.version) | TableRow.id.in_(due))
    ).all()


def mark_maintained(session: Session, table: TableRow) -> None:
    """Note that nothing is left to do for the version and the settings that `table` was read with."""
    same = (
        TableRow.id == table.id,
        TableRow.settings == table.settings,
        TableRow.maintained_in < table.version,
    )
    session.execute(sa.update(TableRow).where(*same).values(maintained_in=table.version))


def next_version(table: TableRow) -> None:
    table.version += 1
    table.updated_at = now()


def _remove_batches(session: Session, table: TableRow, which: sa.ColumnElement[bool]) -> Sequence[int]:
    statement = sa.update(BatchRow).where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None), which)
    statement = statement.values(removed_in=table.version, removed_at=now())
    statement = statement.returning(BatchRow.id, BatchRow.position, BatchRow.rows, BatchRow.file_id)
    removed = session.execute(statement).all()
    masks.remove(session, table, [row.id for row in removed])
    shared_files.lost_batches(session, {row.file_id for row in removed if row.file_id}, table.version)
    table.rows -= sum(row.rows for row in removed)
    return [row.position for row in removed]


def _no_batch(session: Session, table: TableRow, name: str) -> NotFound:
    return NotFound("batch", name, session.scalars(_newest(table, BatchRow.name).limit(_NAMES_SUGGESTED)))


def _newest(table: TableRow, column: Mapped[str]) -> sa.Select[str]:
    # The sum keeps the database from choosing the index on `removed_in`, and then sorting every live batch.
    live = (BatchRow.removed_in + 0).is_(None)
    return sa.select(column).where(BatchRow.table_id == table.id, live).order_by(BatchRow.added_in.desc())
