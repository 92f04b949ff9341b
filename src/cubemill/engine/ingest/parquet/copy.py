"""Copy a Parquet file into the store, and check the very bytes that are copied.

This thread copies the row groups, while others check them and one waits for the disk.
"""

import mmap
import os
import sys
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import pyarrow as pa

from cubemill.engine import quotas
from cubemill.engine.ingest.parquet.check import check_group
from cubemill.engine.ingest.parquet.source import MAGIC, ParquetSource, group_span
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.storage.store import Store

THREADS = min(4, quotas.cores())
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
            _copy_gap(start, source, file)
            data = _copy_up_to(end, source, file)
            checks.append(pool.submit(check_group, source, index, data, columns, sample))
            if end - synced > SYNC_BYTES and (not syncing or syncing.done()):
                _wait(syncing)
                synced, syncing = end, disk.submit(_sync_early, file)
            if len(checks) > THREADS:
                checks.popleft().result()
        _copy_gap(source.footer_start, source, file)
        file.write(source.footer_bytes)
        size = file.tell()
        last_sync = disk.submit(_sync_early, file) if syncing else None
        _wait(*checks)
        statistics = {column.name: sample.statistics(column.name) for column in columns}
        _wait(syncing, last_sync)
    return Batch(
        key=key,
        bytes=size,
        columns=tuple(columns),
        row_groups=tuple(group.num_rows for group in source.groups),
        statistics=statistics,
        without_nulls=sample.without_nulls(sum(group.num_rows for group in source.groups)),
        ranges=sample.ranges(len(source.groups)),
    )


def _copy_gap(end: int, source: ParquetSource, file: pa.NativeFile) -> None:
    """Between row groups lie page indexes and Bloom filters, which no reader of ours opens."""
    for start in range(file.tell(), end, GAP_BYTES):
        file.write(source.read(start, min(end, start + GAP_BYTES)))


def _copy_up_to(end: int, source: ParquetSource, file: pa.NativeFile) -> pa.Buffer:
    """Return what was copied. Having the kernel copy it, and mapping the copy, takes no heap."""
    start = file.tell()
    if sys.platform != "linux" or not isinstance(file, pa.OSFile):
        file.write(data := source.read(start, end))
        return data
    # If a file system refuses or the source has shrunk, the plain write does the rest, or says why not.
    with suppress(OSError):
        while (at := file.tell()) < end and os.sendfile(file.fileno(), source.file.fileno(), at, end - at):
            pass
    file.write(source.read(file.tell(), end))
    skipped = start % mmap.ALLOCATIONGRANULARITY
    mapped = mmap.mmap(file.fileno(), skipped + end - start, access=mmap.ACCESS_READ, offset=start - skipped)
    return pa.py_buffer(mapped).slice(skipped)


def _wait(*steps: Future[None] | None) -> None:
    """A disk's failure is reported to only one sync, so none may go unheard."""
    for step in filter(None, steps):
        step.result()


def _sync_early(file: pa.NativeFile) -> None:
    """Wait for the disk while the rest goes on, so that little is left for the store's own sync."""
    if isinstance(file, pa.OSFile):
        os.fsync(file.fileno())
