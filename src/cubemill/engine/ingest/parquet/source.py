"""Read a Parquet file that may be damaged, or may change while it is read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.decoded_sizes import longest_entry
from cubemill.engine.storage.parquet_pages import chunk_span
from cubemill.engine.storage.virtual_file import VirtualFile

MAGIC = b"PAR1"
_READ_BYTES = 1 << 20


class ParquetSource:
    """The footer is read once and kept, so what was parsed is what a copy ends with."""

    def __init__(self, file: pa.NativeFile) -> None:
        self.file = file
        size = file.size()
        ending = self.read(max(0, size - 8), size).to_pybytes()
        self.footer_start: int = size - 8 - int.from_bytes(ending[:4], "little")
        if not ending.endswith(MAGIC) or self.footer_start < len(MAGIC):
            raise InvalidFile("The Parquet file has no footer: it was cut short or damaged. Send it again.")
        self.footer_bytes = self.read(self.footer_start, size - 8).to_pybytes() + ending
        with damage_reported("its footer"):
            self.footer = pq.read_metadata(pa.BufferReader(MAGIC + self.footer_bytes))
            self.schema = self.reader().schema_arrow
            self.groups = [self.footer.row_group(index) for index in range(self.footer.num_row_groups)]
            self.leaves = _leaves(self.schema)
            rows = [group.num_rows for group in self.groups]
            if min(rows, default=0) < 0 or sum(rows) != self.footer.num_rows:
                raise ValueError("the counts of rows do not add up")
            if any(group.num_columns != self.footer.num_columns for group in self.groups):
                raise ValueError("a row group does not have the schema's columns")
            self._check_chunk_records(size)

    def read(self, start: int, end: int) -> pa.Buffer:
        self.file.seek(start)
        data = self.file.read_buffer(end - start)
        if data.size != end - start:
            raise InvalidFile("The file shrank while it was being read. Load it once it is complete.")
        return data

    def reader(self, **options: object) -> pq.ParquetFile:
        """Streams from the file."""
        return self._open(self.file, buffer_size=_READ_BYTES, **options)

    def excerpt_reader(self, start: int, data: pa.Buffer, dictionaries: Sequence[int]) -> pq.ParquetFile:
        """Reads only from `data`, which holds the file's bytes from `start` on."""
        excerpt = _Excerpt(start, data, self.footer_start + len(self.footer_bytes))
        return self._open(pa.PythonFile(excerpt, mode="r"), read_dictionary=dictionaries)

    def _check_chunk_records(self, file_size: int) -> None:
        """Have Arrow's reader plan a read of every column chunk, and stop it at its first byte.

        The reader raises on a chunk's damaged record, whereas `RowGroupMetaData.column` aborts the process.
        """
        nothing = pa.PythonFile(_Excerpt(0, pa.py_buffer(b""), file_size), mode="r")
        with suppress(_OutsideExcerpt):
            pq.ParquetFile(nothing, metadata=self.footer, pre_buffer=True).read(use_threads=False)
        # The same holds for a codec's name. A buffered reader sets up a row group's codecs before it reads.
        buffered = self._open(nothing, buffer_size=64)
        for index in range(len(self.groups)):
            with suppress(_OutsideExcerpt):
                next(buffered.iter_batches(1, [index], use_threads=False), None)

    def _open(self, file: pa.NativeFile, **options: object) -> pq.ParquetFile:
        return pq.ParquetFile(
            file, metadata=self.footer, page_checksum_verification=True, pre_buffer=False, **options
        )


def chunks_of(group: pq.RowGroupMetaData) -> list[pq.ColumnChunkMetaData]:
    return [group.column(leaf) for leaf in range(group.num_columns)]


def is_delta_text(chunk: pq.ColumnChunkMetaData) -> bool:
    """Arrow cannot read such text into a dictionary."""
    return not {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}.isdisjoint(chunk.encodings)


def has_text_dictionary(chunk: pq.ColumnChunkMetaData) -> bool:
    is_coded = not {"PLAIN_DICTIONARY", "RLE_DICTIONARY"}.isdisjoint(chunk.encodings)
    return is_coded and chunk.physical_type == "BYTE_ARRAY"


def longest_text(reader: pq.ParquetReader, group: int, leaf: int) -> int:
    """The bytes of the longest entry in a chunk's dictionary. The reader must keep that leaf's dictionary."""
    first = next(reader.iter_batches(1, [group], [leaf], use_threads=False), None)
    return 0 if first is None else longest_entry(first.column(0))


def group_span(group: pq.RowGroupMetaData) -> tuple[int, int]:
    spans = [chunk_span(chunk) for chunk in chunks_of(group)]
    return min(start for start, _ in spans), max(end for _, end in spans)


def check_rows(found: int, group: pq.RowGroupMetaData) -> None:
    """Arrow takes pages that end early for the end of the data."""
    if found != group.num_rows:
        raise ValueError(f"it has {found:,} rows, where the footer says {group.num_rows:,}")


@contextmanager
def damage_reported(place: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        # Arrow reports most damage as an OSError, but only the system's own errors have a number.
        if isinstance(error, OSError) and error.errno:
            raise
        cause = str(error).strip().split("\n")[0].rstrip(".")
        raise InvalidFile(f"The Parquet file is damaged in {place}: {cause}. Export it again.") from error


def _leaves(schema: pa.Schema) -> list[range]:
    """The Parquet columns of each field. A nested field has several, and names with dots are ambiguous."""

    def count(kind: pa.DataType) -> int:
        kind = getattr(kind, "storage_type", kind)
        return sum(count(kind.field(child).type) for child in range(kind.num_fields)) or 1

    return [range(*ends) for ends in pairwise(accumulate(map(count, schema.types), initial=0))]


class _OutsideExcerpt(ValueError):
    pass


class _Excerpt(VirtualFile):
    def __init__(self, start: int, data: pa.Buffer, file_size: int) -> None:
        super().__init__(file_size)
        self._start, self._data = start, data

    def fetch(self, offset: int, length: int) -> pa.Buffer:
        if not self._start <= offset <= offset + length <= self._start + self._data.size:
            raise _OutsideExcerpt("its pages lie outside it")
        return self._data.slice(offset - self._start, length)
