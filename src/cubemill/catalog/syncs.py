"""The state of a table's syncs, and the queries that swap many of its batches in one version."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog import masks, shared_files
from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.models import Base, BatchRow, FileRow, TableRow, now
from cubemill.catalog.snapshots import Placed, chunks, in_version, placed
from cubemill.catalog.webhook_models import MirroredRow
from cubemill.engine.metadata.tables import Batch


class SyncRow(Base):
    """The lease that lets one server sync a table, and the outcome of the latest sync."""

    __tablename__ = "syncs"

    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id", ondelete="CASCADE"), primary_key=True)
    holder: Mapped[str | None]
    leased_until: Mapped[datetime | None]
    settings: Mapped[str | None]
    """The table's at the last attempt. New ones call for another at once."""
    attempted_at: Mapped[datetime | None]
    error: Mapped[str | None]
    source: Mapped[str | None]
    """That of the last sync that succeeded, which the columns below describe."""
    synced_at: Mapped[datetime | None]
    """When it listed the source."""
    kind: Mapped[str | None]
    source_version: Mapped[str | None]
    files: Mapped[int | None]
    unfinished: Mapped[str | None]
    """A JSON array of the names of some half-written files."""

    @property
    def is_leased(self) -> bool:
        return self.leased_until is not None and self.leased_until > now()


@dataclass(frozen=True)
class NewBatch:
    """A source's file, stored but not yet in its table."""

    name: str
    stamp: str
    id: str
    record: Batch
    shared: tuple[str, Batch, int] | None = None
    """The id and record of a file that it shares, and the rows before its own."""


def followed(session: Session) -> Sequence[tuple[TableRow, SyncRow | None]]:
    """The tables that have a `follow` setting, and perhaps a few others."""
    statement = sa.select(TableRow, SyncRow).outerjoin(SyncRow)
    statement = statement.where(TableRow.deleted_at.is_(None), TableRow.settings.contains('"follow":{'))
    return [(table, state) for table, state in session.execute(statement)]


def lock(session: Session, table_id: str) -> SyncRow:
    statement = locking(sa.select(SyncRow).where(SyncRow.table_id == table_id))
    while not (state := session.scalar(statement)):
        insert_if_absent(session, SyncRow, table_id=table_id)
    return state


def update(session: Session, table_id: str, held_by: str, **values: object) -> bool:
    """False if the lease has passed to another."""
    statement = sa.update(SyncRow).where(SyncRow.table_id == table_id, SyncRow.holder == held_by)
    return session.scalar(statement.values(**values).returning(SyncRow.table_id)) is not None


def renew(session: Session, table_id: str, holder: str, lease: timedelta) -> bool:
    return update(session, table_id, holder, leased_until=now() + lease)


def stamps(session: Session, table: TableRow) -> dict[str, str]:
    """By name, the stamp of each batch of the version that `table` was read at. An upload's is empty."""
    statement = sa.select(BatchRow.name, sa.func.coalesce(MirroredRow.stamp, "")).outerjoin(MirroredRow)
    statement = statement.where(BatchRow.table_id == table.id, in_version(table.version))
    return dict(session.connection().execute(statement).all())


def without_a_source(session: Session, table: TableRow, most: int) -> Sequence[str]:
    statement = sa.select(BatchRow.name).outerjoin(MirroredRow).where(*_live(table))
    return session.scalars(statement.where(MirroredRow.stamp.is_(None)).limit(most)).all()


def named(session: Session, table: TableRow, names: Collection[str]) -> list[Placed]:
    """The live batches that have these names, in their table's order."""
    return sorted(
        each for some in chunks(names) for each in placed(session, *_live(table), BatchRow.name.in_(some))
    )


def remove_batches(session: Session, table: TableRow, batches: Sequence[Placed]) -> None:
    """Take live batches out of the version that a locked table has just reached."""
    files = set()
    for some in chunks(each.id for each in batches):
        statement = sa.update(BatchRow).where(BatchRow.id.in_(some))
        statement = statement.values(removed_in=table.version, removed_at=now())
        # Compaction may have moved them since they were read.
        for rows, file_id in session.execute(statement.returning(BatchRow.rows, BatchRow.file_id)):
            table.rows -= rows
            files.add(file_id)
        masks.remove(session, table, some)
    shared_files.lost_batches(session, {id for id in files if id}, table.version)


def add_batches(session: Session, table: TableRow, batches: Sequence[tuple[int, NewBatch]]) -> None:
    """Put batches, each at its position, in the version that a locked table has just reached."""
    if not batches:
        return
    rows, moment = [], now()
    for position, new in batches:
        file_id, _, offset = new.shared or (None, None, None)
        count = new.record.rows
        rows.append(
            {
                "id": new.id,
                "table_id": table.id,
                "name": new.name,
                "position": position,
                "record": new.record.model_dump_json(),
                "bytes": new.record.bytes,
                "rows": count,
                "stored_rows": count,
                "first_row": table.next_row,
                "added_in": table.version,
                "added_at": moment,
                "file_id": file_id,
                "file_offset": offset,
            }
        )
        table.next_row += count
        table.rows += count
    connection = session.connection()
    connection.execute(sa.insert(BatchRow), rows)
    connection.execute(
        sa.insert(MirroredRow), [{"batch_id": new.id, "stamp": new.stamp} for _, new in batches]
    )


def add_shared_files(session: Session, table: TableRow, batches: Sequence[NewBatch]) -> None:
    files = {new.shared[0]: new.shared[1] for new in batches if new.shared}
    session.add_all(
        FileRow(id=id, table_id=table.id, record=file.model_dump_json(), added_in=table.version)
        for id, file in files.items()
    )


def _live(table: TableRow) -> tuple[sa.ColumnElement[bool], ...]:
    return BatchRow.table_id == table.id, BatchRow.removed_in.is_(None)
