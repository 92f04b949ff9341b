"""A confined DuckDB, which has no access to files and sees only the Arrow tables that it is given."""

import atexit
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import duckdb
import pyarrow as pa

from cubemill.engine.errors import DataError, OutOfMemory
from cubemill.engine.metadata.tables import Column

DEFAULT_MEMORY = 1 << 30
BATCH_ROWS = 1 << 19


@dataclass(frozen=True)
class Relation:
    """Arrow rows, and the types that SQL should see them as. Arrow alone cannot say HUGEINT or UUID."""

    rows: pa.Table | pa.RecordBatchReader
    columns: Sequence[Column]


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def session(
    relations: Mapping[str, Relation] | None = None, memory: int = DEFAULT_MEMORY, threads: int = 1
) -> Iterator[duckdb.DuckDBPyConnection]:
    """Open a private connection in which each relation is a view. DuckDB's errors pass through."""
    with _database(os.getpid(), memory, threads).cursor() as connection:
        for name, relation in (relations or {}).items():
            expose(connection, name, relation)
        yield connection


def scalars(sql: str, text: str) -> list[str]:
    """Run a statement that only calls a function on `text`. Optimizing would be a third of its cost."""
    with _database(os.getpid(), DEFAULT_MEMORY, 1, optimizes=False).cursor() as connection:
        return [value for (value,) in connection.execute(sql, [text]).fetchall()]


def open_databases() -> None:
    """Open those that every process uses, since each takes about as long as a small query."""
    scalars("SELECT ?", "")
    run("SELECT * FROM warm", {"warm": Relation(pa.table({"x": [1]}), [])})


def expose(connection: duckdb.DuckDBPyConnection, name: str, relation: Relation) -> None:
    """Register `relation` under `name`, replacing any relation of that name."""
    rows, casts = relation.rows, []
    if not relation.columns:
        # DuckDB has no relation without columns.
        rows = pa.table({"_row": pa.nulls(rows.num_rows, pa.bool_())}) if isinstance(rows, pa.Table) else rows
    for column in relation.columns:
        if sql_type(rows.schema.field(column.name).type) != column.type:
            casts.append(f"CAST({quote(column.name)} AS {column.type}) AS {quote(column.name)}")
    if not casts:
        # Quicker than making a view, but refused where an earlier call has made one.
        with suppress(duckdb.CatalogException):
            connection.register(name, rows)
            return
    replace = f" REPLACE ({', '.join(casts)})" if casts else ""
    arrow_name = f"_arrow_{name}"
    connection.register(arrow_name, rows)
    connection.execute(
        f"CREATE OR REPLACE TEMP VIEW {quote(name)} AS SELECT *{replace} FROM {quote(arrow_name)}"
    ).fetchall()


@contextmanager
def data_errors() -> Iterator[None]:
    """Turn the errors that DuckDB raises while it runs a checked statement into `DataError`."""
    try:
        yield
    except (duckdb.Error, OSError) as error:
        # Arrow hands on an error in the middle of a stream as a bare OSError.
        if isinstance(error, OSError) and (error.errno or " Error: " not in str(error)):
            raise
        cause = str(error).split("\n\n")[0].strip()
        if cause.startswith("Out of Memory Error"):
            raise OutOfMemory(cause.partition("\n")[0]) from error
        raise DataError(cause) from error


def run(sql: str, relations: Mapping[str, Relation], memory: int = DEFAULT_MEMORY) -> pa.Table:
    """Run one checked statement. A plain projection keeps the order of its rows."""
    with data_errors(), session(relations, memory) as connection:
        return connection.sql(sql).to_arrow_table()


@lru_cache(maxsize=1024)
def arrow_type(name: str) -> pa.DataType:
    """The Arrow type that DuckDB exports a SQL type as."""
    with session() as connection:
        return connection.sql(f"SELECT CAST(NULL AS {name})").to_arrow_table().schema.types[0]


@lru_cache(maxsize=1024)
def sql_type(kind: pa.DataType) -> str:
    """The SQL type that DuckDB reads an Arrow type as."""
    with session() as connection:
        return str(connection.from_arrow(pa.schema([("x", kind)]).empty_table()).types[0])


@cache
def _database(
    process: int, memory: int, threads: int, *, optimizes: bool = True
) -> duckdb.DuckDBPyConnection:
    """The process's database for these limits.

    The id is in the key, because none can be used across a fork.
    """
    spill = Path(tempfile.gettempdir(), f"cubemill-{process}-{uuid.uuid4().hex}")
    atexit.register(shutil.rmtree, spill, ignore_errors=True)
    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_community_extensions": False,
            "python_enable_replacements": False,
            "threads": threads,
            "memory_limit": f"{memory}B",
            "temp_directory": str(spill),
        }
    )
    for setting in (
        "TimeZone = 'UTC'",
        f"enable_optimizer = {optimizes}",
        "enable_external_access = false",
        "allowed_configs = ['errors_as_json']",
        "lock_configuration = true",
    ):
        database.execute(f"SET GLOBAL {setting}").fetchall()
    return database
