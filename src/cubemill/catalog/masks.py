"""Masks: bitmaps that hide a batch's replaced and deleted rows, in a table with a key.

A batch has at most one in each version of its table.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.models import Base, TableRow, now
from cubemill.catalog.records import parse
from cubemill.engine.metadata.tables import Mask


class MaskRow(Base):
    """Applies from version `added_in` up to, but not in, version `removed_in`."""

    __tablename__ = "masks"
    __table_args__ = (sa.Index(None, "table_id", "removed_in"),)

    object_id: Mapped[str] = mapped_column(primary_key=True)
    """The masks that one change makes share an object in the store."""
    batch_id: Mapped[str] = mapped_column(primary_key=True)
    """Not a foreign key: the row must outlive its batch, until every mask in its object can be deleted."""
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"))
    record: Mapped[str]
    added_in: Mapped[int]
    removed_in: Mapped[int | None]
    removed_at: Mapped[datetime | None]


@dataclass(frozen=True)
class NewMasks:
    object_id: str
    by_batch_name: Mapping[str, Mask]


def of_table(session: Session, table: TableRow) -> dict[str, Mask]:
    """The masks of the version that `table` was read at, by batch id."""
    statement = sa.select(MaskRow.batch_id, MaskRow.record).where(
        MaskRow.table_id == table.id,
        MaskRow.added_in <= table.version,
        MaskRow.removed_in.is_(None) | (MaskRow.removed_in > table.version),
    )
    return {batch_id: _parse(record) for batch_id, record in session.execute(statement)}


def put(session: Session, table: TableRow, object_id: str, masks: Mapping[str, Mask]) -> None:
    """Give some batches, by id, new masks in the version that a locked table has just reached."""
    remove(session, table, masks.keys())
    session.add_all(
        MaskRow(
            object_id=object_id,
            batch_id=batch_id,
            table_id=table.id,
            record=mask.model_dump_json(),
            added_in=table.version,
        )
        for batch_id, mask in masks.items()
    )


def remove(session: Session, table: TableRow, batch_ids: Collection[str]) -> None:
    ids = list(batch_ids)
    live = sa.update(MaskRow).where(MaskRow.table_id == table.id, MaskRow.removed_in.is_(None))
    # Both databases limit a statement's parameters.
    for start in range(0, len(ids), 10_000):
        some = live.where(MaskRow.batch_id.in_(ids[start : start + 10_000]))
        session.execute(some.values(removed_in=table.version, removed_at=now()))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Mask:
    return parse(Mask, text)
