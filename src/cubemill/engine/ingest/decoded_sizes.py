"""Size reads by decoded bytes. A dictionary holds a long text once, however often it is used."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

CHUNK_BYTES = 16 << 20
_TEXT = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def longest_entry(values: pa.Array) -> int:
    """The bytes of the longest text in any dictionary of this array."""
    return max(
        (pc.max(pc.binary_length(coded.dictionary)).as_py() or 0 for coded in _coded_text(values)), default=0
    )


def decoded_text_bytes(values: pa.Array) -> int:
    lengths = (pc.binary_length(coded.dictionary).take(coded.indices) for coded in _coded_text(values))
    return sum(pc.sum(each).as_py() or 0 for each in lengths)


def in_small_chunks(rows: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    """Halve the rows until the text of their dictionaries takes little room when decoded."""
    if rows.num_rows <= 1 or sum(map(decoded_text_bytes, rows.columns)) <= CHUNK_BYTES:
        yield rows
    else:
        yield from in_small_chunks(rows[: rows.num_rows // 2])
        yield from in_small_chunks(rows[rows.num_rows // 2 :])


def _coded_text(values: pa.Array) -> Iterator[pa.DictionaryArray]:
    if pa.types.is_dictionary(values.type):
        if values.dictionary.type in _TEXT:
            yield values
    elif pa.types.is_struct(values.type):
        for field in values.flatten():
            yield from _coded_text(field)
    elif pa.types.is_map(values.type):
        yield from _coded_text(values.values)
    elif hasattr(values, "flatten"):
        yield from _coded_text(values.flatten())
