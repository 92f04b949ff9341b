"""Validate every value of a Parquet row group during a load, and gather its columns' statistics."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cubemill.engine.ingest.decoded_sizes import decoded_text_bytes
from cubemill.engine.ingest.parquet.source import (
    ParquetSource,
    check_rows,
    chunks_of,
    damage_reported,
    group_span,
    has_text_dictionary,
    longest_text,
)
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.ingest.writer import GROUP_BYTES
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.parquet_pages import ChunkForm, ChunkReader, UnknownPages, chunk_span

# The sample holds on to dictionaries, so a larger one is sampled by its values.
_KEPT_DICTIONARY_BYTES = 1 << 19
MAX_DECODED_BYTES = 4 * GROUP_BYTES


class TooWide(Exception):
    """A column chunk takes more, once decoded, than a task can hold."""


def check_group(
    source: ParquetSource, index: int, data: pa.Buffer, columns: Sequence[Column], sample: Sample
) -> None:
    """Raise `InvalidFile` if the row group, whose bytes are `data`, is damaged. Else add it to `sample`."""
    group = source.groups[index]
    group_start = group_span(group)[0]

    @cache
    def arrow_reader() -> pq.ParquetReader:
        # A string outside a dictionary takes four bytes for its length alone.
        coded = [
            leaf
            for leaf, chunk in enumerate(chunks_of(group))
            if chunk.physical_type == "BYTE_ARRAY" and chunk.total_uncompressed_size < 4 * chunk.num_values
        ]
        return source.excerpt_reader(group_start, data, coded).reader

    for position, column in enumerate(columns):
        with damage_reported(f"column {column.name!r} of row group {index + 1}"):
            leaf, kind = source.leaves[position].start, source.schema.field(position).type
            start, end = chunk_span(chunk := group.column(leaf))
            if form := ChunkForm.of(chunk, source.footer.schema.column(leaf), kind, group.num_rows):
                with suppress(UnknownPages):
                    reader = ChunkReader(form, data.slice(start - group_start, max(end - start, 0)))
                    if not reader.has_checksums and _is_narrow(reader.dictionary, form.rows):
                        _check_chunk(reader, form.rows, column.name, index, sample)
                        continue
            for leaf in source.leaves[position]:
                if has_text_dictionary(chunk := group.column(leaf)):
                    coded = source.excerpt_reader(group_start, data, [leaf]).reader
                    if longest_text(coded, index, leaf) * chunk.num_values > MAX_DECODED_BYTES:
                        _check_width(coded.read_row_group(index, [leaf], use_threads=False).column(0).chunks)
            values = (
                arrow_reader().read_row_group(index, source.leaves[position], use_threads=False).column(0)
            )
            check_rows(len(values), group)
            if pa.types.is_string_view(values.type):
                values = values.cast(pa.large_string())
            for part in values.chunks:
                _validate(part)
                sample.add(column.name, part, index)


def _is_narrow(dictionary: pa.Array, rows: int) -> bool:
    is_text = dictionary.type == pa.string()
    return not is_text or (pc.max(pc.binary_length(dictionary)).as_py() or 0) * rows <= MAX_DECODED_BYTES


def _check_width(parts: Sequence[pa.Array]) -> None:
    if sum(map(decoded_text_bytes, parts)) > MAX_DECODED_BYTES:
        raise TooWide


def _check_chunk(reader: ChunkReader, rows: int, name: str, index: int, sample: Sample) -> None:
    if reader.is_coded and reader.dictionary.nbytes <= _KEPT_DICTIONARY_BYTES:
        _validate(reader.dictionary)
        sample.add_coded(name, reader.dictionary, reader.count_present(), rows, index)
    else:
        _validate(values := reader.take(rows))
        sample.add(name, values, index)


def _validate(values: pa.Array) -> None:
    """Check UTF-8 and dictionary codes, which pyarrow's reader does not.

    Arrow's full validation is slow, so it is skipped when all text is ASCII and every code is in range.
    """
    if not len(values):
        return
    if pa.types.is_dictionary(values.type):
        _validate(values.dictionary)
        codes = np.frombuffer(values.indices.buffers()[1], f"u{values.indices.type.byte_width}", len(values))
        sound = codes.max() < len(values.dictionary)
    else:
        is_text = values.type in (pa.string(), pa.large_string())
        sound = is_text and np.frombuffer(values.buffers()[2], np.uint8).max(initial=0) < 0x80
    if not sound:
        values.validate(full=True)
