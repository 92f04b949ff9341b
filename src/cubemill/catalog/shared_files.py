"""Queries on the files that compaction makes batches share."""

from collections.abc import Collection, Sequence
from datetime import timedelta

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog.models import BatchRow, FileRow, TableRow, now
from cubemill.catalog.snapshots import PLACED, Placed, chunks
from cubemill.engine.metadata.tables import Batch

REWRITE_AFTER = timedelta(minutes=5)
"""How long a file keeps the rows of a removed batch. A run of removals then costs one rewrite."""


def next_changed(session: Session, table: TableRow, start: int) -> int | None:
    """The first position from `start` whose batch has come or gone since the table was last maintained."""
    first = sa.select(sa.func.min(BatchRow.position + 0)).where(
        BatchRow.table_id == table.id, BatchRow.position + 0 >= start
    )
    found = (
        session.scalar(first.where(version.between(table.maintained_in + 1, table.version)))
        for version in (BatchRow.added_in, BatchRow.removed_in)
    )
    return min((position for position in found if position is not None), default=None)


def around(session: Session, table: TableRow, position: int, most: int) -> tuple[list[Placed], list[Placed]]:
    """In order, the live batches just before a position, and those from it on."""
    live = PLACED.where(BatchRow.table_id == table.id, BatchRow.removed_in.is_(None)).limit(most)
    before = session.execute(live.where(BatchRow.position < position).order_by(BatchRow.position.desc()))
    after = session.execute(live.where(BatchRow.position >= position).order_by(BatchRow.position))
    return sorted(map(Placed._make, before)), list(map(Placed._make, after))


def due(session: Session, table: TableRow) -> Sequence[str]:
    """The ids of the files that have kept removed rows for long enough."""
    return session.scalars(
        sa.select(FileRow.id).where(FileRow.table_id == table.id, FileRow.rewrite_at <= now())
    ).all()


def move(session: Session, table: TableRow, batches: Sequence[Placed], id: str, file: Batch) -> bool:
    """Put batches of a locked table in a new file, end to end. False if any is no longer where it was."""
    places = sa.select(BatchRow.id, BatchRow.file_id, BatchRow.removed_in)
    found = [
        row
        for some in chunks(each.id for each in batches)
        for row in session.execute(places.where(BatchRow.id.in_(some)))
    ]
    if {(row.id, row.file_id) for row in found} != {(each.id, each.file_id) for each in batches}:
        return False
    moves, offset = [], 0
    for each in batches:
        moves.append({"batch": each.id, "file_id": id, "file_offset": offset})
        offset += each.stored_rows
    connection = session.connection()
    connection.execute(sa.update(BatchRow).where(BatchRow.id == sa.bindparam("batch")), moves)
    first_version = min(each.added_in for each in batches)
    connection.execute(
        sa.insert(FileRow),
        {"id": id, "table_id": table.id, "record": file.model_dump_json(), "added_in": first_version},
    )
    # Jobs on this very version may have been planned with the old files.
    retired = {"table_id": table.id, "removed_in": table.version + 1, "removed_at": now()}
    if own := [{"id": each.id, "added_in": each.added_in, **retired} for each in batches if not each.file_id]:
        connection.execute(sa.insert(FileRow), own)
    left = {each.file_id for each in batches if each.file_id}
    lost_batches(session, left | {id for row in found if row.removed_in}, table.version + 1)
    return True


def lost_batches(session: Session, ids: Collection[str], version: int) -> None:
    """Retire the files that have no live batch from a version on, and plan to rewrite the rest."""
    in_use = sa.exists().where(BatchRow.file_id == FileRow.id, BatchRow.removed_in.is_(None))
    for some in chunks(ids):
        files = sa.update(FileRow).where(FileRow.id.in_(some), FileRow.removed_in.is_(None))
        files = files.execution_options(synchronize_session=False)
        session.execute(files.where(~in_use).values(removed_in=version, removed_at=now(), rewrite_at=None))
        session.execute(files.where(FileRow.rewrite_at.is_(None)).values(rewrite_at=now() + REWRITE_AFTER))
