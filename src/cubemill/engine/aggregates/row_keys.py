"""One distinct key for several columns, or for a list or a struct: DuckDB's sort key, which is some bytes.

Its form may change with DuckDB's version, so it lasts only as long as a job.
"""

import re
from collections.abc import Sequence

from cubemill.engine.query.model import Expression

# Equal values of these may have different sort keys, as a month and 30 days do.
_SEVERAL_FORMS = re.compile(r"\b(INTERVAL|VARIANT|GEOMETRY|TIME WITH TIME ZONE|COLLATE)\b")


def key_of(columns: Sequence[Expression]) -> Expression | None:
    """It is equal where the columns all are, and NULL where the first is. None if there is no such key."""
    if any(_SEVERAL_FORMS.search(column.type) for column in columns):
        return None
    ordered = ", ".join(f"{column.sql}, 'ASC NULLS LAST'" for column in columns)
    return Expression(
        sql=f"CASE WHEN ({columns[0].sql}) IS NOT NULL THEN create_sort_key({ordered}) END",
        type="BLOB",
        inputs=tuple(sorted({name for column in columns for name in column.inputs})),
    )
