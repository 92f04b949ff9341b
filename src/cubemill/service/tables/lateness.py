"""Find the tables that have gone without a batch for longer than `expect.every`, and send `table.late`."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy.orm import Session

from cubemill.catalog import late_tables, tables
from cubemill.catalog.durations import Duration
from cubemill.catalog.models import TableRow, now
from cubemill.runtime.connections import Runtime
from cubemill.workers.scheduler import outbox


class Deadline(NamedTuple):
    every: str
    last_batch_at: datetime | None
    due_at: datetime

    @property
    def has_passed(self) -> bool:
        return self.due_at <= now()


def deadline(session: Session, table: TableRow) -> Deadline | None:
    """Only a batch puts it back. If removals did, `retain` would hide a pipeline that has stopped."""
    expect = tables.settings(table).expect
    if not expect or not expect.every:
        return None
    last = late_tables.last_load(session, table)
    return Deadline(expect.every, last, Duration.parse(expect.every).after(last or table.updated_at))


def report_late_tables(runtime: Runtime) -> None:
    """Send one event for each spell of lateness, however many servers call this."""
    with runtime.catalog.read() as session:
        late = [table.id for table in late_tables.with_intervals(session) if _unreported(session, table)]
    for table_id in late:
        with runtime.change(durable=True) as change:
            table = tables.by_id(change.session, table_id, lock=True)
            if table and not table.deleted_at and (missed := _unreported(change.session, table)):
                late_tables.mark_reported(change.session, table, now())
                outbox.table_late(change, table, missed.every, missed.last_batch_at)


def _unreported(session: Session, table: TableRow) -> Deadline | None:
    reported = late_tables.reported_at(session, table)
    if reported and reported >= table.updated_at:
        return None
    found = deadline(session, table)
    if not found or not found.has_passed:
        return None
    return found if not reported or (found.last_batch_at and found.last_batch_at > reported) else None
