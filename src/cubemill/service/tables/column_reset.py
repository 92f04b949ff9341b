"""Give a table the columns of its only batch. A load otherwise only adds columns and widens them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import tables
from cubemill.catalog.errors import Conflict
from cubemill.catalog.models import BatchRow, TableRow, now
from cubemill.catalog.snapshots import COLUMNS
from cubemill.engine.ingest.errors import some
from cubemill.engine.metadata.tables import Column
from cubemill.engine.sql_types import UNKNOWN
from cubemill.service.deletions.retention import condition
from cubemill.service.tables.dependents import Dependents
from cubemill.workers.scheduler.requests import Binder


@dataclass(frozen=True)
class ColumnReset:
    binder: Binder

    def apply(self, session: Session, table: TableRow, columns: tuple[Column, ...]) -> None:
        """Give the table's row these columns, and raise if that breaks anything."""
        gone = {each.name.lower() for each in tables.columns(table)} - {each.name.lower() for each in columns}
        before = Dependents(session, table, self.binder)
        table.columns = COLUMNS.dump_json(columns).decode()
        Dependents(session, table, self.binder).check_against(before, gone)
        if retain := tables.settings(table).retain:
            condition(table, retain, now())


def check_only_batch(session: Session, table: TableRow, name: str) -> None:
    others = BatchRow.table_id == table.id, BatchRow.removed_in.is_(None), BatchRow.name != name
    if other := session.scalar(sa.select(BatchRow.name).where(*others).limit(1)):
        raise Conflict(
            f"Table {table.name!r} also has the batch {other!r}, so it cannot take this file's columns. "
            "Delete its other batches first, or leave `reset_columns` out."
        )


def reset_columns(before: Sequence[Column], found: Sequence[Column]) -> tuple[Column, ...]:
    """The file's columns. One that has no value says nothing of its type, so it keeps the table's."""
    types = {column.name.lower(): column.type for column in before}
    return tuple(
        Column(name=each.name, type=types.get(each.name.lower(), UNKNOWN)) if each.type == UNKNOWN else each
        for each in found
    )


def reset_notes(before: Sequence[Column], after: Sequence[Column]) -> Iterator[str]:
    old, new = ({column.name.lower(): column for column in columns} for columns in (before, after))
    if gone := [column.name for name, column in old.items() if name not in new]:
        yield f"These columns leave the table: {some(gone)}."
    if old and (added := [column.name for name, column in new.items() if name not in old]):
        yield f"These columns are new to the table: {some(added)}."
    for name, column in new.items():
        if name in old and old[name].type not in (UNKNOWN, column.type):
            yield f"Column {column.name!r} changes from {old[name].type} to {column.type}."
