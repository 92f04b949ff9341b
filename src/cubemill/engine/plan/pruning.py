"""Rule out the row groups, units and rows that cannot pass an input's range predicates.

A batch's row groups have zone maps. In a layout, the first `partition_by` column is compared with each unit's
range of keys. The first `sort_by` column is compared with each unit's span, and then searched for within it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.query.model import Input, RangePredicate, TextRangePredicate
from cubemill.engine.storage.parquet import SourceFile
from cubemill.engine.storage.unit_ranges import as_integers, key_ranges


def may_pass(file: SourceFile, group: int, source: Input) -> bool:
    """Whether a row group has rows, and no zone map rules them all out."""
    for limit in source.limits:
        known = file.ranges[limit.column][group] if limit.column in file.ranges else None
        if known and not limit.overlaps(*known):
            return False
    return file.row_groups[group] > 0


def predicates_on(source: Input, column: str) -> list[RangePredicate | TextRangePredicate]:
    predicates: list[RangePredicate | TextRangePredicate] = [*source.limits, *source.text_limits]
    return [each for each in predicates if each.column == column]


def units_that_may_pass(layout: Layout, source: Input) -> Array:
    """A bool for each unit."""
    units = layout.units
    kept = np.ones(len(units), np.bool_)
    if units and (predicates := predicates_on(source, layout.spec.partition_by[0])):
        lows, highs = (_comparable(arrays.contiguous(ends[0])).to_pylist() for ends in key_ranges(layout))
        for each in predicates:
            # NULL is the least key, and passes no range predicate.
            kept &= [
                high is not None
                and (each.low is None or high >= each.low)
                and (each.high is None or low is None or low <= each.high)
                for low, high in zip(lows, highs, strict=True)
            ]
    for each in source.limits if units else ():
        if layout.spec.sort_by[:1] == (each.column,):
            kept &= [unit.span is None or each.overlaps(*unit.span) for unit in units]
    return kept


def passing_run(predicates: Sequence[RangePredicate | TextRangePredicate], ordered: pa.Array) -> range:
    """The rows of a sorted column, whose NULLs come first, that lie within all the predicates' bounds."""
    column = _comparable(ordered)
    start, stop = column.null_count, len(column)
    for each in predicates:
        if each.low is not None:
            start = bisect_left(column, each.low, start, stop, key=lambda value: value.as_py())
        if each.high is not None:
            stop = bisect_right(column, each.high, start, stop, key=lambda value: value.as_py())
    return range(start, stop)


def _comparable(column: pa.Array) -> pa.Array:
    """Python orders text by code point, which is the order of its bytes in UTF-8."""
    integers = as_integers(column)
    return column if integers is None else integers
