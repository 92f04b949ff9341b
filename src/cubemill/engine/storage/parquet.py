"""Read batches and cell files, which are both Parquet, as the types that their table declares."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.cells.ordinals import INTERVAL
from cubemill.engine.metadata.results import SERVED, Rows
from cubemill.engine.metadata.tables import ROW_ID, Batch, Column, Table
from cubemill.engine.storage.mapped_pages import release_pages
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parquet_pages import (
    ChunkForm,
    ChunkReader,
    UnknownPages,
    chunk_span,
    is_coded_text,
)
from cubemill.engine.storage.store import Store

ROW_BYTES = 256
"""Batches are sized in rows. A row that is wider than this counts as several."""
_RESIDENT_BYTES = 1 << 24
"""About how much of a mapped file a reader passes before it releases the pages."""


@dataclass(frozen=True)
class SourceFile:
    """A Parquet file that a scan reads: a table's batch, or a file of a result's cells."""

    key: str
    bytes: int
    row_groups: tuple[int, ...]
    """The most rows that reading each row group can give."""
    stored_as: Mapping[str, str] | None = None
    """For a file of cells, the name that each column has in it."""
    ranges: Mapping[str, Sequence[tuple[int, int] | None]] = field(default_factory=dict)
    """Zone maps: by column, the least and the greatest value of each row group."""
    masked: MaskedBatch | None = None
    """For a batch, which of the file's rows it shows."""
    computed: Mapping[str, Callable[[int], pa.Array]] = field(default_factory=dict)
    """By the name of a pseudo-column, a function that gives its values in a whole row group."""


def files_of(source: Table | Rows) -> list[SourceFile]:
    if isinstance(source, Table):
        return [
            batch_file(MaskedBatch.of(source, batch), source.columns) for batch in source.batches.values()
        ]
    names = {column.name: stored for column, stored in zip(source.columns, source.stored_as, strict=True)}
    return [SourceFile(file.key, file.bytes, file.row_groups, names) for file in source.files]


def batch_file(masked: MaskedBatch, columns: Collection[Column]) -> SourceFile:
    """`columns` are those of the batch's table."""
    batch = masked.batch
    return SourceFile(batch.key, batch.bytes, batch.live, None, _zone_maps(batch, columns), masked)


def _zone_maps(batch: Batch, columns: Collection[Column]) -> dict[str, Sequence[tuple[int, int] | None]]:
    """Zone maps are in the batch's own units, so those of a column whose type has changed are left out."""
    types = {each.name: each.type for each in columns}
    return {
        each.name: batch.ranges[each.name]
        for each in batch.columns
        if each.name in batch.ranges and types.get(each.name) == each.type
    }


def read_file(
    store: Store,
    file: SourceFile,
    columns: Sequence[Column],
    row_groups: Sequence[int] | None = None,
    batch_rows: int = 1 << 20,
) -> Iterator[pa.RecordBatch]:
    """Stream some columns. Text stored as a dictionary stays one, and a missing column is NULL."""
    with group_reader(store, file, columns) as read_group:
        for group in range(len(file.row_groups)) if row_groups is None else row_groups:
            yield from read_group(group, batch_rows)


@contextmanager
def group_reader(
    store: Store, file: SourceFile, columns: Sequence[Column]
) -> Iterator[Callable[[int, int], Iterator[pa.RecordBatch]]]:
    """Open a file, and yield a function `read_group(group, batch_rows)` that streams one row group."""
    names = [file.stored_as[column.name] if file.stored_as else column.name for column in columns]
    with store.open(file.key) as source:
        parquet = open_parquet(source, names)
        present = set(parquet.schema_arrow.names)
        served = [SERVED] if file.stored_as is not None and SERVED in present else []
        wanted = list(dict.fromkeys(name for name in [*names, *served] if name in present))
        computed = {name: values for name, values in file.computed.items() if name in names}
        if (masked := file.masked) and ROW_ID.name in names:
            computed[ROW_ID.name] = lambda group: pa.array(masked.row_ids(group))
        present.update(computed)
        row_bytes, resident = source.size() / max(1, parquet.metadata.num_rows), 0.0
        is_midway = False

        def read_group(group: int, batch_rows: int) -> Iterator[pa.RecordBatch]:
            nonlocal resident, is_midway
            if is_midway:
                # A sample leaves a row group after a few rows, but checksums have touched whole chunks of it.
                release_pages(source)
            is_midway = True
            stored_group = parquet.metadata.row_group(group)
            batch_rows = max(1, batch_rows // _width_in_rows(stored_group, wanted))
            pieces = _read_group(source, parquet, group, wanted, batch_rows)
            for name, values in computed.items():
                pieces = _with_column(name, values(group), pieces)
            if file.masked and (shown := file.masked.shown_rows(store, group)) is not None:
                pieces = _only(shown, pieces)
            for stored in pieces:
                batch = stored.filter(stored[SERVED]) if served else stored
                found = [batch[name] if name in present else pa.nulls(len(batch)) for name in names]
                yield batch_of(
                    [column.name for column in columns], list(map(conform, found, columns)), len(batch)
                )
                resident += len(stored) * row_bytes
                if resident > _RESIDENT_BYTES:
                    release_pages(source)
                    resident = 0
            is_midway = False

        yield read_group


def _width_in_rows(group: pq.RowGroupMetaData, names: Collection[str]) -> int:
    """How many rows each of a row group's counts as, when only some columns are read."""
    allowed = max(1, group.num_rows) * ROW_BYTES
    if group.total_byte_size <= allowed:
        return 1
    chunks = map(group.column, range(group.num_columns))
    read = (
        each
        for each in chunks
        if each.path_in_schema in names or each.path_in_schema.partition(".")[0] in names
    )
    return int(sum(each.total_uncompressed_size for each in read)) // allowed + 1


def _read_group(
    source: pa.NativeFile, parquet: pq.ParquetFile, index: int, names: Sequence[str], batch_rows: int
) -> Iterator[pa.RecordBatch]:
    """Our reader takes the columns that it can. If it gives up midway, pyarrow reads the remaining rows."""
    readers = dict(_own_readers(source, parquet, index, names))
    others, start = [name for name in names if name not in readers], 0
    try:
        for piece in parquet.iter_batches(batch_rows, [index], others, use_threads=False):
            columns = [*piece.columns, *(reader.take(len(piece)) for reader in readers.values())]
            yield batch_of([*piece.schema.names, *readers], columns, len(piece))
            start += len(piece)
    except UnknownPages:
        for piece in parquet.iter_batches(batch_rows, [index], names, use_threads=False):
            if start < len(piece):
                yield piece.slice(start)
            start = max(0, start - len(piece))


def read_run(
    source: pa.NativeFile, parquet: pq.ParquetFile, index: int, names: Sequence[str], run: range
) -> dict[str, pa.Array]:
    """Adjacent rows of a row group. Our reader skips the other pages, but pyarrow reads whole chunks."""
    found = {}
    for name, reader in _own_readers(source, parquet, index, names):
        with suppress(UnknownPages):
            reader.skip(run.start)
            found[name] = reader.take(len(run))
    if others := [name for name in names if name not in found]:
        rows = parquet.read_row_group(index, others, use_threads=False).slice(run.start, len(run))
        found |= {name: arrays.contiguous(rows[name]) for name in others}
    return found


def _own_readers(
    source: pa.NativeFile, parquet: pq.ParquetFile, index: int, names: Collection[str]
) -> Iterator[tuple[str, ChunkReader]]:
    group, schema = parquet.metadata.row_group(index), parquet.schema_arrow
    for position, path in enumerate(parquet.reader.column_paths):
        if len(path) > 1 or path[0] not in names:
            continue
        chunk, kind = group.column(position), schema.field(path[0]).type
        if form := ChunkForm.of(chunk, parquet.schema.column(position), kind, group.num_rows):
            start, end = chunk_span(chunk)
            source.seek(start)
            with suppress(UnknownPages):
                yield path[0], ChunkReader(form, source.read_buffer(end - start))


def _with_column(name: str, values: pa.Array, pieces: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for piece in pieces:
        own, values = values[: len(piece)], values[len(piece) :]
        yield batch_of([*piece.schema.names, name], [*piece.columns, own], len(piece))


def _only(shown: NDArray[np.bool_], pieces: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Keep the rows that a mask shows, and stop reading after the last of them."""
    left = np.count_nonzero(shown)
    while left:
        piece = next(pieces)
        kept, shown = shown[: len(piece)], shown[len(piece) :]
        if count := int(np.count_nonzero(kept)):
            left -= count
            yield piece.filter(kept) if piece.num_columns and count < len(piece) else piece.slice(0, count)


def open_parquet(source: pa.NativeFile, names: Collection[str]) -> pq.ParquetFile:
    """Open a file so that dictionary-encoded text among `names` is read as dictionary arrays."""
    metadata = pq.read_metadata(source)
    coded = []
    for index in range(metadata.num_columns if metadata.num_row_groups else 0):
        chunk = metadata.row_group(0).column(index)
        if chunk.path_in_schema in names and is_coded_text(chunk):
            coded.append(chunk.path_in_schema)
    return pq.ParquetFile(source, metadata=metadata, read_dictionary=coded, pre_buffer=False)


def conform(array: pa.Array, column: Column) -> pa.Array:
    """Cast to a column's declared type, but leave dictionaries of text as they are."""
    kind = declared_type(column)
    if array.type == kind or (pa.types.is_dictionary(array.type) and array.type.value_type == kind):
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if stored_type(kind) != kind and array.type != kind:
        return array.cast(stored_type(kind)).view(kind)
    if pa.types.is_dictionary(array.type) and arrays.is_bytes(kind):
        return array.cast(pa.dictionary(pa.int32(), kind))
    if pa.types.is_integer(array.type) and pa.types.is_decimal(kind):
        # Arrow wants room for the widest integer of the type, whatever the values.
        array = array.cast(pa.decimal128(38, 0))
    return arrays.plain(array).cast(kind, safe=not pa.types.is_floating(kind))


@lru_cache(maxsize=1024)
def stored_type(kind: pa.DataType) -> pa.DataType:
    """Arrow cannot write intervals to Parquet, so their bytes are stored."""
    if kind == INTERVAL:
        return pa.binary(16)
    fields = [kind.field(index) for index in range(kind.num_fields)]
    stored = [each.with_type(stored_type(each.type)) for each in fields]
    if stored == fields:
        return kind
    if pa.types.is_struct(kind):
        return pa.struct(stored)
    if pa.types.is_map(kind):
        return pa.map_(*stored[0].type)
    return pa.list_(stored[0], getattr(kind, "list_size", -1))


def declared_type(column: Column) -> pa.DataType:
    kind = duck.arrow_type(column.type)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def batch_of(names: Sequence[str], columns: Sequence[pa.Array], rows: int) -> pa.RecordBatch:
    """A batch that knows its length even with no columns."""
    if columns:
        return pa.record_batch(list(columns), names=list(names))
    return pa.record_batch([pa.nulls(rows)], names=["_"]).select([])


def plain_batch(batch: pa.RecordBatch) -> pa.RecordBatch:
    return batch_of(batch.schema.names, [arrays.plain(column) for column in batch.columns], len(batch))
