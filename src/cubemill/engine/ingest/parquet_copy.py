"""Copy a Parquet file into the store, and check the very bytes that are copied.

Each row group is read into memory once. This thread writes it while others check it.
"""

import os
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from cubemill.engine.ingest.parquet_source import (
    MAGIC,
    ParquetSource,
    check_rows,
    chunks_of,
    damage_reported,
    group_span,
)
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.storage.parquet_codes import CodedChunk, chunk_span
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column

THREADS = min(4, os.cpu_count() or 1)
GAP_BYTES = 8 << 20
SYNC_BYTES = 8 << 20


def copy_checked(source: ParquetSource, columns: Sequence[Column], store: Store, key: str) -> Batch:
    """The row groups must lie in the file in order, and apart."""
    sample = Sample(source.footer.num_rows)
    checks: deque[Future[None]] = deque()
    with (
        store.create(key, durable=True) as file,
        ThreadPoolExecutor(THREADS) as pool,
        ThreadPoolExecutor(1) as disk,
    ):
        file.write(MAGIC)
        synced, syncing = 0, None
        for index, group in enumerate(source.groups):
            start, end = group_span(group)
            _copy_up_to(start, source, file)
            data = source.read(start, end)
            checks.append(pool.submit(_check_group, source, index, data, columns, sample))
            file.write(data)
            if end - synced > SYNC_BYTES and (not syncing or syncing.done()):
                _wait(syncing)
                synced, syncing = end, disk.submit(_sync_early, file)
            if len(checks) > THREADS:
                checks.popleft().result()
        _copy_up_to(source.footer_start, source, file)
        file.write(source.footer_bytes)
        size = file.tell()
        _wait(syncing, disk.submit(_sync_early, file) if syncing else None, *checks)
    return Batch(
        key=key,
        bytes=size,
        columns=tuple(columns),
        row_groups=tuple(group.num_rows for group in source.groups),
        statistics={column.name: sample.statistics(column.name) for column in columns},
        ranges=sample.ranges(len(source.groups)),
    )


def _copy_up_to(end: int, source: ParquetSource, file: pa.NativeFile) -> None:
    """Between row groups lie page indexes and Bloom filters, which no reader of ours opens."""
    for start in range(file.tell(), end, GAP_BYTES):
        file.write(source.read(start, min(end, start + GAP_BYTES)))


def _wait(*steps: Future[None] | None) -> None:
    """A disk's failure is reported to only one sync, so none may go unheard."""
    for step in filter(None, steps):
        step.result()


def _sync_early(file: pa.NativeFile) -> None:
    """Wait for the disk while the rest goes on, so that little is left for the store's own sync."""
    if isinstance(file, pa.OSFile):
        os.fsync(file.fileno())


def _check_group(
    source: ParquetSource, index: int, data: pa.Buffer, columns: Sequence[Column], sample: Sample
) -> None:
    group = source.groups[index]
    with damage_reported(f"row group {index + 1}"):
        # A string outside a dictionary takes four bytes for its length alone.
        coded = [
            leaf
            for leaf, chunk in enumerate(chunks_of(group))
            if chunk.physical_type == "BYTE_ARRAY" and chunk.total_uncompressed_size < 4 * chunk.num_values
        ]
        group_start = group_span(group)[0]
        reader = source.excerpt_reader(group_start, data, coded).reader
    for position, column in enumerate(columns):
        with damage_reported(f"column {column.name!r} of row group {index + 1}"):
            leaf, kind = source.leaves[position].start, source.schema.field(position).type
            start, end = chunk_span(chunk := group.column(leaf))
            pages = data.slice(start - group_start, max(end - start, 0))
            quick = CodedChunk.of(chunk, source.footer.schema.column(leaf), kind, group.num_rows)
            if quick and (found := quick.check(pages)):
                sample.add_coded(column.name, *found, group.num_rows, index)
                continue
            values = reader.read_row_group(index, source.leaves[position], use_threads=False).column(0)
            check_rows(len(values), group)
            if pa.types.is_string_view(values.type):
                values = values.cast(pa.large_string())
            for part in values.chunks:
                _validate(part)
                sample.add(column.name, part, index)


def _validate(values: pa.Array) -> None:
    """Arrow's reader checks neither UTF-8 nor codes. Its validator does, but a maximum often settles it."""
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
