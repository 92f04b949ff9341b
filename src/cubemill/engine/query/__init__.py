"""SQL or a spec, turned into one logical `Query`.

    text ─ syntax ─▶ tree ─ guard ─ resolve ─ binder ─ blocks ─▶ Query
    spec ─ spec_text ─▶ text

DuckDB parses, prints and types the SQL. What we add is where each name points, and where the statement
is cut so that every aggregate runs in our engine.
"""

from cubemill.engine.query.spec import Spec
from cubemill.engine.query.spec_binding import bind_spec
from cubemill.engine.query.sql import bind_sql

__all__ = ["Spec", "bind_spec", "bind_sql"]
