"""Values as text, for the types that JSON and CSV have no form of."""

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def as_text(values: pa.Array | pa.ChunkedArray, sql_type: str) -> pa.Array | pa.ChunkedArray:
    """DuckDB's text, which covers infinite dates and years past 9999, with timestamps in ISO 8601."""
    relation = duck.Relation(pa.table({"value": values}), [Column(name="value", type=sql_type)])
    text = duck.run("SELECT CAST(value AS VARCHAR) FROM source", {"source": relation}).column(0)
    if pa.types.is_timestamp(values.type):
        text = pc.replace_substring_regex(text, r"(\d) (\d)", r"\1T\2")
        text = pc.replace_substring_regex(text, r"\+00$", "Z")
    return text
