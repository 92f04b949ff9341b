"""Check or read a column chunk that holds only dictionary codes, as most do. Arrow is slower at these."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.pages import DOUBT, read_coded_chunk, split_strings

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


def chunk_span(chunk: pq.ColumnChunkMetaData) -> tuple[int, int]:
    """Where a column chunk's pages start and end, by the rule that Arrow's reader follows."""
    start = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < start:
        start = chunk.dictionary_page_offset
    return start, start + chunk.total_compressed_size


@dataclass(frozen=True)
class CodedChunk:
    """Its methods return None where the pages turn out to be of another form, which Arrow must then read."""

    rows: int
    kind: pa.DataType
    optional: bool
    snappy: bool

    @classmethod
    def of(
        cls, chunk: pq.ColumnChunkMetaData, leaf: pq.ColumnSchema, kind: pa.DataType, rows: int
    ) -> "CodedChunk | None":
        is_text = leaf.physical_type == "BYTE_ARRAY" and kind in _TEXT
        if not (
            (is_text or kind in _FIXED.get(leaf.physical_type, ()))
            and chunk.physical_type == leaf.physical_type
            and (not pa.types.is_timestamp(kind) or "timeUnit=microseconds" in str(leaf.logical_type))
            and chunk.compression in ("SNAPPY", "UNCOMPRESSED")
            and chunk.has_dictionary_page
            and chunk.num_values == rows
            and chunk.total_uncompressed_size <= _MOST_BYTES_A_VALUE * rows + _DICTIONARY_BYTES
        ):
            return None
        optional, snappy = leaf.max_definition_level > 0, chunk.compression == "SNAPPY"
        return cls(rows, pa.string() if is_text else kind, optional, snappy)

    def check(self, pages: pa.Buffer) -> tuple[pa.Array, int] | None:
        """The dictionary, and the number of values that are not NULL."""
        return self._walk(pages, np.empty(0, np.int32), np.empty(0, np.bool_))

    def read(self, pages: pa.Buffer) -> pa.Array | None:
        """Text stays a dictionary."""
        codes, valid = np.empty(self.rows, np.int32), np.ones(self.rows, np.bool_)
        if not (found := self._walk(pages, codes, valid)):
            return None
        dictionary, present = found
        valid = valid if present < self.rows else arrays.ALL_VALID
        if self.kind == pa.string():
            indices = arrays.from_raw(pa.int32(), codes, valid)
            return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)
        values = arrays.raw(arrays.gather(dictionary, codes), f"i{self.kind.byte_width}")
        return arrays.from_raw(self.kind, values, valid)

    def _walk(self, pages: pa.Buffer, codes: Array, valid: Array) -> tuple[pa.Array, int] | None:
        present, entries, plain = read_coded_chunk(
            np.frombuffer(pages, np.uint8), self.rows, self.optional, self.snappy, codes, valid
        )
        if present == DOUBT or 4 * entries > len(plain):
            return None
        if self.kind != pa.string():
            if entries * self.kind.byte_width != len(plain):
                return None
            return pa.Array.from_buffers(self.kind, entries, [None, pa.py_buffer(plain)]), present
        offsets, text = np.empty(entries + 1, np.int32), np.empty_like(plain)
        if not split_strings(plain, offsets, text):
            return None
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
        dictionary = pa.Array.from_buffers(pa.string(), entries, buffers)
        dictionary.validate(full=True)
        return dictionary, present
