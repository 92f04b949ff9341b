"""Who asks a statement, and what they get."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Self

import pyarrow as pa

from cubemill.engine.cubes.scope import Scope
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.plan.plan import Decision
from cubemill.engine.storage.parquet import declared_type


class TimedOut(InvalidRequest):
    """A statement ran for longer than its limit, and was cancelled."""


@dataclass(frozen=True)
class Caller:
    key_id: str | None = None
    scope: Scope | None = None


@dataclass
class Answer:
    """A statement's rows, which can be read until it is closed."""

    columns: tuple[Column, ...]
    count: int
    read: Callable[[int, int | None], Iterator[pa.RecordBatch]]
    cubes: tuple[str, ...] = ()
    job_id: str | None = None
    decisions: tuple[Decision, ...] = ()
    """Which cubes answered, or why each could not."""
    held: ExitStack = field(default_factory=ExitStack)

    def batches(self, offset: int = 0, limit: int | None = None) -> Iterator[pa.RecordBatch]:
        """Each step may read the store, so take it on a thread. Columns' names may repeat."""
        return self.read(offset, limit)

    def table(self, offset: int = 0, limit: int | None = None) -> pa.Table:
        """It has the answer's columns even if it has no rows."""
        batches = list(self.read(offset, limit))
        schema = pa.schema([(column.name, declared_type(column)) for column in self.columns])
        return pa.Table.from_batches(batches, None if batches else schema)

    def close(self) -> None:
        """Never blocks."""
        self.held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
