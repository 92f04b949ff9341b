"""Prepared statements and portals. A cursor is a portal that SQL has made, and the two share their names."""

from dataclasses import dataclass

from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.queries import Field, Parameter
from cubemill.app.postgres.session.commands import Command, Direction
from cubemill.app.postgres.session.results import Result

MAX_PORTALS = 64
MAX_STATEMENTS = 10_000
MAX_STATEMENT_CHARACTERS = 16_000_000


@dataclass(frozen=True)
class Prepared:
    command: Command | None
    """None for a text with no statement."""
    parameter_types: tuple[PgType, ...]
    fields: tuple[Field, ...] | None
    """None if it gives no rows."""
    characters: int


@dataclass
class Portal:
    command: Command | None
    parameters: tuple[Parameter, ...] = ()
    fields: tuple[Field, ...] | None = None
    binary: tuple[bool, ...] = ()
    """For each column. If it is empty, all are text."""
    is_held: bool = False
    """Whether it outlives its transaction."""
    serial: int = 0
    has_run: bool = False
    result: Result | None = None
    owns_result: bool = True
    """A FETCH only borrows its cursor's."""
    rows: range = range(0)
    position: int = 0
    """The current row, from 1. It is 0 before the first row, and one more than their count after the last."""

    def open(self, result: Result, borrowed: range | None = None) -> None:
        self.result, self.owns_result, self.has_run = result, borrowed is None, True
        self.rows = range(result.count) if borrowed is None else borrowed

    def move(self, direction: Direction, count: int) -> range:
        """Move as FETCH does, and give the rows that it returns."""
        if self.result:
            self.result.check_open()
        start, end = self.position, len(self.rows) + 1
        origin = start if direction != "absolute" else end if count < 0 else 0
        self.position = now = min(max(origin + count, 0), end)
        if direction != "forward" or count == 0:
            return self.rows[max(now - 1, 0) : now]
        if count > 0:
            return self.rows[start:now]
        return self.rows[max(now - 1, 0) : max(start - 1, 0)][::-1]

    def close(self) -> None:
        if self.result and self.owns_result:
            self.result.close()


class Portals:
    def __init__(self) -> None:
        self._by_name: dict[str, Portal] = {}
        self.made = 0
        """How many there have been, which is the newest one's serial."""

    def add(self, name: str, portal: Portal) -> None:
        if not name:
            self.close(name)
        elif name in self._by_name:
            raise PgError("42P03", f'cursor "{name}" already exists')
        elif len(self._by_name.keys() - {""}) >= MAX_PORTALS:
            raise PgError("54000", f"A session may have {MAX_PORTALS} cursors open. Close some.")
        portal.serial = self.made = self.made + 1
        self._by_name[name] = portal

    def get(self, name: str) -> Portal:
        if name not in self._by_name:
            raise PgError("34000", f'cursor "{name}" does not exist')
        return self._by_name[name]

    def close(self, name: str) -> None:
        if portal := self._by_name.pop(name, None):
            portal.close()

    def close_all(self, *, after: int = 0, keep_held: bool = False) -> None:
        for name, portal in list(self._by_name.items()):
            if portal.serial > after and not (keep_held and portal.is_held):
                self.close(name)


class Statements:
    def __init__(self) -> None:
        self._by_name: dict[str, Prepared] = {}
        self._characters = 0

    def add(self, name: str, prepared: Prepared) -> None:
        if name in self._by_name:
            raise PgError("42P05", f'prepared statement "{name}" already exists')
        characters = self._characters + len(name) + prepared.characters
        if name and (len(self._by_name) >= MAX_STATEMENTS or characters > MAX_STATEMENT_CHARACTERS):
            limit = (
                f"{MAX_STATEMENTS:,} prepared statements, of {MAX_STATEMENT_CHARACTERS:,} characters in all"
            )
            raise PgError("54000", f"A session may have {limit}. Deallocate some.")
        self._by_name[name], self._characters = prepared, characters

    def get(self, name: str) -> Prepared:
        if name not in self._by_name:
            raise PgError("26000", f'prepared statement "{name}" does not exist')
        return self._by_name[name]

    def close(self, name: str) -> None:
        if prepared := self._by_name.pop(name, None):
            self._characters -= len(name) + prepared.characters

    def close_all(self) -> None:
        self._by_name, self._characters = {}, 0
