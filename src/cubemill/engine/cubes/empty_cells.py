"""What a cell that has no rows holds."""

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.bound_slice import BoundSlice
from cubemill.engine.query.model import Measure, TwoLevelMeasure

_ZERO_WHEN_EMPTY = ("count", "count_star", "regr_count", "approx_count_distinct", "entropy")


def empty_total(bound: BoundSlice) -> pa.Table:
    """As in SQL, a total over no rows is still a row."""
    grouping = bound.cube.grouping
    values = [
        f"TRY_CAST({held.only} AS {grouping.dimensions[i].type}) AS d{i}"
        for i, held in bound.conditions.items()
        if held.only
    ]
    for i in bound.aggregates:
        measure = grouping.measures[i]
        values.append(f"CAST({0 if _is_zero_when_empty(measure) else 'NULL'} AS {measure.type}) AS m{i}")
    return duck.run(f"SELECT {', '.join(values) or 'NULL'}", {})


def or_empty(values: pa.Array, measure: Measure | TwoLevelMeasure) -> pa.Array:
    """Replace each NULL by the aggregate of no rows."""
    if not _is_zero_when_empty(measure):
        return values
    return values.cast(duck.arrow_type(measure.type)).fill_null(0)


def _is_zero_when_empty(measure: Measure | TwoLevelMeasure) -> bool:
    function = measure.outer.function if isinstance(measure, TwoLevelMeasure) else measure.function
    return function in _ZERO_WHEN_EMPTY
