"""Run a routed query's statements in DuckDB, within a limit on memory and until it is cancelled."""

import itertools
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import duckdb
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import CubemillError, OutOfMemory
from cubemill.engine.metadata.tables import Column

_BATCH_ROWS = 1 << 16


class Cancelled(CubemillError):
    """Nobody waits for the answer any more."""


@dataclass(frozen=True)
class Rows:
    """A statement that has not been run, so that one call to DuckDB can serve several blocks."""

    sql: str
    relations: Mapping[str, duck.Relation]
    table: pa.Table | None = None
    """Its result, if that is known already."""


class Statements:
    def __init__(self, memory: int, sql_memory: int = duck.DEFAULT_MEMORY) -> None:
        """No result may take more than `memory` bytes."""
        self.memory, self._sql_memory = memory, sql_memory
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._running: duckdb.DuckDBPyConnection | None = None
        self._is_cancelled = False

    def cancel(self) -> None:
        """Any thread may call this."""
        with self._lock:
            self._is_cancelled = True
            if self._running:
                self._running.interrupt()

    def check(self) -> None:
        if self._is_cancelled:
            raise Cancelled("The statement was cancelled.")

    def rows_of(self, arrays: Sequence[pa.Array | pa.ChunkedArray], columns: Sequence[Column]) -> Rows:
        name, table = f"given{next(self._numbers)}", pa.table(list(arrays), [each.name for each in columns])
        # A view of the casts would cost DuckDB another statement.
        as_read = [Column(name=each.name, type=duck.sql_type(each.type)) for each in table.schema]
        casts = (
            f"CAST({duck.quote(each.name)} AS {each.type}) AS {duck.quote(each.name)}" for each in columns
        )
        return Rows(f"SELECT {', '.join(casts)} FROM {name}", {name: duck.Relation(table, as_read)}, table)

    def over(self, sql: str, inputs: Mapping[str, tuple[Rows, Sequence[str]]]) -> Rows:
        """`inputs` has, by the name that `sql` reads them under, rows and the names of their columns."""
        named = (
            f"{name}{f'({listed})' if (listed := ', '.join(map(duck.quote, names))) else ''} AS ({rows.sql})"
            for name, (rows, names) in inputs.items()
        )
        relations = {name: each for rows, _ in inputs.values() for name, each in rows.relations.items()}
        return Rows(f"WITH {', '.join(named)} {sql}" if inputs else sql, relations)

    def run(self, rows: Rows) -> pa.Table:
        """Raises DataError, and `OutOfMemory` if the result is too large."""
        if rows.table is not None:
            return rows.table
        with duck.data_errors(), duck.session(rows.relations, self._sql_memory) as connection:
            with self._lock:
                self.check()
                self._running = connection
            try:
                return self._gathered(connection.sql(rows.sql).to_arrow_reader(_BATCH_ROWS))
            finally:
                with self._lock:
                    self._running = None
                self.check()

    def _gathered(self, reader: pa.RecordBatchReader) -> pa.Table:
        batches, size = [], 0
        for batch in reader:
            self.check()
            batches.append(batch)
            if (size := size + batch.nbytes) > self.memory:
                raise OutOfMemory(f"its rows take over {self.memory:,} bytes")
        return pa.Table.from_batches(batches, reader.schema)
