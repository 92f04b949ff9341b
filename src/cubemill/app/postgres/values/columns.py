"""Bring a result's column to the Arrow type that its encoders take, and build columns of bytes."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cubemill.app.formats.text import as_text, is_text
from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.errors import PgError
from cubemill.app.postgres.pg_types import PgType
from cubemill.engine import duck
from cubemill.engine.metadata.tables import Column

BYTES, STRING = pa.large_binary(), pa.large_string()
DAY = 86_400 * 10**6
"""In microseconds, which are Postgres's unit of time."""
INFINITE_DATE, INFINITE_TIMESTAMP = 2**31 - 1, 2**63 - 1
"""As DuckDB stores them. The negative infinities are their negations."""

_ARROW_TYPES = {
    pg.BOOL: pa.bool_(),
    pg.INT2: pa.int16(),
    pg.INT4: pa.int32(),
    pg.INT8: pa.int64(),
    pg.FLOAT4: pa.float32(),
    pg.FLOAT8: pa.float64(),
    pg.DATE: pa.date32(),
    pg.INTERVAL: pa.month_day_nano_interval(),
}


def conform(values: pa.Array, our_type: str, kind: PgType) -> pa.Array:
    """Timestamps and times become microseconds. Whatever is sent as a string becomes a large string.

    A numeric may be any number. An object id may be a number, its name, or a struct of `oid` and `name`.
    """
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    found = values.type
    if kind in (pg.TIMESTAMP, pg.TIMESTAMPTZ, pg.TIME):
        fits = pa.types.is_time(found) if kind is pg.TIME else pa.types.is_timestamp(found)
        return _microseconds(values if fits else _cast(values, our_type, kind.our_type))
    if kind in _ARROW_TYPES:
        return _narrow(values, our_type, kind)
    if kind is pg.NUMERIC:
        is_number = pa.types.is_integer(found) or pa.types.is_floating(found) or pa.types.is_decimal(found)
        return values if is_number else _cast(values, our_type, "DOUBLE")
    if kind in pg.OBJECT_IDS:
        return values.cast(pa.int64()) if pa.types.is_null(found) else values
    if kind.element:
        return _list(values, our_type, kind)
    if kind is pg.BYTEA or is_text(found) or pa.types.is_null(found):
        return values.cast(BYTES if kind is pg.BYTEA else STRING)
    if kind in (pg.JSON, pg.JSONB):
        return _evaluate("CAST(to_json(value) AS VARCHAR)", values, our_type).cast(STRING)
    return as_text(values, our_type).combine_chunks().cast(STRING)


def element_type(our_type: str) -> str:
    return our_type[: our_type.rindex("[")] if our_type.endswith("]") else our_type


def _narrow(values: pa.Array, our_type: str, kind: PgType) -> pa.Array:
    wanted = _ARROW_TYPES[kind]
    if values.type == wanted:
        return values
    if not (pa.types.is_integer(values.type) and pa.types.is_integer(wanted)):
        return _cast(values, our_type, kind.our_type)
    try:
        return values.cast(wanted)
    except pa.ArrowInvalid:
        raise PgError("22003", f"A value is out of the range of {kind.sql_name}.") from None


def _microseconds(values: pa.Array) -> pa.Array:
    ticks, unit = integers(values), values.type.unit
    scaled = ticks // 1000 if unit == "ns" else ticks * {"us": 1, "ms": 10**3, "s": 10**6}[unit]
    return pa.array(np.where(np.abs(ticks) == INFINITE_TIMESTAMP, ticks, scaled), mask=nulls(values))


def _list(values: pa.Array, our_type: str, kind: PgType) -> pa.Array:
    if not pa.types.is_nested(values.type):
        values = _cast(values, our_type, kind.our_type)
    return values.cast(pa.large_list(values.type.value_type))


def _cast(values: pa.Array, our_type: str, wanted: str) -> pa.Array:
    return _evaluate(f"CAST(value AS {wanted})", values, our_type)


def _evaluate(expression: str, values: pa.Array, our_type: str) -> pa.Array:
    relation = duck.Relation(pa.table({"value": values}), [Column(name="value", type=our_type)])
    return duck.run(f"SELECT {expression} FROM source", {"source": relation}).column(0).combine_chunks()


def nulls(values: pa.Array) -> NDArray[np.bool_]:
    return np.asarray(values.is_null().to_numpy(zero_copy_only=False))


def integers(values: pa.Array) -> NDArray[np.int64]:
    """The numbers that store dates, times or integers, with 0 for NULL."""
    if pa.types.is_temporal(values.type):
        values = values.view(pa.int32() if values.type.bit_width == 32 else pa.int64())
    return np.asarray(values.cast(pa.int64()).fill_null(0).to_numpy())


def intervals(values: pa.Array) -> NDArray[Any]:
    layout = np.dtype([("months", "=i4"), ("days", "=i4"), ("nanoseconds", "=i8")])
    return np.frombuffer(values.buffers()[1], layout, len(values), values.offset * layout.itemsize)


def lengths(values: pa.Array) -> NDArray[np.int64]:
    return integers(pc.binary_length(values))


def fixed_width(records: NDArray[Any]) -> pa.Array:
    """A column with each record's bytes."""
    return from_bytes(np.ascontiguousarray(records), np.full(len(records), records.dtype.itemsize))


def from_bytes(data: bytes | NDArray[Any], sizes: NDArray[Any]) -> pa.Array:
    """A column that cuts `data` into values of these sizes."""
    buffer = pa.py_buffer(data if isinstance(data, bytes) else data.view(np.uint8))
    return pa.Array.from_buffers(BYTES, len(sizes), [None, pa.py_buffer(_offsets(sizes)), buffer])


def to_bytes(values: pa.Array) -> bytes:
    """All of a column's values, end to end."""
    if not len(values):
        return b""
    _, offsets, data = (values.fill_null(pa.scalar("", values.type))).buffers()
    first = 0 if values.null_count else values.offset
    start, end = np.frombuffer(offsets, np.int64)[[first, first + len(values)]]
    return bytes(data[int(start) : int(end)])


def keep_nulls(encoded: pa.Array, original: pa.Array) -> pa.Array:
    return pc.if_else(original.is_valid(), encoded, None) if original.null_count else encoded


def concatenate(*parts: pa.Array | str | bytes) -> pa.Array:
    """Join the parts in each row. A row with a NULL part is NULL."""
    kind = next(part.type for part in parts if not isinstance(part, str | bytes))
    typed = [pa.scalar(part, kind) if isinstance(part, str | bytes) else part for part in (*parts, "")]
    return pc.binary_join_element_wise(*typed)


def join_elements(lists: pa.Array, elements: pa.Array, separator: str) -> pa.Array:
    """Join each list's encoded elements, given as those of `lists.flatten()`. A NULL list gives no bytes."""
    regrouped = pa.LargeListArray.from_arrays(_offsets(integers(lists.value_lengths())), elements)
    return pc.binary_join(regrouped, pa.scalar(separator, elements.type))


def _offsets(sizes: NDArray[Any]) -> NDArray[np.int64]:
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets
