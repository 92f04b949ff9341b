"""A column's values as Postgres prints them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cubemill.app.postgres import pg_types as pg
from cubemill.app.postgres.pg_types import PgType
from cubemill.app.postgres.values import columns, times
from cubemill.app.postgres.values.columns import DAY, STRING, concatenate, keep_nulls

_PLAIN_SCALE = 6
"""Past this scale, Arrow would write a small decimal with an exponent."""
_ARROW_EXPONENT_FROM = 1e10
_FIRST_DAY, _LAST_DAY = -719_161, 2_932_895
"""Arrow prints the years 1 to 9999 as Postgres does. A day is left at each end for a zone's offset."""
_ARROW_ZONES_END = 2**31 * 10**6
"""Arrow knows no daylight saving time after 2037."""


def encode_text(values: pa.Array, our_type: str, kind: PgType, zone: str) -> pa.Array:
    """Gives large strings, in which NULL stays NULL."""
    if kind in pg.STRINGS and (own := pg.pg_type(our_type)) not in pg.STRINGS:
        kind = own
    values = columns.conform(values, our_type, kind)
    if kind.element:
        return _arrays(values, our_type, kind, kind.element, zone)
    match kind:
        case pg.BOOL:
            return pc.if_else(values, "t", "f").cast(STRING)
        case pg.FLOAT4 | pg.FLOAT8:
            return _floats(values, 1e6 if kind is pg.FLOAT4 else 1e15)
        case pg.NUMERIC:
            return numerics(values)
        case pg.DATE:
            days = columns.integers(values)
            return _mend(values.cast(STRING), days, (days < _FIRST_DAY) | (days > _LAST_DAY), times.date_text)
        case pg.TIME:
            microseconds = columns.integers(values)
            text = _trim_fraction(pa.array(microseconds % DAY).view(pa.time64("us")).cast(STRING))
            return keep_nulls(_mend(text, microseconds, microseconds == DAY, times.time_text), values)
        case pg.TIMESTAMP | pg.TIMESTAMPTZ:
            return _timestamps(values, zone if kind is pg.TIMESTAMPTZ else None)
        case pg.INTERVAL:
            spans = columns.intervals(values).tolist()
            texts = [times.interval_text(months, days, nanos // 1000) for months, days, nanos in spans]
            return keep_nulls(pa.array(texts, STRING), values)
        case pg.BYTEA:
            digits = columns.from_bytes(columns.to_bytes(values).hex().encode(), columns.lengths(values) * 2)
            return keep_nulls(concatenate("\\x", digits.view(STRING)), values)
        case _ if pa.types.is_struct(values.type):
            return pc.struct_field(values, "name").cast(STRING)
        case _:
            return values.cast(STRING)


def numerics(values: pa.Array) -> pa.Array:
    """Any numbers, with no exponent."""
    if pa.types.is_floating(values.type):
        return _floats(values, None)
    if pa.types.is_integer(values.type) or values.type.scale <= _PLAIN_SCALE:
        return values.cast(STRING)
    scale = values.type.scale
    unscaled = (
        values.cast(pa.decimal128(values.type.precision, scale)).view(pa.decimal128(38, 0)).cast(STRING)
    )
    digits = pc.ascii_lpad(pc.ascii_ltrim(unscaled, "-"), scale + 1, "0")
    sign = pc.if_else(pc.starts_with(unscaled, "-"), "-", "").cast(STRING)
    whole, fraction = pc.utf8_slice_codeunits(digits, 0, -scale), pc.utf8_slice_codeunits(digits, -scale)
    return concatenate(sign, whole, ".", fraction)


def float_text(value: np.floating[Any], exponent_from: float | None) -> str:
    """The fewest digits that read back as the same value."""
    if not np.isfinite(value):
        return "NaN" if np.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if exponent_from is None or value == 0 or 1e-4 <= abs(value) < exponent_from:
        return np.format_float_positional(value, trim="-")
    return np.format_float_scientific(value, trim="-")


def _floats(values: pa.Array, exponent_from: float | None) -> pa.Array:
    numbers = values.fill_null(0).to_numpy()
    sizes = np.abs(numbers)
    is_plain = (sizes == 0) | ((sizes >= 1e-4) & (sizes < min(exponent_from or np.inf, _ARROW_EXPONENT_FROM)))
    return _mend(values.cast(STRING), numbers, ~is_plain, lambda value: float_text(value, exponent_from))


def _timestamps(values: pa.Array, zone: str | None) -> pa.Array:
    instants = columns.integers(values)
    is_zoned = zone not in (None, "UTC")
    is_unusual = (instants < _FIRST_DAY * DAY) | (
        instants > (_ARROW_ZONES_END if is_zoned else _LAST_DAY * DAY)
    )
    usual = np.where(is_unusual, 0, instants)
    local = pa.array(usual).view(pa.timestamp("us", zone if is_zoned else None))
    if is_zoned:
        local = pc.local_timestamp(local)
    text = _trim_fraction(local.cast(STRING))
    if zone:
        offsets = pa.array((columns.integers(local) - usual) // 10**6).dictionary_encode()
        suffixes = pa.array(map(times.offset_text, offsets.dictionary.to_pylist()), STRING)
        text = concatenate(text, suffixes.take(offsets.indices))
    return keep_nulls(
        _mend(text, instants, is_unusual, lambda each: times.timestamp_text(each, zone)), values
    )


def _trim_fraction(text: pa.Array) -> pa.Array:
    return pc.ascii_rtrim(pc.ascii_rtrim(text, "0"), ".")


def _mend(
    text: pa.Array, values: NDArray[Any], is_unusual: NDArray[np.bool_], write: Callable[[Any], str]
) -> pa.Array:
    """Write again, one at a time, the few values that Arrow prints in another way than Postgres."""
    if not is_unusual.any():
        return text
    return pc.replace_with_mask(text, pa.array(is_unusual), pa.array(map(write, values[is_unusual]), STRING))


def _arrays(lists: pa.Array, our_type: str, kind: PgType, element: PgType, zone: str) -> pa.Array:
    items = encode_text(lists.flatten(), columns.element_type(our_type), element, zone)
    if kind in (pg.INT2VECTOR, pg.OIDVECTOR):
        return keep_nulls(columns.join_elements(lists, items, " "), lists)
    quoted = concatenate('"', pc.replace_substring_regex(items, r'(["\\])', r"\\\1"), '"')
    needs_quotes = pc.match_substring_regex(items, r'^$|^(?i:null)$|[{},"\\ \t\n\r\v\f]')
    items = pc.if_else(needs_quotes, quoted, items).fill_null("NULL")
    return keep_nulls(concatenate("{", columns.join_elements(lists, items, ","), "}"), lists)
