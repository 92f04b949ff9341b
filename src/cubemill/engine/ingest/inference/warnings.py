"""Warnings about a column that loaded but may surprise, such as numbers that one stray word made text."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.errors import shown
from cubemill.engine.ingest.parts import Quoting, RawColumn
from cubemill.engine.sql_types import UNKNOWN

SAMPLE_ROWS = 2000

# Python's patterns, because Arrow takes milliseconds to compile one with Unicode classes at each call.
_LIKE_A_VALUE = re.compile(r"\W{0,2}\d[\d\W]*(?:[^\W\d]{0,3}|T[\d:.+Z-]+)")
_NAME_OF_DATES = re.compile(r"date|datum|day\b|_at$|_on$", re.IGNORECASE)
_SERIAL_DAYS = (20_000, 60_000)
"""1954 to 2064."""
_ODDITIES = (
    (re.compile(r"\A\s|\s\Z"), "spaces around them"),
    (re.compile("[a-zA-Z][\u0300-\u036f]"), "accents stored as separate characters"),
    (re.compile(r"[\0-\x08\x0e-\x1f]"), "control characters"),
)


def text_warnings(
    name: str, fields: RawColumn, first_row: int, misfit: int | None, type_so_far: str
) -> Iterator[str]:
    """Warn about a text column. `misfit` is the position of the value that ruled out the other types."""
    text = fields.merged()
    sample = text[:SAMPLE_ROWS].drop_null().to_pylist()
    like_values = 2 * sum(bool(_LIKE_A_VALUE.fullmatch(each[:100])) for each in sample) >= len(sample) > 0
    if misfit is not None and (like_values or type_so_far != UNKNOWN) and (value := text[misfit].as_py()):
        quotes = " in quotes" if fields.quoting == Quoting.STRING and fields.text[misfit].is_valid else ""
        yield (
            f"Column {name!r} is text, because row {first_row + misfit + 1:,} of the data has "
            f"{shown(value)}{quotes}. If it should not be, correct that, list it in `nulls`, or declare the "
            "column's type. A stored column stays text until you cast it."
        )
    for pattern, oddity in _ODDITIES:
        if odd := next(filter(pattern.search, sample), None):
            yield f"Column {name!r} keeps values with {oddity}, such as {shown(odd)}."


def number_warnings(name: str, values: pa.Array) -> Iterator[str]:
    """Warn about a column of numbers whose name and range suggest a spreadsheet's serial dates."""
    if _NAME_OF_DATES.search(name):
        least, greatest = pc.min_max(values).as_py().values()
        if least is not None and _SERIAL_DAYS[0] <= least <= greatest <= _SERIAL_DAYS[1]:
            yield (
                f"Column {name!r} is read as numbers, though {least} may be a spreadsheet's count of days. "
                "If so, declare the column as DATE before the table's first batch."
            )
