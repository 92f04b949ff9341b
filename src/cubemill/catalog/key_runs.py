"""The runs of a keyed table's index."""

from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, mapped_column

from cubemill.catalog.models import Base


class KeyRunRow(Base):
    """Only changes read runs, and only those of the latest version, so no job's pin keeps one."""

    __tablename__ = "key_runs"
    __table_args__ = (sa.Index(None, "table_id", "removed_at"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    table_id: Mapped[str] = mapped_column(sa.ForeignKey("tables.id"))
    record: Mapped[str]
    removed_at: Mapped[datetime | None] = mapped_column(index=True)
