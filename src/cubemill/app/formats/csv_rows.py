"""Rows as CSV. Text is always quoted, so NULL, which is an empty field, differs from empty text."""

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cubemill.app.formats.text import as_text, is_text
from cubemill.engine.metadata.tables import Column

_FORMULA_START = r"^([=+\-@\t\r])"
_NEGATIVE_NUMBER = r"^-[0-9]+(\.[0-9]+)?$"
_PLAIN_SCALE = 6
"""Past this scale, Arrow would write a small decimal with an exponent."""
_NO_HEADER = pyarrow.csv.WriteOptions(include_header=False)


def csv_chunks(
    batches: Iterable[pa.RecordBatch], columns: Sequence[Column], *, for_excel: bool = False
) -> Iterator[bytes]:
    """Excel reads UTF-8 only after a byte order mark, and a timestamp only with a space and no zone."""
    header = _lines([_defuse(pa.array([column.name]), for_excel) for column in columns])
    pending = BOM_UTF8 + header if for_excel else header
    for batch in batches:
        fields = [
            _fields(values, column.type, for_excel)
            for values, column in zip(batch.columns, columns, strict=True)
        ]
        yield pending + _lines(fields)
        pending = b""
    yield pending


def _fields(values: pa.Array, sql_type: str, for_excel: bool) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if is_text(kind):
        return _defuse(values.cast(pa.large_string()), for_excel)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return values
    if pa.types.is_null(kind) or (pa.types.is_decimal(kind) and kind.scale <= _PLAIN_SCALE):
        return values
    text = as_text(values, sql_type)
    if for_excel and pa.types.is_timestamp(kind) and not kind.tz:
        return pc.replace_substring(text, "T", " ")
    is_plain = pa.types.is_decimal(kind) or pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    return text if is_plain else _defuse(text, for_excel)


def _defuse(text: pa.Array, keeps_numbers: bool) -> pa.Array:
    """A spreadsheet takes a quoted field for a formula too, but not one that starts with an apostrophe."""
    defused = pc.replace_substring_regex(text, _FORMULA_START, r"'\1")
    if keeps_numbers:
        return pc.if_else(pc.match_substring_regex(text, _NEGATIVE_NUMBER), text, defused)
    return defused


def _lines(fields: Sequence[pa.Array]) -> bytes:
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(list(fields), names=[""] * len(fields)), sink, _NO_HEADER)
    return bytes(sink.getvalue())
