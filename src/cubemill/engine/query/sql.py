"""Bind a SQL statement: parse, guard, resolve names, have DuckDB check it, and split it into blocks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.binding import duckdb_binder
from cubemill.engine.query.binding.cube_tables import MEASURE, with_cube_tables
from cubemill.engine.query.binding.decimal_scales import column_types, keep_decimal_places
from cubemill.engine.query.binding.resolve import Resolver
from cubemill.engine.query.binding.statement import Statement
from cubemill.engine.query.lowering.blocks import build_query
from cubemill.engine.query.model import Query
from cubemill.engine.query.parsing import guard, syntax
from cubemill.engine.query.parsing.bounds import DEFAULTS, Bounds
from cubemill.engine.query.parsing.faults import Fault, position_in
from cubemill.engine.query.parsing.tree import Node


def bind_sql(sql: str, tables: Mapping[str, Table], bounds: Bounds = DEFAULTS) -> Query:
    """Use only the tables' names and columns. Raise InvalidRequest, with a position where there is one."""
    try:
        with bounded_depth():
            statement = Statement(tables, bounds)
            query, columns = checked(sql, statement)
            return bounds.check_cuboids(build_query(query, [column.name for column in columns], statement))
    except Fault as fault:
        raise InvalidRequest(fault.detail, position_in(sql, fault.offset)) from fault


def checked(sql: str, statement: Statement) -> tuple[Node, tuple[Column, ...]]:
    """Parse, guard and resolve a statement, and have DuckDB check it. Return its tree and its columns."""
    query, columns = _as_duckdb_binds(sql, statement)
    if (widened := keep_decimal_places(query, statement)) is query:
        return query, columns
    typed = zip(columns, column_types(widened, statement), strict=True)
    return widened, tuple(Column(name=column.name, type=kind) for column, kind in typed)


def _as_duckdb_binds(sql: str, statement: Statement) -> tuple[Node, tuple[Column, ...]]:
    parsed = syntax.parse(sql, statement.bounds.sql_length)
    if (rewritten := with_cube_tables(parsed, statement)) is not parsed:
        return _checked_with_cubes(rewritten, statement)
    guard.check(parsed, statement.bounds.sql_depth)
    query = Resolver(statement).query(parsed).query
    return query, duckdb_binder.describe(sql, _schemas(statement))


def _checked_with_cubes(parsed: Node, statement: Statement) -> tuple[Node, tuple[Column, ...]]:
    """DuckDB checks the rewritten text, so its positions are not the user's."""
    guard.check(parsed, statement.bounds.sql_depth)
    query = Resolver(statement).query(parsed).query
    try:
        return query, duckdb_binder.describe(syntax.render([parsed])[0], _schemas(statement))
    except Fault as fault:
        raise Fault(fault.detail.replace(f"{MEASURE}(", "MEASURE(")) from None


def _schemas(statement: Statement) -> duckdb_binder.Schemas:
    return {mention.table: mention.columns for mention in statement.mentions.values() if mention.table}


@contextmanager
def bounded_depth() -> Iterator[None]:
    """Report a stack overflow as a fault of the SQL. Inlined aliases and CTEs can pass the guard's depth."""
    try:
        yield
    except RecursionError:
        raise Fault(syntax.TOO_DEEP) from None
