"""The jobs that were run for experiment reports."""

from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy.orm import Session, undefer

from cubemill.catalog.models import JobRow

# Inside a JSON string the quotes would be escaped, so no text of a user's can match.
_MARK = '"experiment":{"metrics":'


def page(session: Session, before: str | None, limit: int) -> Sequence[JobRow]:
    """Newest first."""
    statement = sa.select(JobRow).options(undefer(JobRow.outline)).where(JobRow.request.contains(_MARK))
    if before:
        statement = statement.where(JobRow.id < before)
    return session.scalars(statement.order_by(JobRow.id.desc()).limit(limit)).all()
