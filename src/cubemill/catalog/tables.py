"""Queries on tables and their batches.

Tables are multi-versioned. Each change raises the table's version, and a batch's row records the versions
that it belongs to. So a job reads a consistent snapshot while later batches arrive.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import sqlalchemy as sa
from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from cubemill.catalog import masks
from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import BatchRow, SnapshotRow, TableRow, new_id, now
from cubemill.catalog.records import parse
from cubemill.catalog.table_settings import TableSettings
from cubemill.engine.metadata.tables import Batch, Column, Notations, Table

_COLUMNS = TypeAdapter(tuple[Column, ...])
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


def columns(table: TableRow) -> tuple[Column, ...]:
    return _parse_columns(table.columns)


def settings(table: TableRow) -> TableSettings:
    return TableSettings.model_validate_json(table.settings)


def heading(table: TableRow) -> Table:
    """The table without its batches, which is all that binding needs."""
    return Table(name=table.name, version=table.version, columns=columns(table), batches={})


def batches(session: Session, table: TableRow) -> Sequence[BatchRow]:
    """The batches of the version that `table` was read at, whatever has been committed since."""
    statement = sa.select(BatchRow).where(
        BatchRow.table_id == table.id,
        BatchRow.added_in <= table.version,
        BatchRow.removed_in.is_(None) | (BatchRow.removed_in > table.version),
    )
    return session.scalars(statement.order_by(BatchRow.position)).all()


def has_batches(session: Session, table: TableRow) -> bool:
    live = sa.exists().where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None))
    return bool(session.scalar(sa.select(live)))


def snapshot(session: Session, table: TableRow) -> Table:
    """The table as the engine sees it: the batches and masks of the version that `table` was read at."""
    records, masked = {}, masks.of_table(session, table)
    for row in batches(session, table):
        batch = _parse_batch(row.record)
        records[row.name] = batch.model_copy(update={"mask": masked[row.id]}) if row.id in masked else batch
    return Table(name=table.name, version=table.version, columns=columns(table), batches=records)


def notations(session: Session, table: TableRow, replaced: str) -> Notations | None:
    """The date and number formats that earlier batches used, from the newest, which carries them all.

    The batch being replaced is left out, because it may have been misread.
    """
    others = sa.select(BatchRow.record).where(
        BatchRow.table_id == table.id, BatchRow.removed_in.is_(None), BatchRow.name != replaced
    )
    record = session.scalar(others.order_by(BatchRow.added_in.desc()).limit(1))
    return _parse_batch(record).notations if record else None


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
    next_version(table)
    table.columns = _COLUMNS.dump_json(merged).decode()
    replaced = _remove_batches(session, table, BatchRow.name == name)
    row = BatchRow(
        id=id,
        table_id=table.id,
        name=name,
        position=replaced[0] if replaced else table.version,
        record=batch.model_dump_json(),
        rows=batch.rows,
        bytes=batch.bytes,
        added_in=table.version,
        added_at=now(),
    )
    session.add(row)
    return row


def put_masks(session: Session, table: TableRow, new: masks.NewMasks) -> None:
    """Make masks part of the version that a locked table has just reached."""
    if not new.by_batch_name:
        return
    by_id = {}
    for row in batches(session, table):
        if mask := new.by_batch_name.get(row.name):
            by_id[row.id] = mask
            row.rows = sum(_parse_batch(row.record).row_groups) - sum(mask.hidden)
    masks.put(session, table, new.object_id, by_id)


def delete_batch(session: Session, table: TableRow, name: str) -> None:
    next_version(table)
    if not _remove_batches(session, table, BatchRow.name == name):
        raise NotFound("batch", name, (batch.name for batch in batches(session, table)))


def delete(session: Session, table: TableRow) -> None:
    next_version(table)
    _remove_batches(session, table, sa.true())
    table.deleted_at = now()


def next_version(table: TableRow) -> None:
    table.version += 1
    table.updated_at = now()


def _remove_batches(session: Session, table: TableRow, which: sa.ColumnElement[bool]) -> Sequence[int]:
    statement = sa.update(BatchRow).where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None), which)
    statement = statement.values(removed_in=table.version, removed_at=now())
    removed = session.execute(statement.returning(BatchRow.id, BatchRow.position)).all()
    masks.remove(session, table, [id for id, _ in removed])
    return [position for _, position in removed]


@lru_cache(maxsize=4096)
def _parse_columns(text: str) -> tuple[Column, ...]:
    return _COLUMNS.validate_json(text)


@lru_cache(maxsize=4096)
def _parse_batch(text: str) -> Batch:
    return parse(Batch, text)
