"""Load Parquet.

A file whose types and row groups suit the engine is checked and copied; others are rewritten.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.ingest.columns import Expectations, distinct_names
from cubemill.engine.ingest.decoded_sizes import CHUNK_BYTES
from cubemill.engine.ingest.inference.arrow_values import casts_plainly, column_type
from cubemill.engine.ingest.limits import Allowance
from cubemill.engine.ingest.parquet.check import TooWide
from cubemill.engine.ingest.parquet.copy import copy_checked
from cubemill.engine.ingest.parquet.legacy_types import as_text, needs_microseconds
from cubemill.engine.ingest.parquet.source import (
    MAGIC,
    ParquetSource,
    check_rows,
    chunks_of,
    damage_reported,
    group_span,
    has_text_dictionary,
    is_delta_text,
    longest_text,
)
from cubemill.engine.ingest.parts import RowChunk, empty_chunk, typed_chunk
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.ingest.writer import GROUP_BYTES, GROUP_ROWS
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.sql_types import UNKNOWN
from cubemill.engine.storage.store import Store

# A row group is the least that a task can read, so a larger one would not fit its memory.
MAX_GROUP_ROWS = 2 * GROUP_ROWS
MAX_GROUP_BYTES = 4 * GROUP_BYTES
# Below this mean, opening row groups costs every later job more than decoding them.
MIN_GROUP_ROWS = 1 << 13
REWRITE_ROWS = 1 << 15
# Such text shares its beginning with the value before it, so the footer does not tell its size.
DELTA_TEXT_ROWS = 1 << 10


class ParquetFile:
    reading = FileReading(format="parquet")

    def __init__(self, path: Path, expected: Expectations, allowance: Allowance) -> None:
        self._path, self._expected, self._allowance = path, expected, allowance
        self._counted = False

    def copy(self, store: Store, key: str) -> Batch | None:
        """Store the file byte for byte, or return None if it must be rewritten."""
        expected = self._expected
        with self._open() as source:
            with damage_reported("its footer"):
                names, kinds = source.schema.names, source.schema.types
                if (
                    not _is_well_laid_out(source)
                    or distinct_names(names) != names
                    or as_text(source, expected)
                ):
                    return None
            if needs_microseconds(source):
                return None
            columns = [
                Column(name=name, type=_stored_type(source, position, name, expected))
                for position, name in enumerate(expected.spell(names))
            ]
            expected.check(columns)
            fits = all(
                name == column.name and casts_plainly(kind, column.type)
                for name, kind, column in zip(names, kinds, columns, strict=True)
            )
            with suppress(TooWide):
                return copy_checked(source, columns, store, key) if fits else None
        return None

    def chunks(self) -> Iterator[RowChunk]:
        with self._open() as source:
            unit = "us" if needs_microseconds(source) else None
            with damage_reported("its footer"):
                file = source.reader(coerce_int96_timestamp_unit=unit)
                conversions, none = as_text(source, self._expected), empty_chunk(file.schema_arrow)
            size = 0
            for chunk in chain([none], map(typed_chunk, _checked_chunks(source, file))):
                columns: list[pa.Array] = list(chunk.columns)
                self._allowance.check(size := size + sum(values.nbytes for values in columns))
                for position, convert in conversions.items():
                    with damage_reported(f"column {chunk.names[position]!r}"):
                        columns[position] = convert(columns[position])
                yield replace(chunk, columns=columns)

    def place(self, row: int) -> str:
        return f"row {row + 1}"

    def notes(self) -> Sequence[str]:
        return ()

    @contextmanager
    def _open(self) -> Iterator[ParquetSource]:
        with pa.OSFile(str(self._path)) as file:
            source = ParquetSource(file)
            if not self._counted:
                self._allowance.spend(sum(max(group.total_byte_size, 0) for group in source.groups))
                self._counted = True
            yield source


def _stored_type(source: ParquetSource, position: int, name: str, expected: Expectations) -> str:
    if declared := expected.declared_type(name):
        return declared
    found, known = column_type(name, source.schema.field(position).type), expected.table_type(name)
    # Writers give a column without values an arbitrary type, which must not clash with the table's.
    if known not in (UNKNOWN, found) and _holds_no_value(source, position):
        return known
    return found


def _holds_no_value(source: ParquetSource, position: int) -> bool:
    # The footer's statistics would say, but asking pyarrow for damaged ones aborts the process.
    with damage_reported(f"column {source.schema.names[position]!r}"):
        chunks = source.reader().iter_batches(REWRITE_ROWS, columns=[source.schema.names[position]])
        return all(chunk.column(0).null_count == chunk.num_rows for chunk in chunks)


def _is_well_laid_out(source: ParquetSource) -> bool:
    if not source.leaves or len(source.groups) > 16 + source.footer.num_rows // MIN_GROUP_ROWS:
        return False
    reached = len(MAGIC)
    for group in source.groups:
        start, end = group_span(group)
        size = max(end - start, group.total_byte_size)
        if not (reached <= start < end and 0 < group.num_rows <= MAX_GROUP_ROWS and size <= MAX_GROUP_BYTES):
            return False
        if any(map(is_delta_text, chunks_of(group))):
            return False
        reached = end
    return reached <= source.footer_start


def _checked_chunks(source: ParquetSource, file: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
    for index, group in enumerate(source.groups):
        with damage_reported(f"row group {index + 1}"):
            rows = 0
            for chunk in file.iter_batches(_rows_at_once(source, index), row_groups=[index]):
                chunk.validate(full=True)
                rows += chunk.num_rows
                yield chunk
            check_rows(rows, group)


def _rows_at_once(source: ParquetSource, index: int) -> int:
    group, most = source.groups[index], REWRITE_ROWS
    size = max(group.total_byte_size, 0)
    for leaf, chunk in enumerate(chunks_of(group)):
        if is_delta_text(chunk):
            most = DELTA_TEXT_ROWS
        elif has_text_dictionary(chunk) and chunk.num_values:
            size += chunk.num_values * longest_text(source.reader(read_dictionary=[leaf]).reader, index, leaf)
    return max(1, min(most, CHUNK_BYTES // (1 + size // max(group.num_rows, 1))))
