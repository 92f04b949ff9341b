"""A Parquet reader for the commonest column chunks, which it decodes faster than pyarrow does.

It takes flat columns of numbers or of dictionary-encoded text, with Snappy, zstd or no compression. pyarrow
reads the rest: a gzip chunk, say, for which `ChunkForm.of` gives None, or one whose pages raise
`UnknownPages`. `python -m bench.parquet_reader` measures what this reader gains.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.page_headers import CODES, DICTIONARY, list_pages
from cubemill.engine.kernels.page_values import read_big_endian, read_pages, split_strings
from cubemill.engine.kernels.words import UNKNOWN
from cubemill.engine.storage.page_compression import COMPRESSIONS, decompress_pages

# Types whose stored values are their Arrow values as they stand, with no invalid ones.
_FIXED = {
    "INT32": (pa.int32(), pa.date32()),
    "INT64": (pa.int64(), pa.timestamp("us"), pa.timestamp("us", "UTC")),
    "FLOAT": (pa.float32(),),
    "DOUBLE": (pa.float64(),),
}
_TEXT = (pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string()))
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "BIT_PACKED"}
_DICTIONARY_BYTES = 1 << 16
_MOST_EXPANSION = 32
# Pages are decompressed this much at a time, so that they are decoded while in the processor's cache.
_STEP_BYTES = 1 << 19
_SPARE_BYTES = 8


class UnknownPages(Exception):
    """The pages are damaged, or use a feature that this reader lacks. pyarrow then reads the chunk."""


def chunk_span(chunk: pq.ColumnChunkMetaData) -> tuple[int, int]:
    """Where a column chunk's pages start and end, by the rule that Arrow's reader follows."""
    start = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < start:
        start = chunk.dictionary_page_offset
    return start, start + chunk.total_compressed_size


def is_coded_text(chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether a chunk is text that is dictionary-encoded throughout, as far as the footer shows.

    More than a few bytes a row means that the dictionary overflowed, and the later pages hold plain text.
    """
    if chunk.physical_type != "BYTE_ARRAY" or not chunk.has_dictionary_page:
        return False
    # The footer gives only the compressed size of the dictionary.
    dictionary, codes = (
        chunk.data_page_offset - chunk_span(chunk)[0],
        4 * chunk.num_values + _DICTIONARY_BYTES,
    )
    expansion = 1 if chunk.compression == "UNCOMPRESSED" else _MOST_EXPANSION
    is_compact = chunk.total_compressed_size - dictionary < codes
    return bool(is_compact and chunk.total_uncompressed_size < codes + expansion * dictionary)


@dataclass(frozen=True)
class ChunkForm:
    """How a column chunk is stored, as the footer describes it."""

    rows: int
    kind: pa.DataType
    width: int
    """The bytes of one number, or of one dictionary code."""
    optional: bool
    compression: str
    big_endian: int = 0
    """For decimals that are stored as byte strings, their length."""

    @classmethod
    def of(
        cls, chunk: pq.ColumnChunkMetaData, leaf: pq.ColumnSchema, kind: pa.DataType, rows: int
    ) -> "ChunkForm | None":
        """None if this reader does not support the chunk's type, compression or encodings."""
        stored = leaf.physical_type
        is_text = kind in _TEXT and is_coded_text(chunk)
        big_endian = leaf.length if stored == "FIXED_LEN_BYTE_ARRAY" else 0
        in_a_word = stored in ("INT32", "INT64") or 0 < big_endian <= 8
        is_decimal = in_a_word and pa.types.is_decimal128(kind) and kind.scale == leaf.scale
        if not (
            (is_text or is_decimal or kind in _FIXED.get(stored, ()))
            and chunk.physical_type == stored
            and (not pa.types.is_timestamp(kind) or "timeUnit=microseconds" in str(leaf.logical_type))
            and chunk.compression in COMPRESSIONS
            and _ENCODINGS.issuperset(chunk.encodings)
            and chunk.num_values == rows
        ):
            return None
        width = 8 if big_endian or stored in ("INT64", "DOUBLE") else 4
        optional = leaf.max_definition_level > 0
        return cls(rows, pa.string() if is_text else kind, width, optional, chunk.compression, big_endian)


class ChunkReader:
    """Reads a column chunk's rows in order. The constructor and each method may raise `UnknownPages`."""

    def __init__(self, form: ChunkForm, chunk: pa.Buffer) -> None:
        self._form, self._chunk = form, np.frombuffer(chunk, np.uint8)
        self._is_text, self._number = form.kind == pa.string(), np.dtype(f"i{form.width}")
        pages = list_pages(self._chunk, form.rows, form.optional, form.compression != "UNCOMPRESSED")
        has_dictionary = len(pages) and pages["form"][0] == DICTIONARY
        self._pages = pages[1:] if has_dictionary else pages
        self.has_checksums = bool(pages["has_checksum"].any())
        """This reader does not verify them."""
        self.is_coded = bool((self._pages["form"] == CODES).all())
        if not len(self._pages) or (self._is_text and not self.is_coded):
            raise UnknownPages
        self._numbers = np.empty(0, self._number)
        self.dictionary = self._read_dictionary(pages[:1]) if has_dictionary else pa.array([], form.kind)
        # A page is read whole, so some of its rows may be left for the next call.
        self._left, self._left_valid = self._numbers[:0], arrays.ALL_VALID

    def count_present(self) -> int:
        """Validate every page without building an array, and count the values that are not NULL."""
        return self._read(self._pages, np.empty(0, self._number), np.empty(0, np.bool_))

    def skip(self, rows: int) -> None:
        """Start this many rows in, without decoding the pages that end before then. Call before `take`."""
        ends = np.append(0, np.cumsum(self._pages["values"]))
        whole = int(np.searchsorted(ends, rows, "right")) - 1
        self._pages = self._pages[whole:]
        self.take(rows - int(ends[whole]))

    def take(self, rows: int) -> pa.Array:
        """Read the next rows. Text is returned as a dictionary array."""
        values, valid = self._left, self._left_valid
        if (held := len(values)) < rows:
            ends = np.cumsum(self._pages["values"]) + held
            count = int(np.searchsorted(ends, rows)) + 1
            values, valid = np.empty(ends[count - 1], self._number), np.ones(ends[count - 1], np.bool_)
            values[:held], valid[:held] = self._left, self._left_valid
            self._read(self._pages[:count], values[held:], valid[held:])
            self._pages = self._pages[count:]
        self._left, self._left_valid = values[rows:], valid[rows:]
        if self._is_text:
            codes = arrays.from_raw(pa.int32(), values[:rows], valid[:rows])
            return pa.DictionaryArray.from_arrays(codes, self.dictionary, safe=False)
        return self._typed(values[:rows], valid[:rows])

    def _read(self, pages: Array, out: Array, valid: Array) -> int:
        sizes, form, entries, present = pages["uncompressed"], self._form, len(self.dictionary), 0
        room = np.empty(max(sizes.max(), min(sizes.sum(), _STEP_BYTES)) + _SPARE_BYTES, np.uint8)
        codes = np.empty(pages["values"].max() if len(out) and not self._is_text else 0, np.int32)
        while len(pages):
            run = pages[: self._decompress(pages, room[:-_SPARE_BYTES])]
            numbers, own = (out[:0], out) if self._is_text else (out, codes)
            present += _known(
                read_pages(
                    room, run, form.optional, form.big_endian, entries, self._numbers, numbers, own, valid
                )
            )
            rows = run["values"].sum()
            pages, out, valid = pages[len(run) :], out[rows:], valid[rows:]
        return present

    def _read_dictionary(self, page: Array) -> pa.Array:
        entries, size = int(page["values"][0]), int(page["uncompressed"][0])
        least = entries * (self._form.big_endian or self._form.width)
        if size < least or (size > least and not self._is_text):
            raise UnknownPages
        plain = np.empty(size + _SPARE_BYTES, np.uint8)[:size]
        self._decompress(page, plain)
        if self._form.big_endian:
            self._numbers = np.empty(entries, np.int64)
            read_big_endian(plain, self._form.big_endian, self._numbers)
        elif not self._is_text:
            self._numbers = plain.view(self._number)
        if not self._is_text:
            return self._typed(self._numbers, arrays.ALL_VALID)
        offsets, text = np.empty(entries + 1, np.int32), np.empty_like(plain)
        if not split_strings(plain, offsets, text):
            raise UnknownPages
        return pa.Array.from_buffers(pa.string(), entries, [None, pa.py_buffer(offsets), pa.py_buffer(text)])

    def _decompress(self, pages: Array, out: Array) -> int:
        return _known(decompress_pages(self._form.compression, self._chunk, pages, out))

    def _typed(self, numbers: Array, valid: Array) -> pa.Array:
        if pa.types.is_decimal(self._form.kind):
            numbers = arrays.widened(numbers, 2)
        return arrays.from_raw(self._form.kind, numbers, valid)


def _known(count: int) -> int:
    if count == UNKNOWN:
        raise UnknownPages
    return count
