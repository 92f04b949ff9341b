"""A session's transaction. Nothing is written, so all that it governs is settings and portals."""

from dataclasses import dataclass
from typing import Literal

from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.session.portals import Portals
from cubemill.app.postgres.session.settings import Settings

MAX_SAVEPOINTS = 1000


@dataclass(frozen=True)
class _Savepoint:
    name: str | None
    """None for the start of the transaction."""
    settings: Settings
    portals_made: int


class Transaction:
    """Outside BEGIN, each Query message, or all the messages up to a Sync, is a transaction of its own."""

    def __init__(self, settings: Settings, portals: Portals) -> None:
        self.settings, self._portals = settings, portals
        self.status: Literal[b"I", b"T", b"E"] = b"I"
        """Idle, in a transaction block, or in one that has failed."""
        self._savepoints = [self._here(None)]

    def begin(self) -> None:
        self.status = b"T"

    def commit(self) -> None:
        self.settings = self.settings.committed()
        self._portals.close_all(keep_held=True)
        self.status, self._savepoints = b"I", [self._here(None)]

    def roll_back(self) -> None:
        self._return_to(self._savepoints[0])
        self.commit()

    def fail(self) -> None:
        if self.status == b"I":
            self.roll_back()
        else:
            self._return_to(self._savepoints[-1])
            self.status = b"E"

    def save(self, name: str) -> None:
        if len(self._savepoints) > MAX_SAVEPOINTS:
            raise PgError("54000", f"A transaction may have {MAX_SAVEPOINTS:,} savepoints. Release some.")
        self._savepoints.append(self._here(name))

    def release(self, name: str) -> None:
        del self._savepoints[self._index(name) :]

    def roll_back_to(self, name: str) -> None:
        del self._savepoints[self._index(name) + 1 :]
        self._return_to(self._savepoints[-1])
        self.status = b"T"

    def _here(self, name: str | None) -> _Savepoint:
        return _Savepoint(name, self.settings, self._portals.made)

    def _return_to(self, savepoint: _Savepoint) -> None:
        self.settings = savepoint.settings
        self._portals.close_all(after=savepoint.portals_made)

    def _index(self, name: str) -> int:
        for index in reversed(range(len(self._savepoints))):
            if self._savepoints[index].name == name:
                return index
        raise PgError("3B001", f'savepoint "{name}" does not exist')
