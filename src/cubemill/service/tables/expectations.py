"""Refuse a batch that breaks its table's `expect`."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from cubemill.catalog import tables
from cubemill.catalog.models import TableRow
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import counted, some
from cubemill.engine.metadata.tables import Column
from cubemill.engine.upserts.keyed_rows import DELETED


def check_batch(session: Session, table: TableRow, name: str, rows: int, columns: Sequence[Column]) -> None:
    """Call this with the table locked, before the batch is put. `rows` and `columns` are the file's own."""
    check_rows(table, name, rows)
    expect = tables.settings(table).expect
    # An empty JSON array names no columns.
    if expect and expect.columns == "fixed" and (rows or columns):
        _check_columns(session, table, name, columns)


def check_rows(table: TableRow, name: str, rows: int) -> None:
    expect = tables.settings(table).expect
    if expect and expect.min_rows is not None and rows < expect.min_rows:
        raise InvalidFile(
            f"Batch {name!r} has {counted(rows, 'row')}, and table {table.name!r} expects at least "
            f"{expect.min_rows:,} (`expect.min_rows`). The table is unchanged."
        )


def _check_columns(session: Session, table: TableRow, name: str, columns: Sequence[Column]) -> None:
    settings = tables.settings(table)
    known = {each.lower(): each for each in (*settings.types, *(c.name for c in tables.columns(table)))}
    found = {column.name.lower(): column.name for column in columns}
    if settings.key:
        identifying = {each.lower() for each in (*settings.key, settings.sequence_by or DELETED, DELETED)}
        if DELETED in found and found.keys() <= identifying:
            return
        known.pop(DELETED, None)
        found.pop(DELETED, None)
    missing = [shown for folded, shown in known.items() if folded not in found]
    is_first = not table.next_row and not tables.has_batches(session, table)
    added = [] if is_first else [shown for folded, shown in found.items() if folded not in known]
    faults = [f"{verb} {some(names)}" for verb, names in (("lacks", missing), ("adds", added)) if names]
    if faults:
        advice = " To add a column, declare it in `types` first." if added and not missing else ""
        raise InvalidFile(
            f"Batch {name!r} {' and '.join(faults)}, and the columns of table {table.name!r} are fixed "
            f"(`expect.columns`). The table is unchanged.{advice}"
        )
