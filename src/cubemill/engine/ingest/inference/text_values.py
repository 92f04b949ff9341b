"""Read text as values of a SQL type: exactly, or not at all.

Arrow's casts do the parsing. The checks here stop what they would let through changed.
"""

import re
from collections.abc import Callable
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.sql_types import CHAINS, INTEGERS, MAX_DIGITS, UNKNOWN, decimal_digits

_SCIENTIFIC = r"^-?\d{1,40}(\.\d{1,40})?[eE][+-]?\d\d?$"
_TRUE = ["true", "t", "yes", "y", "on", "1", "1.0", "ja", "oui", "sí", "si", "wahr", "vrai"]
_FALSE = ["false", "f", "no", "n", "off", "0", "0.0", "nein", "nee", "non", "falsch", "faux"]
_LONG_INTEGER = f"DECIMAL({MAX_DIGITS},0)"
_INFERRED = (
    UNKNOWN,
    "BOOLEAN",
    "BIGINT",
    "DOUBLE",
    _LONG_INTEGER,
    "DATE",
    "TIMESTAMP",
    "TIMESTAMP_NS",
    "TIMESTAMP WITH TIME ZONE",
    "TIMESTAMPTZ_NS",
    "TIME",
    "VARCHAR",
)


def candidate_types(table_type: str) -> tuple[str, ...]:
    """The types to try for a column of text, in order, given its type in the table."""
    if table_type == UNKNOWN:
        return _INFERRED
    if table_type in INTEGERS:
        return tuple(dict.fromkeys((table_type, "BIGINT", "DOUBLE", _LONG_INTEGER)))
    if digits := decimal_digits(table_type):
        whole, scale = digits
        wider = (f"DECIMAL({MAX_DIGITS},{more})" for more in range(scale, MAX_DIGITS - whole + 1))
        return tuple(dict.fromkeys((table_type, *wider)))
    for chain in CHAINS:
        if table_type in chain:
            return chain[chain.index(table_type) :]
    return (table_type,)


def parse(text: pa.Array, sql_type: str, *, declared: bool) -> pa.Array | None:
    """The values that `text` spells, or None if any of it is not of this type.

    Unless the type was `declared`, digits that look like a code (`007`, `+4930`) are not a number.
    """
    kind = duck.arrow_type(sql_type)
    if pa.types.is_string(kind):
        return text if sql_type == "VARCHAR" else None
    if text.null_count == len(text):
        return pa.nulls(len(text), kind)
    # Trying a few values first spares Arrow a slow walk through a column of the wrong type.
    if len(text) > 1024 and parse(text[:64], sql_type, declared=declared) is None:
        return None
    return _convert(text, kind, declared)


def first_misfit(rows: int, fits: Callable[[slice], bool]) -> int:
    """Find the first value that does not fit, by a binary search over prefixes of the rows."""
    low, high = 0, rows
    while high - low > 1:
        middle = (low + high) // 2
        if fits(slice(0, middle)):
            low = middle
        else:
            high = middle
    return low


def _convert(text: pa.Array, kind: pa.DataType, declared: bool) -> pa.Array | None:
    try:
        if is_number(kind):
            return _numbers(text, kind, declared)
        if pa.types.is_boolean(kind):
            words = _TRUE + _FALSE if declared else [_TRUE[0], _FALSE[0]]
            known = pc.index_in(pc.utf8_lower(text), pa.array(words))
            is_true = pc.less(known, len(_TRUE) if declared else 1)
            return is_true if known.null_count == text.null_count else None
        if pa.types.is_time(kind):
            if not all_match(text, r"^\d\d:\d\d:\d\d(\.\d+)?$"):
                return None
            return (
                pc.binary_join_element_wise("1970-01-01", text, " ").cast(pa.timestamp(kind.unit)).cast(kind)
            )
        return text.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _numbers(text: pa.Array, kind: pa.DataType, declared: bool) -> pa.Array | None:
    if declared:
        text = pc.replace_substring_regex(text, r"^\+([0-9.])", r"\1")
        if pa.types.is_integer(kind):
            text = pc.replace_substring_regex(text, r"(\d)\.0*$", r"\1")
    # Only text that sorts before "1" can have a sign or a leading zero.
    if any_match(text.filter(pc.less(text, "1")), r"^-?0[xX]" if declared else r"^(\+|-?0[0-9xX])"):
        return None
    if pa.types.is_decimal(kind):
        if any_match(text, _SCIENTIFIC):
            text = pa.array([_positional(each) for each in text.to_pylist()], pa.string())
        # Arrow wraps around, with no error, on a number that 128 bits cannot hold.
        whole = kind.precision - kind.scale
        fits = all_match(text, rf"^-?0*\d{{0,{whole}}}(\.\d{{0,{kind.scale}}}0*)?$")
        return text.cast(pa.decimal256(76, kind.scale)).cast(kind) if fits else None
    values = text.cast(kind)
    return None if pa.types.is_floating(kind) and _distorted(text, values, declared) else values


def _positional(number: str | None) -> str | None:
    return format(Decimal(number), "f") if number and re.match(_SCIENTIFIC, number, re.ASCII) else number


def _distorted(text: pa.Array, floats: pa.Array, declared: bool) -> bool:
    """Whether reading `text` as floats did more than round fractions."""
    if not all_match(text.filter(pc.invert(pc.is_finite(floats))), r"^-?(nan|NaN|inf|Inf|Infinity)$"):
        return True
    if any_match(text.filter(pc.equal(floats, 0)), r"^[^eE]*[1-9]"):
        return True
    if declared:
        return False
    if floats.type == pa.float32():
        shortest = floats.cast(pa.string()).cast(pa.float64())
        return bool(pc.greater(pc.abs(pc.subtract(shortest, text.cast(pa.float64()))), 0).true_count)
    long = text.filter(pc.greater_equal(pc.abs(floats), 2.0**53))
    if any_match(long, r"^-?\d+$"):
        return True
    # A float that was printed with `.0` is exact, which a long id need not be.
    whole = long.filter(pc.match_substring_regex(long, r"^-?\d+\.0*$")).to_pylist()
    return any(int(each.partition(".")[0]) != int(float(each)) for each in whole)


def any_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(text, pattern).true_count)


def all_match(text: pa.Array, pattern: str) -> bool:
    return not pc.match_substring_regex(text, pattern).false_count


def is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))
