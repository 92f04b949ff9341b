"""The statements that a session runs. Only a `Select` holds SQL, which the dialect reads."""

from dataclasses import dataclass
from typing import Literal

from cubemill.app.postgres.values.rows import CopyOptions

ALL = 2**63
"""A count of rows that no result reaches."""

Direction = Literal["forward", "absolute", "relative"]


@dataclass(frozen=True)
class Select:
    sql: str
    offset: int | None = None
    """Where it starts in the client's message. None if that does not hold this text."""


@dataclass(frozen=True)
class Explain:
    query: Select


@dataclass(frozen=True)
class CopyOut:
    query: Select
    options: CopyOptions


@dataclass(frozen=True)
class Set:
    name: str | None
    """None stands for every setting."""
    value: str | None
    """None stands for the value that the session began with."""
    is_local: bool = False
    tag: str = "SET"


@dataclass(frozen=True)
class Show:
    name: str | None
    """None stands for every setting."""


@dataclass(frozen=True)
class Begin:
    tag: str
    isolation: str | None


@dataclass(frozen=True)
class End:
    commits: bool
    chains: bool


@dataclass(frozen=True)
class Savepoint:
    action: Literal["SAVEPOINT", "RELEASE", "ROLLBACK"]
    name: str


@dataclass(frozen=True)
class Declare:
    cursor: str
    query: Select
    is_binary: bool
    is_held: bool


@dataclass(frozen=True)
class Fetch:
    cursor: str
    direction: Direction
    count: int
    """Less than 0 to go backward, or to count from the end."""
    only_moves: bool


@dataclass(frozen=True)
class CloseCursor:
    cursor: str | None
    """None stands for every cursor."""


@dataclass(frozen=True)
class Prepare:
    name: str
    type_names: tuple[str, ...]
    query: Select


@dataclass(frozen=True)
class ExecutePrepared:
    name: str
    arguments: tuple[str, ...]


@dataclass(frozen=True)
class Deallocate:
    name: str | None
    """None stands for every prepared statement."""


@dataclass(frozen=True)
class DiscardAll:
    pass


@dataclass(frozen=True)
class NoEffect:
    """Such as UNLISTEN, which undoes what no session here can do."""

    tag: str


@dataclass(frozen=True)
class Write:
    verb: str


Command = (
    Select
    | Explain
    | CopyOut
    | Set
    | Show
    | Begin
    | End
    | Savepoint
    | Declare
    | Fetch
    | CloseCursor
    | Prepare
    | ExecutePrepared
    | Deallocate
    | DiscardAll
    | NoEffect
    | Write
)
