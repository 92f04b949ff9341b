"""Which rows of a keyed table are hidden: the deltas of its changes, over any masks of the first release."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column, undefer

from cubemill.catalog.models import Base, TableRow, now
from cubemill.catalog.records import parse
from cubemill.engine.metadata.tables import Mask, MaskDelta


class MaskRow(Base):
    """Applies from version `added_in` up to, but not in, version `removed_in`."""

    __tablename__ = "masks"
    __table_args__ = (
        sa.Index(None, "table_id", "removed_in"),
        sa.Index(None, "table_id", "added_in"),
        sa.Index(None, "batch_id"),
    )

    object_id: Mapped[str] = mapped_column(primary_key=True)
    """The masks that one change makes share an object in the store."""
    batch_id: Mapped[str] = mapped_column(primary_key=True)
    """Not a foreign key: the row must outlive its batch, until every mask in its object can be deleted."""
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"))
    record: Mapped[str]
    added_in: Mapped[int]
    removed_in: Mapped[int | None]
    removed_at: Mapped[datetime | None]


class DeltaRow(Base):
    """The delta of the versions from `first_version` to `added_in`, both included.

    Once it is merged into a delta of the versions from `merged_from` to `removed_in`, it is still needed to
    read, or to compare with, a version in between.
    """

    __tablename__ = "mask_deltas"
    __table_args__ = (sa.Index(None, "table_id", "removed_in"), sa.Index(None, "table_id", "first_version"))

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"))
    record: Mapped[str]
    counts: Mapped[str] = mapped_column(deferred=True)
    """JSON: for each batch that it touches, the first row's id, the rows hidden and the rows returned."""
    first_version: Mapped[int]
    added_in: Mapped[int]
    merged_from: Mapped[int | None]
    removed_in: Mapped[int | None]
    removed_at: Mapped[datetime | None] = mapped_column(index=True)


Counts = dict[int, tuple[int, int]]
"""By the id of a batch's first row, how many of its rows were hidden, and how many were shown again."""


@dataclass(frozen=True)
class NewDelta:
    id: str
    record: MaskDelta
    counts: Counts


_TABLE_ID, _VERSION = sa.bindparam("table_id", type_=sa.String), sa.bindparam("version", type_=sa.BigInteger)
_MASKS = sa.select(MaskRow.batch_id, MaskRow.record).where(
    MaskRow.table_id == _TABLE_ID,
    MaskRow.added_in <= _VERSION,
    MaskRow.removed_in.is_(None) | (MaskRow.removed_in > _VERSION),
)
# Each side of the OR names the table, so that each can use the index.
_DELTAS = sa.select(DeltaRow).where(
    ((DeltaRow.table_id == _TABLE_ID) & DeltaRow.removed_in.is_(None))
    | ((DeltaRow.table_id == _TABLE_ID) & (DeltaRow.removed_in > _VERSION)),
    DeltaRow.added_in <= _VERSION,
)
_COUNTED_DELTAS = _DELTAS.options(undefer(DeltaRow.counts))


def of_table(
    session: Session, table: TableRow, version: int, *only: sa.ColumnElement[bool]
) -> dict[str, Mask]:
    """The masks of a version, by batch id."""
    rows = session.execute(
        _MASKS.where(*only) if only else _MASKS, {"table_id": table.id, "version": version}
    )
    return {batch_id: _parse(record) for batch_id, record in rows}


def remasked(session: Session, table: TableRow, since: int) -> set[str]:
    """The ids of the batches that have been given a mask since a version."""
    statement = sa.select(MaskRow.batch_id).where(
        MaskRow.table_id == table.id, MaskRow.added_in > since, MaskRow.added_in <= table.version
    )
    return set(session.scalars(statement))


def deltas_at(
    session: Session, table: TableRow, version: int, *, counted: bool = False
) -> Sequence[DeltaRow]:
    """The fewest deltas that cover every change up to a version, oldest first."""
    found = session.scalars(
        _COUNTED_DELTAS if counted else _DELTAS, {"table_id": table.id, "version": version}
    )
    return sorted(found, key=lambda row: row.added_in)


def deltas_since(session: Session, table: TableRow, since: int) -> Sequence[DeltaRow]:
    """The fewest deltas that cover the changes after a version, up to the one that `table` was read at."""
    statement = sa.select(DeltaRow).where(
        DeltaRow.table_id == table.id,
        DeltaRow.first_version > since,
        DeltaRow.added_in <= table.version,
        sa.or_(
            DeltaRow.removed_in.is_(None), DeltaRow.removed_in > table.version, DeltaRow.merged_from <= since
        ),
    )
    return session.scalars(statement.options(undefer(DeltaRow.counts)).order_by(DeltaRow.first_version)).all()


def records(deltas: Iterable[DeltaRow]) -> tuple[MaskDelta, ...]:
    return tuple(parse(MaskDelta, row.record) for row in deltas)


def counts(deltas: Iterable[DeltaRow]) -> Counts:
    total: Counts = {}
    for row in deltas:
        for first_row, hidden, returned in json.loads(row.counts):
            before = total.get(first_row, (0, 0))
            total[first_row] = before[0] + hidden, before[1] + returned
    return total


def unmerged_deltas(session: Session, table: TableRow) -> Sequence[DeltaRow]:
    statement = sa.select(DeltaRow).where(DeltaRow.table_id == table.id, DeltaRow.removed_in.is_(None))
    return sorted(session.scalars(statement), key=lambda row: row.added_in)


def add_delta(session: Session, table_id: str, new: NewDelta, first_version: int, version: int) -> None:
    session.add(
        DeltaRow(
            id=new.id,
            table_id=table_id,
            record=new.record.model_dump_json(),
            counts=json.dumps([[first, *pair] for first, pair in new.counts.items()], separators=(",", ":")),
            first_version=first_version,
            added_in=version,
        )
    )


def merge_deltas(session: Session, inputs: Sequence[DeltaRow], new: NewDelta) -> bool:
    """Put one delta in place of consecutive ones. If any was merged already, return False: roll back."""
    first, last = inputs[0].first_version, inputs[-1].added_in
    add_delta(session, inputs[0].table_id, new, first, last)
    return _retire_deltas(session, DeltaRow.id.in_([row.id for row in inputs]), first, last) == len(inputs)


def remove_deltas(session: Session, table: TableRow) -> None:
    _retire_deltas(session, DeltaRow.table_id == table.id, 0, table.version)


def _retire_deltas(session: Session, which: sa.ColumnElement[bool], first: int, last: int) -> int:
    statement = sa.update(DeltaRow).where(which, DeltaRow.removed_in.is_(None))
    statement = statement.values(merged_from=first, removed_in=last, removed_at=now())
    return len(session.scalars(statement.returning(DeltaRow.id)).all())


def remove(session: Session, table: TableRow, batch_ids: Collection[str]) -> None:
    ids = list(batch_ids)
    live = sa.update(MaskRow).where(MaskRow.removed_in.is_(None))
    # Both databases limit a statement's parameters.
    for start in range(0, len(ids), 10_000):
        some = live.where(MaskRow.batch_id.in_(ids[start : start + 10_000]))
        session.execute(some.values(removed_in=table.version, removed_at=now()))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Mask:
    return parse(Mask, text)
