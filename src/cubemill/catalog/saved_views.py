"""Saved views: slices that are kept under a name."""

from collections.abc import Collection, Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.database import insert_if_absent, locking
from cubemill.catalog.errors import NotFound
from cubemill.catalog.models import Base, now


class SavedViewRow(Base):
    __tablename__ = "saved_views"

    name: Mapped[str] = mapped_column(primary_key=True)
    cube: Mapped[str] = mapped_column(index=True)
    """A name and no id, so that the view outlives a cube that is deleted and defined again."""
    slice: Mapped[str]
    """The request as the API takes it, with only the fields that were given."""
    display: Mapped[str]
    updated_at: Mapped[datetime]


def find(session: Session, name: str, *, lock: bool = False) -> SavedViewRow | None:
    statement = sa.select(SavedViewRow).where(SavedViewRow.name == name)
    return session.scalar(locking(statement) if lock else statement)


def get(session: Session, name: str) -> SavedViewRow:
    if row := find(session, name):
        return row
    raise NotFound("view", name, session.scalars(sa.select(SavedViewRow.name)))


def put(session: Session, name: str, cube: str, slice: str, display: str) -> SavedViewRow:
    while not (row := find(session, name, lock=True)):
        insert_if_absent(session, SavedViewRow, name=name, cube=cube, slice="", display="", updated_at=now())
    row.cube, row.slice, row.display, row.updated_at = cube, slice, display, now()
    return row


def page(
    session: Session, cubes: Collection[str] | None, after: str | None, limit: int
) -> Sequence[SavedViewRow]:
    statement = sa.select(SavedViewRow).where(SavedViewRow.name > (after or ""))
    if cubes is not None:
        statement = statement.where(SavedViewRow.cube.in_(cubes))
    return session.scalars(statement.order_by(SavedViewRow.name).limit(limit)).all()


def delete(session: Session, name: str) -> None:
    session.execute(sa.delete(SavedViewRow).where(SavedViewRow.name == get(session, name).name))
