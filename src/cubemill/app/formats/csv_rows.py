"""Rows as CSV. Text is always quoted, so NULL, which is an empty field, differs from empty text."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cubemill.app.formats.text import as_text, is_text
from cubemill.engine.metadata.tables import Column

_FORMULA_START = r"^([=+\-@\t\r])"
_PLAIN_SCALE = 6
"""Past this scale, Arrow would write a small decimal with an exponent."""
_NO_HEADER = pyarrow.csv.WriteOptions(include_header=False)


def csv_chunks(batches: Iterable[pa.RecordBatch], columns: Sequence[Column]) -> Iterator[bytes]:
    pending = _lines([_defuse(pa.array([column.name])) for column in columns])
    for batch in batches:
        fields = [_fields(values, column.type) for values, column in zip(batch.columns, columns, strict=True)]
        yield pending + _lines(fields)
        pending = b""
    yield pending


def _fields(values: pa.Array, sql_type: str) -> pa.Array:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if is_text(kind):
        return _defuse(values.cast(pa.large_string()))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return values
    if pa.types.is_null(kind) or (pa.types.is_decimal(kind) and kind.scale <= _PLAIN_SCALE):
        return values
    text = as_text(values, sql_type)
    is_plain = pa.types.is_decimal(kind) or pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    return text if is_plain else _defuse(text)


def _defuse(text: pa.Array) -> pa.Array:
    """A spreadsheet takes a quoted field for a formula too, but not one that starts with an apostrophe."""
    return pc.replace_substring_regex(text, _FORMULA_START, r"'\1")


def _lines(fields: Sequence[pa.Array]) -> bytes:
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(list(fields), names=[""] * len(fields)), sink, _NO_HEADER)
    return bytes(sink.getvalue())
