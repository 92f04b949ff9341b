"""Guess how many values an expression of one column has, where there is no sample to count them in."""

from functools import lru_cache

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.model import Expression, Grouping, Input

_POINTS = 4099
"""A prime, so that the steps between them do not keep time with a calendar."""


def sole_column(expression: Expression, grouping: Grouping) -> tuple[Input, Column] | None:
    named = [
        (source, column)
        for source in map(grouping.input, expression.inputs)
        for column in source.columns
        if column.name.replace('"', '""') in expression.sql
    ]
    return named[0] if len(named) == 1 else None


def values_over_time(expression: Expression, source: Input, column: Column, table: Table) -> int | None:
    """For a part of a date, such as its year: what it gives between the column's first and last moments."""
    spans = [
        span
        for batch in table.batches.values()
        if column in batch.columns
        for span in batch.ranges.get(column.name, ())
        if span
    ]
    if not spans or not column.type.startswith(("DATE", "TIMESTAMP")):
        return None
    first, last = min(low for low, _ in spans), max(high for _, high in spans)
    return _count(expression.sql, source.name, column, first, last)


@lru_cache(maxsize=256)
def _count(sql: str, source: str, column: Column, first: int, last: int) -> int | None:
    points = pa.array(np.linspace(first, last, _POINTS).astype(np.int64))
    moments = (
        points.cast(pa.int32()).cast(pa.date32())
        if column.type == "DATE"
        else points.cast(pa.timestamp("us"))
    )
    rows = duck.Relation(pa.table({column.name: moments}), [column])
    try:
        found: int = duck.run(f"SELECT count(DISTINCT {sql}) FROM {source}", {source: rows})[0][0].as_py()
    except DataError:
        return None
    return max(found, 1) if found < _POINTS * 0.9 else None
