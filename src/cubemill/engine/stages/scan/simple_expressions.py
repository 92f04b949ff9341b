"""Evaluate the commonest expressions without converting every row for DuckDB.

A calendar expression goes to DuckDB once for each day, and not for each row. A number is compared with an
integer where it lies, in a FILTER too.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.errors import DataError
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.analysis.simple_expressions import (
    Comparison,
    column_read_by_day,
    comparison_with_integer,
    filtered_column,
)
from cubemill.engine.query.model import Expression, Input
from cubemill.engine.stages.scan.inputs import select, typed

# SQL runs in UTC, so a zoned timestamp's day too is its microseconds over a day's.
_TIMESTAMPS = ("TIMESTAMP", "TIMESTAMP WITH TIME ZONE")
_MICROSECONDS_A_DAY = 86_400_000_000
_LAST_DAY = 100_000_000
"""Infinity, and moments so far off that their midnights could overflow, lie beyond this."""
_LEAST_ROWS = 1 << 14
_LEAST_ROWS_A_DAY = 8
_DAYS_AT_ONCE = 512
"""In a log each morsel has new days, so those around them are evaluated too, and kept."""
_COMPARISONS = {
    "COMPARE_EQUAL": np.equal,
    "COMPARE_NOTEQUAL": np.not_equal,
    "COMPARE_LESSTHAN": np.less,
    "COMPARE_LESSTHANOREQUALTO": np.less_equal,
    "COMPARE_GREATERTHAN": np.greater,
    "COMPARE_GREATERTHANOREQUALTO": np.greater_equal,
}
_MOST_SCALE = 9


def simple_values(
    expressions: Sequence[Expression], source: Input, rows: pa.RecordBatch, memory: int
) -> dict[Expression, pa.Array]:
    """The values of those expressions that are simple. For few rows, finding out would cost more."""
    if len(rows) < _LEAST_ROWS:
        return {}
    compared = {each: values for each in expressions if (values := _by_comparing(each, rows)) is not None}
    return compared | _calendar_values(expressions, source, rows, memory)


def _by_comparing(expression: Expression, rows: pa.RecordBatch) -> pa.Array | None:
    if comparison := comparison_with_integer(expression.sql):
        return _compared(comparison, rows)
    if not (found := filtered_column(expression.sql)):
        return None
    name, comparison = found
    is_fixed_width = pa.types.is_primitive(rows[name].type) or pa.types.is_decimal(rows[name].type)
    if not is_fixed_width or (passes := _compared(comparison, rows)) is None:
        return None
    return typed(pc.if_else(passes, rows[name], None), expression)


def _compared(comparison: Comparison, rows: pa.RecordBatch) -> pa.Array | None:
    name, operator, constant = comparison
    if operator not in _COMPARISONS:
        return None
    kind = rows[name].type
    if pa.types.is_decimal(kind) and 0 <= kind.scale <= _MOST_SCALE:
        constant *= 10**kind.scale
    elif not pa.types.is_signed_integer(kind):
        return None
    if (numbers := ordinals.to_ordinals(rows[name])) is None:
        return None
    return arrays.from_raw(pa.bool_(), _COMPARISONS[operator](numbers, constant), arrays.validity(rows[name]))


def _calendar_values(
    expressions: Sequence[Expression], source: Input, rows: pa.RecordBatch, memory: int
) -> dict[Expression, pa.Array]:
    timestamps = {column.name: column for column in source.columns if column.type in _TIMESTAMPS}
    by_column = defaultdict(list)
    found: dict[Expression, pa.Array] = {}
    for expression in expressions:
        if (name := column_read_by_day(expression.sql)) in timestamps:
            by_column[timestamps[name]].append(expression)
    for column, own in by_column.items():
        # A cast may fail on a day that no row has. Evaluating the rows then shows whether any does.
        with suppress(DataError):
            found |= _by_day(own, source, column, arrays.plain(rows[column.name]), memory)
    return found


def _by_day(
    expressions: Sequence[Expression], source: Input, column: Column, moments: pa.Array, memory: int
) -> dict[Expression, pa.Array]:
    days, valid = arrays.raw(moments, np.int64) // _MICROSECONDS_A_DAY, arrays.validity(moments)
    present = days[valid] if len(valid) else days
    if not len(present):
        return {}
    first, last = int(present.min()), int(present.max())
    if max(-first, last) > _LAST_DAY or (last - first + 1) * _LEAST_ROWS_A_DAY > len(days):
        return {}
    calendar = range(first - first % _DAYS_AT_ONCE, last - last % _DAYS_AT_ONCE + _DAYS_AT_ONCE)
    alone = source.model_copy(update={"columns": (column,)})
    values = _on_each_day(tuple(expressions), alone, moments.type, calendar, memory)
    places = np.subtract(days, calendar.start, out=np.empty(len(days), np.int32), casting="unsafe")
    if len(valid):
        places[~valid] = len(calendar)
    return {
        each: arrays.gather(own if len(valid) else own[:-1], places)
        for each, own in zip(expressions, values, strict=True)
    }


@lru_cache(maxsize=16)
def _on_each_day(
    expressions: tuple[Expression, ...], source: Input, kind: pa.DataType, calendar: range, memory: int
) -> list[pa.Array]:
    """Each expression's values at the midnights of the source's one column, and last at NULL."""
    days = np.arange(calendar.start, calendar.stop + 1)
    midnights = arrays.from_raw(kind, days * _MICROSECONDS_A_DAY, days < calendar.stop)
    rows = pa.table({source.columns[0].name: midnights})
    return list(map(typed, select([each.sql for each in expressions], source, rows, memory), expressions))
