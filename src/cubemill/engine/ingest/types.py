"""The types that a user may declare a column as."""

from functools import lru_cache

import duckdb

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.sql_types import CHAINS, INTEGERS, decimal_digits

_DECLARABLE = {"BOOLEAN", "VARCHAR", "BLOB", *INTEGERS, *(name for chain in CHAINS for name in chain)}


@lru_cache(maxsize=256)
def canonical_type(declared: str) -> str:
    """DuckDB's own spelling of a type that a user declared: `text` is `VARCHAR`."""
    try:
        with duck.session() as connection:
            name = str(connection.sqltype(declared))
    except (duckdb.Error, ValueError):
        name = ""
    if name not in _DECLARABLE and not decimal_digits(name):
        raise InvalidFile(
            f"{declared!r} is not a type that a column can be declared as. "
            f"Use DECIMAL(p,s) or one of {', '.join(sorted(_DECLARABLE))}."
        )
    return name
