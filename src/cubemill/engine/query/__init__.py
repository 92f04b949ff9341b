"""SQL or a spec, turned into one logical `Query`.

    text ─ syntax ─▶ tree ─ guard ─ resolve ─ binder ─ blocks ─▶ Query
    spec ─ spec_text ─▶ text

DuckDB parses, prints and types the SQL. What we add is where each name points, and where the statement
is cut so that every aggregate runs in our engine.
"""

from collections.abc import Mapping

from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Query
from cubemill.engine.query.parsing.bounds import CEILINGS, Bounds
from cubemill.engine.query.spec.binding import bind_spec
from cubemill.engine.query.spec.model import Spec
from cubemill.engine.query.sql import bind_sql

__all__ = ["Spec", "bind", "bind_spec", "bind_sql"]


def bind(request: str | Spec, tables: Mapping[str, Table], bounds: Bounds = CEILINGS) -> Query:
    """By default, for a request that has been admitted before: a lowered limit must not stop a cube."""
    return (
        bind_sql(request, tables, bounds) if isinstance(request, str) else bind_spec(request, tables, bounds)
    )
