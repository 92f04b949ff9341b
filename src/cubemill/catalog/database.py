"""Connections and transactions, alike on SQLite and Postgres.

SQLite has one writer at a time. On Postgres, writers lock rows in one order: tables, then cubes, then jobs.
"""

import copy
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from cubemill.catalog import postgres_faults
from cubemill.catalog.errors import CatalogFull, CatalogUnavailable
from cubemill.catalog.models import Base
from cubemill.catalog.pooler import configure_sessions
from cubemill.catalog.requirements import check_postgres, check_sqlite

BUSY_SECONDS = 30
CONNECT_SECONDS = 3
ANSWER_SECONDS = 10
"""How long Postgres has to answer, beyond the time for which a frozen process can hold a lock."""
POSTGRES_DISK_FULL = "53100"
POSTGRES_IDLE_TIMEOUT = "25P03"

_EAGER_MILLISECONDS, _EAGER_TRIES = 1, 100
_PREPARED_STATEMENTS = 512

Selection = TypeVar("Selection", bound=sa.Select[Any])


class Catalog:
    """A pool of connections. Open one in each process, after forking."""

    def __init__(self, url: str, lock_seconds: float = 30) -> None:
        """A process that freezes in a Postgres transaction loses its locks after `lock_seconds`."""
        is_sqlite = sa.make_url(url).get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if is_sqlite else _postgres_engine(url, lock_seconds)
        if not is_sqlite:
            postgres_faults.guard(self.engine, lock_seconds + ANSWER_SECONDS)
        # SQLite's driver begins no transaction for a read. Restoring an isolation level there takes a pragma,
        # which discards all of the connection's prepared statements.
        self._reader = self.engine.execution_options(read_only=True)
        if not is_sqlite:
            self._reader = self._reader.execution_options(isolation_level="AUTOCOMMIT")
        self._durable_writer = self.engine.execution_options(durable=True)
        self._before_writing: Callable[[], None] = lambda: None
        self._note_write: Callable[[], None] = lambda: None

    def noting_writes(self, note: Callable[[], None]) -> "Catalog":
        """The same pool, but `note` is called for each transaction."""
        other = copy.copy(self)
        other._note_write = note
        return other

    def pausing(self, pause: Callable[[], None]) -> "Catalog":
        """The same pool, but `pause` is called wherever no lock is held: before a read or a transaction."""
        other = copy.copy(self)
        other._before_writing, other._reader = pause, self._reader.execution_options()
        sa.event.listen(other._reader, "before_execute", lambda *_: pause())
        return other

    def read(self) -> AbstractContextManager[Session]:
        """A session that takes no locks. Each statement sees the latest commit."""
        return _session(self._reader)

    def write(self, *, durable: bool = False) -> AbstractContextManager[Session]:
        """A transaction. Every commit survives a crash of the process, and a durable one a power cut too."""
        self._before_writing()
        self._note_write()
        return _session(self._durable_writer if durable else self.engine)

    def check(self) -> None:
        with self.read() as session:
            session.execute(sa.select(1))

    def close(self) -> None:
        self.engine.dispose()


def locking(statement: Selection) -> Selection:
    """Lock the selected rows against other writers, but not against new rows that refer to them."""
    return statement.with_for_update(key_share=True).execution_options(populate_existing=True)


def insert_if_absent(session: Session, model: type[Base], **values: object) -> None:
    insert = sqlite.insert if session.get_bind().dialect.name == "sqlite" else postgresql.insert
    session.execute(insert(model).values(**values).on_conflict_do_nothing())


@contextmanager
def _session(engine: sa.Engine) -> Iterator[Session]:
    try:
        with Session(engine, expire_on_commit=False) as session, session.begin():
            yield session
    except sa.exc.TimeoutError as error:
        raise CatalogUnavailable("Every connection to the catalog is busy. Try again.") from error
    except sa.exc.DBAPIError as error:
        code = getattr(error.orig, "sqlstate", None) or getattr(error.orig, "sqlite_errorcode", None)
        if code in (POSTGRES_DISK_FULL, sqlite3.SQLITE_FULL):
            raise CatalogFull(
                "The disk that holds the catalog is full. Free some space and retry."
            ) from error
        transient = isinstance(error, sa.exc.OperationalError) or code == POSTGRES_IDLE_TIMEOUT
        if transient or error.connection_invalidated:
            cause = str(error.orig).partition("\n")[0]
            raise CatalogUnavailable(f"The catalog does not answer: {cause}") from error
        raise


def _sqlite_engine(url: str) -> sa.Engine:
    check_sqlite()
    engine = sa.create_engine(
        url,
        connect_args={"timeout": BUSY_SECONDS, "cached_statements": _PREPARED_STATEMENTS},
        pool_size=8,
        max_overflow=-1,
        # The last connection to be used has the pages and statements that are wanted next.
        pool_use_lifo=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        _enter_wal_mode(connection)
        connection.execute("PRAGMA foreign_keys = ON")
        # Otherwise a sync on macOS stops at the drive's cache. Other systems ignore this.
        connection.execute("PRAGMA fullfsync = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        options = connection.get_execution_options()
        if not options.get("read_only") and (driver := connection.connection.driver_connection):
            driver.execute(f"PRAGMA synchronous = {'FULL' if options.get('durable') else 'NORMAL'}")
            _begin_writing(connection, driver)

    return engine


def _begin_writing(connection: sa.Connection, driver: sqlite3.Connection) -> None:
    """Take SQLite's write lock up front. A transaction that reads first cannot wait for it later."""
    # Left to wait by itself, SQLite sleeps longer each time, and often well past the lock's release.
    driver.execute(f"PRAGMA busy_timeout = {_EAGER_MILLISECONDS}")
    try:
        for _ in range(_EAGER_TRIES):
            with suppress(sqlite3.OperationalError):
                driver.execute("BEGIN IMMEDIATE")
                return
    finally:
        driver.execute(f"PRAGMA busy_timeout = {round(BUSY_SECONDS * 1000)}")
    connection.exec_driver_sql("BEGIN IMMEDIATE")


def _enter_wal_mode(connection: sqlite3.Connection) -> None:
    # When processes meet on a new file, this pragma reports the lock without waiting for it.
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _postgres_engine(url: str, lock_seconds: float) -> sa.Engine:
    engine = sa.create_engine(
        url,
        connect_args={"connect_timeout": CONNECT_SECONDS},
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=8,
        pool_timeout=BUSY_SECONDS,
    )
    check_postgres(engine)
    configure_sessions(engine, lock_seconds)
    return engine
