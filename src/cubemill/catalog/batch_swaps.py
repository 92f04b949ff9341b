"""Queries that put rewritten batches in place of a table's stored ones."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import masks, shared_files
from cubemill.catalog.models import Base, BatchRow, FileRow, TableRow, new_id, now
from cubemill.catalog.snapshots import Placed, chunks
from cubemill.engine.metadata.tables import Batch


def with_a_source(session: Session, ids: Collection[str]) -> set[str]:
    """Those of some batches for which the catalog notes where they were loaded from."""
    return {
        id
        for column in _references()
        for some in chunks(ids)
        for id in session.scalars(sa.select(column).where(column.in_(some)))
    }


def swap(
    session: Session,
    table: TableRow,
    old: Sequence[Placed],
    rows: Mapping[str, int | None],
    written: tuple[str, Batch] | None,
) -> dict[str, int]:
    """Replace the live batches of one file, in the version that a locked table has just reached.

    `rows` has, for each batch that changes, the rows of its successor, or None if it has none. The other
    batches only move. `written` is the id and record of the file that holds them all, end to end. Returns the
    id of each successor's first row, by the id of the batch that it replaces.
    """
    file_id, file = written or ("", None)
    is_shared = len(old) > 1 or not rows
    removed, first_rows, moves, offset = _remove(session, table, rows), {}, [], 0
    for each in old:
        if (count := rows.get(each.id, each.stored_rows)) is None:
            continue
        assert file is not None
        place = {"file_id": file_id, "file_offset": offset} if is_shared else {}
        offset += count
        if each.id not in rows:
            moves.append({"batch": each.id, **place})
            continue
        first_rows[each.id] = table.next_row
        _add_successor(
            session, table, removed[each.id], new_id() if is_shared else file_id, file, count, place
        )
    if moves:
        session.connection().execute(sa.update(BatchRow).where(BatchRow.id == sa.bindparam("batch")), moves)
    if file and is_shared:
        added_in = min((each.added_in for each in old if each.id not in rows), default=table.version)
        session.add(FileRow(id=file_id, table_id=table.id, record=file.model_dump_json(), added_in=added_in))
    session.flush()
    shared_files.lost_batches(session, {each.file_id for each in old if each.file_id}, table.version)
    return first_rows


def _remove(session: Session, table: TableRow, ids: Collection[str]) -> dict[str, sa.Row[Any]]:
    removed: dict[str, sa.Row[Any]] = {}
    for some in chunks(ids):
        statement = sa.update(BatchRow).where(BatchRow.id.in_(some))
        statement = statement.values(removed_in=table.version, removed_at=now())
        kept = BatchRow.id, BatchRow.name, BatchRow.position, BatchRow.added_at, BatchRow.rows
        removed |= {row.id: row for row in session.execute(statement.returning(*kept))}
    masks.remove(session, table, ids)
    table.rows -= sum(row.rows for row in removed.values())
    return removed


def _add_successor(
    session: Session,
    table: TableRow,
    old: sa.Row[Any],
    id: str,
    file: Batch,
    rows: int,
    place: Mapping[str, object],
) -> None:
    # The zone maps of a shared file tell of its other batches, and this record may outlive those.
    record = file.model_copy(update={"row_groups": (rows,), "ranges": {}}) if place else file
    values = {
        "id": id,
        "table_id": table.id,
        "name": old.name,
        "position": old.position,
        "record": record.model_dump_json(),
        "rows": rows,
        "bytes": file.bytes * rows // max(file.rows, 1) if place else file.bytes,
        "added_in": table.version,
        "added_at": old.added_at,
        "first_row": table.next_row,
        "stored_rows": rows,
    }
    connection = session.connection()
    connection.execute(sa.insert(BatchRow), {**values, **place})
    for column in _references():
        connection.execute(sa.update(column.table).where(column == old.id).values({column: id}))
    table.next_row += rows
    table.rows += rows


def _references() -> Iterator[sa.Column[str]]:
    """The columns that name a batch, such as that of a mirrored object."""
    for table in Base.metadata.tables.values():
        yield from (key.parent for key in table.foreign_keys if key.target_fullname == "batches.id")
