"""Find the aggregate for a call. To add functions, write their `define` in a new file and list it here."""

from collections.abc import Sequence

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.aggregates import bits, extremes, first_row, moments, sums
from cubemill.engine.aggregates.contract import Aggregate, Definition
from cubemill.engine.query.model import Expression, Measure, TwoLevelMeasure

DEFINITIONS: tuple[Definition, ...] = (sums.define, extremes.define, bits.define, moments.define)

# Arrow's form of these does not compare as SQL's does.
_OPAQUE_TYPES = ("VARIANT", "GEOMETRY")


def aggregate_for(measure: Measure) -> Aggregate | None:
    """The mergeable form of a call, leaving DISTINCT aside; None if it has none."""
    if first_row.defines(measure):
        inputs = first_row.inputs_of(measure)
        is_comparable = all(map(is_ordered, inputs))
        return first_row.define(measure, list(map(argument_type, inputs))) if is_comparable else None
    if measure.function != "count" and not all(map(is_ordered, measure.arguments)):
        return None
    types: Sequence[pa.DataType] = [argument_type(argument) for argument in measure.arguments]
    return next(filter(None, (define(measure.function, types) for define in DEFINITIONS)), None)


def is_mergeable(measure: Measure | TwoLevelMeasure) -> bool:
    """Whether a coarser cell's value follows from the states of the finer cells under it."""
    if not isinstance(measure, Measure) or (measure.distinct and not first_row.defines(measure)):
        return False
    return measure.once_per is None and aggregate_for(measure) is not None


def can_be_key(expression: Expression) -> bool:
    return expression.type not in _OPAQUE_TYPES and not pa.types.is_nested(duck.arrow_type(expression.type))


def is_ordered(expression: Expression) -> bool:
    """Whether our order of its values is SQL's. An ENUM's is that of its declaration."""
    return can_be_key(expression) and not expression.type.startswith("ENUM")


def argument_type(expression: Expression) -> pa.DataType:
    """The type that accumulators get. A column with nothing but NULLs counts as one of integers."""
    kind = duck.arrow_type(expression.type)
    if pa.types.is_dictionary(kind):
        return kind.value_type
    return pa.int32() if kind == pa.null() else kind
