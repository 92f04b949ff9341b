"""count, sum and avg. Integer and decimal sums are exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates.contract import Aggregate, State
from cubemill.engine.cells import arrays
from cubemill.engine.errors import DataError
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array

WIDE = pa.decimal256(76, 0)
"""Holds a sum that has outgrown 64 bits. No table has rows enough to overflow it."""


def define(function: str, types: Sequence[pa.DataType]) -> Aggregate | None:
    if function in ("count", "count_star"):
        return Aggregate((State(Count(), tuple(range(len(types)))),), finish_count)
    if function not in ("sum", "avg"):
        return None
    kind = types[0]
    if pa.types.is_floating(kind):
        total, scale = State(FloatSum()), 0
    elif pa.types.is_integer(kind) or pa.types.is_decimal(kind) or kind == pa.bool_():
        total, scale = State(ExactSum()), getattr(kind, "scale", 0)
    else:
        return None
    if function == "avg":
        return Aggregate((total, State(Count())), partial(_finish_mean, scale))
    return Aggregate((total,), partial(_finish_sum, scale))


@dataclass(frozen=True)
class ExactSum:
    """Sums unscaled values in 64 bits, and again in 256 if that wraps."""

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        values = arguments[0]
        if pa.types.is_decimal(values.type):
            narrow, valid = arrays.narrowed(values), arrays.validity(values)
            if narrow is None:
                return arrays.from_raw(WIDE, arrays.widened(arrays.limbs(values), 4), valid)
            return arrays.from_raw(pa.int64(), narrow, valid)
        if values.type == pa.uint64() and (pc.max(values).as_py() or 0) >= 2**63:
            return values.cast(WIDE)
        fits_int32 = values.type.bit_width < 32 or values.type == pa.int32()
        return values.cast(pa.int32() if fits_int32 else pa.int64())

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        valid = arrays.validity(state)
        seen = folds.seen(valid, ids, groups)
        if state.type == WIDE:
            wide = arrays.limbs(state)
        else:
            values = arrays.raw(state, f"i{state.type.byte_width}")
            sums, wrapped = folds.sum_integers(values, valid, ids, groups)
            if not wrapped:
                return arrays.from_raw(pa.int64(), sums, seen)
            wide = arrays.widened(values.astype(np.int64), 4)
        return arrays.from_raw(WIDE, folds.sum_limbs(wide.view(np.uint64), valid, ids, groups), seen)


@dataclass(frozen=True)
class Count:
    """Counts the rows whose argument is not NULL, or all rows if there is none."""

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        valid = arrays.validity(arguments[0]) if arguments else arrays.ALL_VALID
        return arrays.from_raw(pa.int8(), valid if len(valid) else np.ones(rows, np.int8))

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        values = arrays.raw(state, f"i{state.type.byte_width}")
        return arrays.from_raw(pa.int64(), folds.sum_integers(values, arrays.validity(state), ids, groups)[0])


@dataclass(frozen=True)
class FloatSum:
    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        return arguments[0].cast(pa.float64())

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        valid = arrays.validity(state)
        sums = folds.sum_floats(arrays.raw(state, np.float64), valid, ids, groups)
        return arrays.from_raw(pa.float64(), sums, folds.seen(valid, ids, groups))


def finish_count(count: pa.Array) -> pa.Array:
    return count.cast(pa.int64()).fill_null(0)


def _finish_sum(scale: int, total: pa.Array) -> pa.Array:
    """Stays in 64 bits where it can, which is several times quicker to write than a 128-bit decimal."""
    if pa.types.is_floating(total.type):
        return total
    if total.type != WIDE:
        total = total.cast(pa.int64())
        if scale == 0:
            return total
        low, high = pc.min_max(total).as_py().values()
        if scale <= 18 and (low or 0) > -(10**18) and (high or 0) < 10**18:
            return total.view(pa.decimal64(18, scale))
    try:
        return total.cast(pa.decimal128(38, 0)).view(pa.decimal128(38, scale))
    except pa.ArrowInvalid:
        raise DataError("A sum needs more than 38 digits. Cast its argument to DOUBLE to round it.") from None


def _finish_mean(scale: int, total: pa.Array, count: pa.Array) -> pa.Array:
    divisor = pc.multiply(count.cast(pa.float64(), safe=False), 10.0**scale)
    return pc.divide(total.cast(pa.float64(), safe=False), divisor)
