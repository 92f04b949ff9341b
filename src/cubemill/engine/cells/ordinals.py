"""Order-preserving integer forms of values, called ordinals. A date's is its day number.

Values that SQL calls equal are made canonical first: one NaN, one zero, and intervals counted in days.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array

INTERVAL = pa.month_day_nano_interval()
INTERVAL_PARTS = np.dtype([("months", np.int32), ("days", np.int32), ("nanos", np.int64)])
NANOS_PER_DAY = 86_400 * 10**9
_SIGN = np.int64(-(2**63))


def to_ordinals(array: pa.Array) -> Array | None:
    """Each value's ordinal, as int32 or int64. None for text, intervals and decimals wider than 64 bits."""
    kind = array.type
    if kind == pa.uint64():
        return arrays.raw(array, np.int64) ^ _SIGN
    if kind == pa.uint32():
        return arrays.raw(array, np.uint32).astype(np.int64)
    if pa.types.is_floating(kind):
        return _flip_negatives(arrays.raw(canonical(array), f"i{kind.byte_width}"))
    if pa.types.is_decimal(kind):
        return arrays.narrowed(array)
    if kind in (pa.null(), pa.bool_()) or (pa.types.is_integer(kind) and kind.byte_width < 4):
        return arrays.raw(array.cast(pa.int32()), np.int32)
    if pa.types.is_integer(kind) or (pa.types.is_temporal(kind) and kind != INTERVAL):
        return arrays.raw(array, f"i{kind.byte_width}")
    return None


def ordinal_dtype(kind: pa.DataType) -> type:
    narrow = kind in (pa.null(), pa.bool_()) or (kind.byte_width <= 4 and kind != pa.uint32())
    return np.int32 if narrow else np.int64


def from_ordinals(kind: pa.DataType, ordinals: Array, valid: Array) -> pa.Array:
    """The inverse of `to_ordinals`, for ordinals of `ordinal_dtype(kind)`."""
    if kind == pa.null():
        return pa.nulls(len(ordinals))
    if kind == pa.bool_():
        ordinals = ordinals != 0
    elif kind == pa.uint64():
        ordinals = ordinals ^ _SIGN
    elif pa.types.is_floating(kind):
        ordinals = _flip_negatives(ordinals)
    elif kind.byte_width > 8:
        ordinals = arrays.widened(ordinals, kind.byte_width // 8)
    else:
        ordinals = ordinals.astype(f"i{kind.byte_width}", copy=False)
    return arrays.from_raw(kind, ordinals, valid)


def canonical(array: pa.Array) -> pa.Array:
    """Give equal values equal bits: -0.0 becomes 0.0, and an interval of one month becomes 30 days."""
    if pa.types.is_floating(array.type):
        with np.errstate(invalid="ignore"):
            values = arrays.raw(array, f"f{array.type.byte_width}") + 0.0
        values[np.isnan(values)] = np.nan
        return arrays.from_raw(array.type, values, arrays.validity(array))
    if array.type == INTERVAL:
        days, nanos = _days_and_nanos(array)
        # A negative interval reads best with both parts negative.
        borrow = (days < 0) & (nanos > 0)
        parts = np.zeros(len(array), INTERVAL_PARTS)
        parts["days"], parts["nanos"] = days + borrow, nanos - borrow * NANOS_PER_DAY
        return arrays.from_raw(INTERVAL, parts, arrays.validity(array))
    return array


def ranks(array: pa.Array) -> Array:
    """int64 values in SQL's order, equal for equal values. They are comparable within this array alone."""
    ordinals = to_ordinals(array)
    if ordinals is not None:
        return ordinals.astype(np.int64, copy=False)
    if array.type == INTERVAL:
        pairs = np.stack(_days_and_nanos(array), axis=1)
        return np.unique(pairs, axis=0, return_inverse=True)[1].reshape(-1).astype(np.int64)
    if len(array) == array.null_count:
        return np.zeros(len(array), np.int64)
    # Sorting each distinct value once beats sorting every row.
    encoded = array.dictionary_encode()
    order = pc.rank(encoded.dictionary, tiebreaker="dense")
    return arrays.raw(order.take(encoded.indices), np.int64)


def _days_and_nanos(array: pa.Array) -> tuple[Array, Array]:
    parts = arrays.raw(array, np.int64).view(INTERVAL_PARTS)
    whole_days, nanos = np.divmod(parts["nanos"], NANOS_PER_DAY)
    return parts["months"].astype(np.int64) * 30 + parts["days"] + whole_days, nanos


def _flip_negatives(bits: Array) -> Array:
    """Turn a float's bits into an integer of the same order, or back. NaN comes last, as in SQL."""
    flipped: Array = bits ^ ((bits >> (bits.itemsize * 8 - 1)) & np.iinfo(bits.dtype).max)
    return flipped
