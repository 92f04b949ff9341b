"""The records that pass between a session, which speaks the protocol, and the dialect, which reads SQL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from cubemill.app.gate.keyring import Caller
from cubemill.app.postgres.pg_types import PgType


class SetConfig(Protocol):
    def __call__(self, name: str, value: str, local: bool, /) -> str:
        """Change a setting, for the transaction alone if `local`. Returns its value as SHOW gives it."""


@dataclass(frozen=True)
class SessionState:
    """What a query may depend on, besides its text and its parameters."""

    user: str
    database: str
    process_id: int
    caller: Caller
    settings: Mapping[str, str]
    """The run-time parameters, by their names in lower case."""
    time_zone: str
    """An IANA name."""
    set_config: SetConfig


@dataclass(frozen=True)
class Parameter:
    """The value of `$n`, in Postgres's text form. It is the client's own text, which nothing has checked."""

    type: PgType
    value: str | Sequence[str | None] | None
    """For an array, its elements."""


@dataclass(frozen=True)
class Field:
    """A column of a result."""

    name: str
    type: PgType | None = None
    """None stands for the type that follows from the result's own."""
    modifier: int = -1


@dataclass(frozen=True)
class Description:
    """What a query takes and gives. Every field has a type."""

    parameter_types: tuple[PgType, ...]
    fields: tuple[Field, ...]


@dataclass(frozen=True)
class Translation:
    """A query as our SQL, or else its rows, where the catalog has answered it. Columns go by position."""

    fields: tuple[Field, ...]
    sql: str | None = None
    rows: pa.Table | None = None
