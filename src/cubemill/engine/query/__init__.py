"""The SQL front end: it turns a SQL statement or a JSON spec into a logical `Query` (`model.py`).

- `spec/` writes a spec as SQL.
- `parsing/` makes a syntax tree, and refuses what is outside our dialect.
- `binding/` resolves names, and has DuckDB check types.
- `lowering/` splits the statement into blocks, so that every aggregate runs in our engine.
- `analysis/` finds each block's equi-joins, pushed-down filters and the like, for the planner.
"""

from collections.abc import Mapping

from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.model import Query
from cubemill.engine.query.parsing.bounds import CEILINGS, Bounds
from cubemill.engine.query.spec.model import Spec
from cubemill.engine.query.spec.semantic_binding import bind_spec
from cubemill.engine.query.sql import bind_sql

__all__ = ["Spec", "bind", "bind_spec", "bind_sql"]


def bind(request: str | Spec, tables: Mapping[str, Table], bounds: Bounds = CEILINGS) -> Query:
    """Bind SQL or a spec.

    The default bounds are the highest, for a request that was admitted earlier: a limit that has since been
    lowered must not stop a cube from refreshing.
    """
    return (
        bind_sql(request, tables, bounds) if isinstance(request, str) else bind_spec(request, tables, bounds)
    )
