"""The runs of a keyed table's index."""

from collections.abc import Collection, Mapping
from datetime import datetime
from functools import lru_cache

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.models import Base, BatchRow, TableRow, now
from cubemill.catalog.records import parse
from cubemill.catalog.snapshots import overlapping
from cubemill.engine.metadata.row_ranges import RowRange
from cubemill.engine.metadata.tables import KeyRun, Table


class KeyRunRow(Base):
    """Only changes read runs, and only those of the latest version, so no job's pin keeps one."""

    __tablename__ = "key_runs"
    __table_args__ = (sa.Index(None, "table_id", "removed_at"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"))
    record: Mapped[str]
    removed_at: Mapped[datetime | None] = mapped_column(index=True)


def live(session: Session, table: TableRow) -> dict[str, KeyRun]:
    """By id, in the order of their rows."""
    statement = sa.select(KeyRunRow.id, KeyRunRow.record).where(
        KeyRunRow.table_id == table.id, KeyRunRow.removed_at.is_(None)
    )
    runs = ((id, _parse(record)) for id, record in session.execute(statement))
    return dict(sorted(runs, key=lambda each: each[1].start))


def usable(runs: Mapping[str, KeyRun], table: Table) -> dict[str, KeyRun]:
    """All of a table's runs, unless they were made for another key or sequence, or other types of those."""
    return dict(runs) if all(serves(run, table) for run in runs.values()) else {}


def serves(run: KeyRun, table: Table) -> bool:
    return (run.columns, run.sequence) == (table.key_columns, table.sequence_column)


def end_of(runs: Mapping[str, KeyRun]) -> int:
    """The first row id that no run covers."""
    return max((run.stop for run in runs.values()), default=0)


def add(session: Session, table: TableRow, id: str, run: KeyRun) -> None:
    session.add(KeyRunRow(id=id, table_id=table.id, record=run.model_dump_json()))


def remove(session: Session, ids: Collection[str]) -> None:
    session.execute(sa.update(KeyRunRow).where(KeyRunRow.id.in_(ids)).values(removed_at=now()))


def removed_rows(session: Session, table: TableRow) -> RowRange:
    """A range that holds the rows of every batch that was removed since the table was last maintained."""
    statement = sa.select(
        sa.func.min(BatchRow.first_row + 0), sa.func.max(BatchRow.first_row + BatchRow.stored_rows)
    )
    removed = BatchRow.table_id == table.id, BatchRow.removed_in > table.maintained_in
    low, high = session.execute(statement.where(*removed)).one()
    return low or 0, high or 0


def rows_left(session: Session, table: TableRow, run: KeyRun) -> int:
    """How many of a run's rows are in batches that the table still has."""
    return sum(
        min(run.stop, each.first_row + each.stored_rows) - max(run.start, each.first_row)
        for each in overlapping(session, table, [(run.start, run.stop)], table.version)
    )


@lru_cache(maxsize=1024)
def _parse(text: str) -> KeyRun:
    return parse(KeyRun, text)
