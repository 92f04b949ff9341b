"""Point out what may surprise in a column. Its values stay as they are."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.parts import Fields, Origin
from cubemill.engine.ingest.types import UNKNOWN
from cubemill.engine.ingest.wording import shown

SAMPLE_ROWS = 10_000

_LIKE_A_VALUE = r"^[^\pL\pN]{0,2}\pN[\pN\pP\pS\pZ]*(\pL{0,3}|T[\d:.+Z-]+)$"
_NAME_OF_DATES = re.compile(r"date|datum|day\b|_at$|_on$", re.IGNORECASE)
_SERIAL_DAYS = (20_000, 60_000)
"""1954 to 2064."""
_ODDITIES = (
    (r"^\s|\s$", "spaces around them"),
    (r"\pL[\x{300}-\x{36f}]", "accents stored as separate characters"),
)


def remarks_on_text(
    name: str, fields: Fields, first_row: int, misfit: int | None, type_so_far: str
) -> Iterator[str]:
    """`misfit` is the position in `fields` of the value that ruled out the other types, if any were tried."""
    text = fields.merged()
    sample = text[:SAMPLE_ROWS].drop_null()
    like_values = 2 * pc.match_substring_regex(sample, _LIKE_A_VALUE).true_count >= len(sample) > 0
    if misfit is not None and (like_values or type_so_far != UNKNOWN) and (value := text[misfit].as_py()):
        quotes = " in quotes" if fields.origin == Origin.STRING and fields.text[misfit].is_valid else ""
        yield (
            f"Column {name!r} is text, because row {first_row + misfit + 1:,} of the data has "
            f"{shown(value)}{quotes}. If it should not be, correct that, list it in `nulls`, "
            "or declare the column's type in the table's `types`."
        )
    for pattern, oddity in _ODDITIES:
        if len(odd := sample.filter(pc.match_substring_regex(sample, pattern))):
            yield f"Column {name!r} keeps values with {oddity}, such as {shown(odd[0].as_py())}."


def remarks_on_numbers(name: str, values: pa.Array) -> Iterator[str]:
    if _NAME_OF_DATES.search(name):
        least, greatest = pc.min_max(values).as_py().values()
        if least is not None and _SERIAL_DAYS[0] <= least <= greatest <= _SERIAL_DAYS[1]:
            yield (
                f"Column {name!r} is read as numbers, though {least} may be a spreadsheet's count of days. "
                "If so, format the cells as dates and save the file again."
            )
