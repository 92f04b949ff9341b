"""What the translation of one statement knows, and what it finds out on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import count
from zoneinfo import ZoneInfo

from cubemill.app.postgres.dialect.system.schema import Schema
from cubemill.app.postgres.dialect.values import string
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.queries import Parameter, SessionState
from cubemill.engine.duck import quote

_UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "UCT", "Universal", "Zulu")


@dataclass
class Context:
    session: SessionState
    schema: Schema
    parameters: Sequence[Parameter] | None
    """None while the statement is only described."""
    parameter_types: dict[int, PgType] = field(default_factory=dict)
    parameter_count: int = 0
    system_tables: set[str] = field(default_factory=set)
    reads_data: bool = False
    """Whether it names a table or a cube."""
    now: datetime = field(default_factory=lambda: datetime.now(UTC))
    _numbers: "count[int]" = field(default_factory=lambda: count(1))

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.session.time_zone)

    @property
    def is_utc(self) -> bool:
        return self.session.time_zone in _UTC_NAMES

    def local(self, instant: str) -> str:
        """SQL for what the session's clock shows at an instant."""
        zone = string(self.session.time_zone)
        return f"CAST({instant} AS TIMESTAMP)" if self.is_utc else f"timezone({zone}, {instant})"

    def instant(self, local: str) -> str:
        """The inverse of `local`. It takes a date too."""
        if self.is_utc:
            return f"CAST({local} AS TIMESTAMPTZ)"
        return f"timezone({string(self.session.time_zone)}, CAST({local} AS TIMESTAMP))"

    def alias(self) -> str:
        """A name that no other table of the statement has. No table's own name can start like it."""
        return f'"#{next(self._numbers)}"'

    def system_table(self, name: str) -> str:
        self.system_tables.add(name)
        return quote(name)

    def lookup(self, table: str, column: str, condition: str) -> str:
        """SQL for one value of a table of `pg_catalog`, whose row is `found` in the condition."""
        source = self.system_table(f"pg_catalog.{table}")
        return f"(SELECT max(found.{column}) FROM {source} AS found WHERE {condition})"
