"""Ask DuckDB's binder for names and types. It sees empty relations, and runs nothing."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache

import duckdb
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.parsing.faults import Fault
from cubemill.engine.query.parsing.text_cache import cached_up_to
from cubemill.engine.sql_types import decimal_digits

Schemas = Mapping[str, Sequence[Column]]

_DESCRIBE = "DESCRIBE "
_AS_IN_ARROW = ("BIGINT", "BOOLEAN", "DATE", "DOUBLE", "INTEGER", "SMALLINT", "TIMESTAMP", "VARCHAR")


def describe(sql: str, tables: Schemas) -> tuple[Column, ...]:
    """Check a user's statement, which the guard has passed, and give its columns."""
    with duck.session() as connection:
        for name, columns in tables.items():
            _stand_in(connection, name, columns)
        try:
            relation = connection.sql(sql)
        except duckdb.Error as error:
            raise _placed(connection, sql, error) from None
        typed = zip(relation.columns, relation.types, strict=True)
        return tuple(Column(name=name, type=str(kind)) for name, kind in typed)


def types(sql: str, relations: Schemas) -> list[str]:
    """Give the column types of a statement that we printed."""
    stand_ins = ", ".join(f"{name} AS ({_empty(columns)})" for name, columns in relations.items())
    return list(_types(f"WITH {stand_ins} {sql}" if relations else sql))


@cached_up_to(20_000)
def _types(sql: str) -> tuple[str, ...]:
    """The statement defines all that it reads, so its text decides its types."""
    with duck.session() as connection:
        try:
            return tuple(map(str, connection.sql(sql).types))
        except duckdb.Error as error:
            raise Fault(f"This form of SQL is not supported. {_first_line(error)}") from error


def _stand_in(connection: duckdb.DuckDBPyConnection, name: str, columns: Sequence[Column]) -> None:
    """An Arrow table needs no parsing, which is most of what a view of many columns costs."""
    if columns and all(each.type in _AS_IN_ARROW or decimal_digits(each.type) for each in columns):
        connection.register(name, _no_rows(tuple(columns)))
    else:
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {duck.quote(name)} AS {_empty(columns)}").fetchall()


@lru_cache(maxsize=64)
def _no_rows(columns: tuple[Column, ...]) -> pa.Table:
    return pa.schema([(each.name, duck.arrow_type(each.type)) for each in columns]).empty_table()


def _empty(columns: Sequence[Column]) -> str:
    nulls = ", ".join(f"CAST(NULL AS {column.type}) AS {duck.quote(column.name)}" for column in columns)
    return f"SELECT {nulls or 'NULL'} WHERE false"


def _placed(connection: duckdb.DuckDBPyConnection, sql: str, error: duckdb.Error) -> Fault:
    """Turn DuckDB's error into a `Fault` with a position, which it gives only with `errors_as_json`."""
    connection.execute("SET errors_as_json = true").fetchall()
    try:
        connection.execute(_DESCRIBE + sql).fetchall()
    except duckdb.Error as described:
        try:
            report = json.loads(str(described).partition(": ")[2])
        except ValueError:
            return Fault(_first_line(error))
        offset = int(report["position"]) - len(_DESCRIBE) if "position" in report else None
        message = report["exception_message"].partition("\n\tCandidate")[0].partition("\n* SET")[0]
        return Fault(_sentence(" ".join(message.split())), offset)
    return Fault(_first_line(error))


def _first_line(error: duckdb.Error) -> str:
    return _sentence(str(error).partition(" Error: ")[2].partition("\n")[0] or str(error))


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "!", "?")) else ".")
