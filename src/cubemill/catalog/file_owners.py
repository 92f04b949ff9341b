"""Say what a table's file holds, for the error that reports it damaged or missing."""

import sqlalchemy as sa
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from cubemill.catalog.database import Catalog
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.masks import DeltaRow, MaskRow
from cubemill.catalog.models import BatchRow, TableRow

_NAMED_BATCHES = 10


def explain(catalog: Catalog, key: str) -> str | None:
    """A sentence or two. None for a file that is not a table's, or if the catalog does not answer."""
    try:
        with catalog.read() as session:
            return explain_in(session, key)
    except (CatalogUnavailable, SQLAlchemyError):
        return None


def explain_in(session: Session, key: str) -> str | None:
    if not key.startswith("batches/"):
        return None
    id = key.split("/")[1]
    batches = session.execute(
        sa.select(TableRow.name, BatchRow.name, BatchRow.removed_in)
        .join(TableRow, TableRow.id == BatchRow.table_id)
        .where((BatchRow.id == id) | (BatchRow.file_id == id))
        .order_by(BatchRow.position)
    ).all()
    if batches:
        table, live = batches[0][0], [name for _, name, removed_in in batches if removed_in is None]
        if not live:
            return f"It held batch {batches[0][1]!r} of an earlier version of table {table!r}."
        if len(live) == 1:
            return f"It holds batch {live[0]!r} of table {table!r}: put that batch again, or delete it."
        names = ", ".join(map(repr, live[:_NAMED_BATCHES]))
        more = f" and {len(live) - _NAMED_BATCHES:,} more" if len(live) > _NAMED_BATCHES else ""
        return f"It holds batches {names}{more} of table {table!r}: restore the file, or load them again."
    for owner, its_id in ((DeltaRow.table_id, DeltaRow.id), (MaskRow.table_id, MaskRow.object_id)):
        statement = sa.select(TableRow.name).join(owner.class_, owner == TableRow.id).where(its_id == id)
        if name := session.scalar(statement.limit(1)):
            return (
                f"It says which rows of table {name!r} were replaced or deleted: restore the file, "
                "or delete the table and load it again."
            )
    return None
