"""Apply the `retain` setting: start a job that deletes a table's rows once some are too old."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.orm import Session

from cubemill.catalog import deletions, jobs, tables
from cubemill.catalog.durations import Duration
from cubemill.catalog.errors import CatalogUnavailable
from cubemill.catalog.models import ExecutionState, TableRow, now
from cubemill.catalog.table_settings import Retain, TableSettings
from cubemill.engine import duck
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.sql_types import UNKNOWN
from cubemill.runtime.connections import Runtime
from cubemill.runtime.safe_text import cause_of
from cubemill.service.deletions.matching import Matcher
from cubemill.service.deletions.progress import Stopped
from cubemill.service.deletions.starting import DeleteRequest, queue

log = logging.getLogger(__name__)

RETRY_SECONDS = 600
"""After a job that failed or was cancelled, unless the setting changes."""

_STEPS = (timedelta(days=1), timedelta(hours=1), timedelta(minutes=1), timedelta(seconds=1))
_LEAST_STEPS = 24
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_LOAD = 0.05
"""The share of the time that looking at a table which keeps changing may take."""

_RETAINING = sa.select(TableRow).where(
    TableRow.deleted_at.is_(None), TableRow.settings.contains('"retain":{')
)


def check_retain(runtime: Runtime, session: Session, table: TableRow, before: TableSettings) -> None:
    """A table with no batch may not have its column yet."""
    retain = tables.settings(table).retain
    if retain and retain != before.retain and (_column(table, retain) or tables.has_batches(session, table)):
        condition(table, retain, now())


def cutoff(retain: Retain, moment: datetime) -> datetime:
    """Rows from before this are too old. It moves in steps, since each removal rewrites files."""
    length = Duration.parse(retain.for_)
    span = moment - length.before(moment)
    step = next((each for each in _STEPS if each * _LEAST_STEPS <= span), _STEPS[-1])
    return length.before(moment - (moment - _EPOCH) % step)


def condition(table: TableRow, retain: Retain, moment: datetime) -> str | None:
    """What the rows that are too old meet. None if the column has never had a value."""
    if not (column := _column(table, retain)):
        names = (each.name for each in tables.columns(table))
        raise InvalidRequest(f"retain.column: {unknown('column', retain.column, names)}")
    if column.type == UNKNOWN:
        return None
    kind, name, before = duck.arrow_type(column.type), duck.quote(column.name), cutoff(retain, moment)
    if pa.types.is_date(kind):
        # A day stays until all of it is too old.
        return f"{name} < DATE '{before.date()}'"
    if pa.types.is_timestamp(kind):
        literal = f"TIMESTAMPTZ '{before}'" if kind.tz else f"TIMESTAMP '{before.replace(tzinfo=None)}'"
        return f"{name} < {literal}"
    raise InvalidRequest(
        f"retain.column: {column.name!r} is {column.type}, and must be a date or a timestamp."
    )


@dataclass
class _Watch:
    """What this server knows of one table under one setting."""

    retain: Retain
    where: str | None = None
    matcher: Matcher | None = None
    clean_in: int | None = None
    """The version in which no row met `where`."""
    job_id: str | None = None
    next_look: float = 0.0


class Retention:
    """Any number of servers may look. A table gets a job only while it has none."""

    def __init__(self, runtime: Runtime, stopping: threading.Event) -> None:
        self._runtime, self._stopping = runtime, stopping
        self._watches: dict[str, _Watch] = {}

    def start_due(self) -> None:
        with self._runtime.catalog.read() as session:
            found = session.scalars(_RETAINING).all()
        known, self._watches = self._watches, {}
        for table in found:
            if retain := tables.settings(table).retain:
                watch = known.get(table.id)
                self._watches[table.id] = watch if watch and watch.retain == retain else _Watch(retain)
        for table in found:
            if (watch := self._watches.get(table.id)) and watch.next_look <= time.monotonic():
                with suppress(Stopped):
                    self._look_safely(table, watch)

    def _look_safely(self, table: TableRow, watch: _Watch) -> None:
        started = time.thread_time()
        try:
            self._look(table, watch)
            watch.next_look = max(
                watch.next_look, time.monotonic() + min((time.thread_time() - started) / _MOST_LOAD, 60)
            )
        except (CatalogUnavailable, Stopped):
            raise
        except Exception as error:
            log.warning("Table %r cannot be held to its `retain`: %s", table.name, cause_of(error))
            watch.next_look = time.monotonic() + RETRY_SECONDS

    def _look(self, table: TableRow, watch: _Watch) -> None:
        with self._runtime.catalog.read() as session:
            if deletions.is_running_on(session, table.id) or not tables.has_batches(session, table):
                return
            job_id, watch.job_id = watch.job_id, None
            if job_id and jobs.find_state(session, job_id) in (
                ExecutionState.FAILED,
                ExecutionState.CANCELLED,
            ):
                watch.next_look = time.monotonic() + RETRY_SECONDS
                return
            if not (where := condition(table, watch.retain, now())):
                return
            if where != watch.where or not watch.matcher:
                watch.where, watch.clean_in = where, None
                watch.matcher = Matcher(self._runtime, where, erase=False, checkpoint=self._checkpoint)
            if watch.clean_in == table.version or not watch.matcher(session, table):
                watch.clean_in = table.version
                return
        with self._runtime.change() as change:
            locked = tables.by_id(change.session, table.id, lock=True)
            is_same = locked and not locked.deleted_at and tables.settings(locked).retain == watch.retain
            if is_same and not deletions.is_running_on(change.session, table.id):
                watch.job_id = queue(change, table, DeleteRequest(where=where))

    def _checkpoint(self) -> None:
        if self._stopping.is_set():
            raise Stopped


def _column(table: TableRow, retain: Retain) -> Column | None:
    return next((each for each in tables.columns(table) if each.name.lower() == retain.column.lower()), None)
