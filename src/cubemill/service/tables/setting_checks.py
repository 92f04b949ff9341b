"""Check a table's new settings against the table and the server. PUT and PATCH both come this way.

What can be told from the settings alone is checked by their models, in `catalog/table_settings.py`.
"""

from collections.abc import Callable

from sqlalchemy.orm import Session

from cubemill.catalog.models import TableRow
from cubemill.catalog.table_settings import TableSettings
from cubemill.runtime.connections import Runtime
from cubemill.service.deletions.retention import check_retain
from cubemill.service.sources.following import check_follow

Check = Callable[[Runtime, Session, TableRow, TableSettings], None]
"""Gets the locked table, which has its new settings, and those that it had before. It raises to refuse."""

CHECKS: tuple[Check, ...] = (check_follow, check_retain)


def check_settings(runtime: Runtime, session: Session, table: TableRow, before: TableSettings) -> None:
    for check in CHECKS:
        check(runtime, session, table, before)
