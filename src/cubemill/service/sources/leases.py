"""Let one server at a time sync a table.

The lease is short, so that a server which dies delays the next sync only briefly. That is safe because a
sync checks, in the transaction of its change, that the lease is still its own.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from sqlalchemy.orm import Session

from cubemill.catalog import syncs
from cubemill.catalog.models import new_id, now
from cubemill.catalog.syncs import SyncRow
from cubemill.engine.errors import CubemillError, StoreUnavailable
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.uploads import Overtaken

LEASE = timedelta(seconds=8)
_RETRY_SECONDS = 0.03


class Lease:
    def __init__(self, runtime: Runtime, table_id: str, stopping: threading.Event) -> None:
        self._runtime, self._table_id, self._stopping = runtime, table_id, stopping
        self._holder, self._is_lost = new_id(), False
        self._length = min(LEASE, runtime.config.lease)
        self.outcome: dict[str, object] = {}
        """Columns of the `SyncRow`, which are written as the lease is given up."""

    def take(self, after: SyncRow | None) -> bool:
        """Take it if it is free, and if no attempt has ended since `after` was read."""
        with self._runtime.catalog.write() as session:
            state = syncs.lock(session, self._table_id)
            if state.is_leased or state.attempted_at != (after.attempted_at if after else None):
                return False
            state.holder, state.leased_until = self._holder, now() + self._length
        return True

    def wait(self) -> None:
        """Take it once it is free."""
        while True:
            with self._runtime.catalog.read() as session:
                state = session.get(SyncRow, self._table_id)
            if not (state and state.is_leased) and self.take(state):
                return
            self.pause(_RETRY_SECONDS)

    @contextmanager
    def held(self) -> Iterator[None]:
        done = threading.Event()
        threading.Thread(target=self._keep, args=(done,), daemon=True).start()
        try:
            yield
        finally:
            done.set()
            # If the catalog is down, the lease runs out by itself.
            with suppress(CubemillError), self._runtime.catalog.write() as session:
                syncs.update(
                    session, self._table_id, self._holder, holder=None, leased_until=None, **self.outcome
                )

    def pause(self, seconds: float = 0) -> None:
        """Raise if the work should end."""
        if self._stopping.wait(seconds):
            raise Stopping("The server is stopping. Try again.")
        if self._is_lost:
            raise Overtaken

    def confirm(self, session: Session) -> None:
        """No other server can then take the lease before this transaction ends."""
        if not syncs.renew(session, self._table_id, self._holder, self._length):
            raise Overtaken

    def _keep(self, done: threading.Event) -> None:
        while not done.wait(self._length.total_seconds() / 4):
            with suppress(CubemillError), self._runtime.catalog.write() as session:
                self._is_lost = not syncs.renew(session, self._table_id, self._holder, self._length)


class Stopping(StoreUnavailable):
    """It says nothing about the source, so it is not kept as the sync's error."""
