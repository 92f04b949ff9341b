"""Advice on a value that does not fit its column's type."""

import pyarrow as pa

from cubemill.engine.ingest.inference.text_values import candidate_types, parse
from cubemill.engine.sql_types import UNKNOWN


def how_to_retype(value: str, table_type: str) -> str:
    """Say how to get a type that takes the value. A stored column can widen, but never becomes text."""
    if table_type == UNKNOWN:
        return "declare another type for the column"
    text = pa.array([value.strip()])
    for wider in candidate_types(table_type):
        if parse(text, wider, declared=True) is not None:
            return f"declare the column as {wider}"
    return "delete the table and load all its batches with the column declared as VARCHAR"
