"""Advice on a value that does not fit its column's type."""

import pyarrow as pa

from cubemill.engine.ingest.inference.text_values import candidate_types, parse
from cubemill.engine.sql_types import UNKNOWN


def how_to_retype(value: str, table_type: str) -> str:
    """Say how to get a type that takes the value. A load can widen a stored column, but not make it text."""
    if table_type == UNKNOWN:
        return "declare another type for the column"
    text = pa.array([value.strip()])
    for wider in candidate_types(table_type):
        if parse(text, wider, declared=True) is not None:
            return f"declare the column as {wider}"
    return "first cast the column to VARCHAR, with a PATCH of the table"
