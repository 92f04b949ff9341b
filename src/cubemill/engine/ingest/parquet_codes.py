"""The quick check of a column chunk that holds only dictionary codes, as most do."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# Types whose dictionary entries are their Arrow values as they stand, with no invalid ones.
_FIXED = {
    "INT32": (pa.int32(), pa.date32()),
    "INT64": (pa.int64(), pa.timestamp("us"), pa.timestamp("us", "UTC")),
    "FLOAT": (pa.float32(),),
    "DOUBLE": (pa.float64(),),
}
_TEXT = (pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string()))
# Past this, the writer has given up on its dictionary part of the way.
_MOST_BYTES_A_VALUE = 3
_DICTIONARY_BYTES = 1 << 19


def checked_dictionary(
    pages: pa.Buffer, chunk: pq.ColumnChunkMetaData, leaf: pq.ColumnSchema, kind: pa.DataType, rows: int
) -> tuple[pa.Array, int] | None:
    """The dictionary, and the number of values that are not NULL. None if Arrow must check this chunk."""
    # Imported late: binding a query uses this package's types, and should not wait for numba.
    from cubemill.engine.kernels.pages import DOUBT, check_coded_chunk, split_strings

    is_text = chunk.physical_type == leaf.physical_type == "BYTE_ARRAY" and kind in _TEXT
    is_fixed = chunk.physical_type == leaf.physical_type and kind in _FIXED.get(leaf.physical_type, ())
    if not (
        (is_text or is_fixed)
        and (not pa.types.is_timestamp(kind) or "timeUnit=microseconds" in str(leaf.logical_type))
        and chunk.compression in ("SNAPPY", "UNCOMPRESSED")
        and chunk.num_values == rows
        and chunk.total_uncompressed_size <= _MOST_BYTES_A_VALUE * rows + _DICTIONARY_BYTES
    ):
        return None
    optional, snappy = leaf.max_definition_level > 0, chunk.compression == "SNAPPY"
    present, entries, plain = check_coded_chunk(np.frombuffer(pages, np.uint8), rows, optional, snappy)
    if present == DOUBT or 4 * entries > len(plain):
        return None
    if is_fixed:
        fits = entries * kind.byte_width == len(plain)
        return (pa.Array.from_buffers(kind, entries, [None, pa.py_buffer(plain)]), present) if fits else None
    offsets, text = np.empty(entries + 1, np.int32), np.empty_like(plain)
    if not split_strings(plain, offsets, text):
        return None
    dictionary = pa.Array.from_buffers(
        pa.string(), entries, [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    )
    dictionary.validate(full=True)
    return dictionary, present
