"""Bear with a Postgres that is frozen or read-only, or whose clock is not this machine's."""

import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import sqlalchemy as sa

from cubemill.catalog.clock import CLOCK

READ_ONLY = "25006"

_is_limited = ContextVar("is_limited", default=True)


def guard(engine: sa.Engine, seconds: float) -> None:
    """Give each call on this engine `seconds` to be answered.

    Neither `statement_timeout` nor TCP's keepalives would do: a frozen server enforces nothing, and its
    kernel goes on answering.
    """
    # An embedded start need not wait for this import.
    import psycopg

    class Connection(psycopg.Connection[Any]):
        def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
            try:
                return super().wait(_within(gen, seconds) if _is_limited.get() else gen, *args, **kwargs)
            except TimeoutError:
                # A late answer must not be taken for that of the next call.
                self.pgconn.finish()
                raise psycopg.OperationalError(f"it has been silent for {seconds:g} s.") from None

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, args: Any, options: Any) -> Connection:
        return Connection.connect(*args, **options)

    @sa.event.listens_for(engine, "handle_error")
    def leave_a_standby(context: sa.engine.ExceptionContext) -> None:
        # After a failover, only a new connection reaches the new primary.
        if getattr(context.original_exception, "sqlstate", None) == READ_ONLY:
            context.is_disconnect = True

    @sa.event.listens_for(engine, "checkout")
    def read_the_clock(connection: Connection, *_: object) -> None:
        if CLOCK.needs_reading():
            asked_at = time.time()
            cursor = connection.execute("SELECT extract(epoch FROM clock_timestamp())", prepare=False)
            CLOCK.correct(asked_at, float(cursor.fetchall()[0][0]), time.time())
            connection.rollback()


@contextmanager
def no_time_limit() -> Iterator[None]:
    """For a migration, which takes as long as the catalog's size demands."""
    token = _is_limited.set(False)
    try:
        yield
    finally:
        _is_limited.reset(token)


def _within(call: Generator[Any, Any, Any], seconds: float) -> Generator[Any, Any, Any]:
    """psycopg resumes a call several times a second, whether or not its socket is ready."""
    deadline = time.monotonic() + seconds
    try:
        awaited = next(call)
        while True:
            is_ready = yield awaited
            if not is_ready and time.monotonic() > deadline:
                raise TimeoutError
            awaited = call.send(is_ready)
    except StopIteration as end:
        return end.value
