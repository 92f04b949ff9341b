"""Read an input into memory, less the rows whose values are not among the keys given for them.

A worker keeps the columns that it has read more than once, since later queries are likely to read them too.
"""

import threading
from collections import deque
from collections.abc import Hashable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import Input
from cubemill.engine.recent import Recent
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.stages.scan.inputs import all_splits, input_files
from cubemill.engine.stages.whole.decoding import Decoder
from cubemill.engine.stages.whole.key_sets import Keys, narrow_down
from cubemill.engine.stages.whole.threads import helper_threads, thread_count
from cubemill.engine.storage.parquet import SourceFile, batch_of, declared_type
from cubemill.engine.storage.table_cache import TableCache

Reductions = Sequence[tuple[str, Keys]]
"""Columns of an input, each with the keys that it must be among."""

_MOST_CACHED_BYTES = 256 << 20
_WORTH_REDUCING = 0.6
"""Rows are copied to be dropped, so that pays only if no more than this share of them is kept."""

_read = Recent[bool](1 << 14)
"""The column chunks that this process has read lately."""


class OutOfRoom(Exception):
    """The rows to hold are more than the task's memory allows."""


def read_reduced(attempt: Attempt, source: Input, reductions: Reductions, room: int) -> tuple[pa.Table, int]:
    """Give the rows in order, and how many there were before any was dropped."""
    files = input_files(attempt, source)
    reductions = _selective(reductions, files)
    groups = [
        (files[split.file], group)
        for split in all_splits(source, files)
        for group in split.row_groups
        if _may_join(files[split.file], group, reductions)
    ]
    reader = _Reader(attempt, source, groups, reductions, room)
    rows = sum(file.row_groups[group] for file, group in groups)
    threads = min(len(groups), thread_count(attempt.resources.workers, rows))
    others = [helper_threads().submit(reader.read) for _ in range(threads - 1)]
    try:
        reader.read()
    finally:
        wait(others)
    for other in others:
        other.result()
    attempt.rows_in += rows
    attempt.bytes_in += reader.bytes
    return _as_table(reader.batches, source.columns), sum(sum(file.row_groups) for file in files)


class _Reader:
    def __init__(
        self,
        attempt: Attempt,
        source: Input,
        groups: Sequence[tuple[SourceFile, int]],
        reductions: Reductions,
        room: int,
    ) -> None:
        self._attempt, self._source, self._reductions, self._room = attempt, source, reductions, room
        self._cache = _cache(min(attempt.resources.task_memory // 4, _MOST_CACHED_BYTES))
        self._lock = threading.Lock()
        self._waiting = deque(enumerate(groups))
        self.batches = [batch_of([], [], 0)] * len(groups)
        self.bytes = 0

    def read(self) -> None:
        """Take row groups until none is left. Several threads may, and a failure in one stops them all."""
        with Decoder(self._attempt.store, self._source.columns) as decoder:
            try:
                while taken := self._take():
                    self._attempt.checkpoint()
                    place, (file, group) = taken
                    self.batches[place] = batch = self._reduced(file, group, decoder)
                    with self._lock:
                        self.bytes += batch.get_total_buffer_size()
                    if self.bytes > self._room:
                        raise OutOfRoom
            finally:
                self._waiting.clear()

    def _take(self) -> tuple[int, tuple[SourceFile, int]] | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _reduced(self, file: SourceFile, group: int, decoder: Decoder) -> pa.RecordBatch:
        columns, store = {each.name: each for each in self._source.columns}, self._attempt.store

        def values(name: str) -> pa.Array:
            def decode() -> pa.Table:
                return pa.table([decoder.decode(file, group, columns[name])], [name])

            # A file of cells is read only once.
            key = store, file.key, group, name, columns[name].type
            is_kept = file.masked and _is_read_again((file.key, group, name))
            return (self._cache.get(key, decode) if is_kept else decode()).column(0).chunk(0)

        kept: Array | None = None
        if file.masked and (shown := file.masked.shown_rows(store, group)) is not None:
            kept = np.flatnonzero(shown).astype(np.int32)
        if not columns:
            rows = file.masked.batch.row_groups[group] if file.masked else file.row_groups[group]
            return batch_of([], [], rows if kept is None else len(kept))
        found: dict[str, pa.Array] = {}
        for name, keys in self._reductions:
            found[name] = found[name] if name in found else values(name)
            kept = narrow_down(kept, found[name], keys)
        if kept is not None and not len(kept):
            return batch_of([], [], 0)
        whole = (found[name] if name in found else values(name) for name in columns)
        return batch_of(list(columns), [each if kept is None else _at(each, kept) for each in whole], 0)


def _is_read_again(key: Hashable) -> bool:
    """Keeping a column means faulting in new memory, which can take as long as decoding it."""
    was_read = bool(_read.find(key))
    _read.put(key, True)
    return was_read


@cache
def _cache(capacity: int) -> TableCache:
    return TableCache(capacity)


def _selective(reductions: Reductions, files: Sequence[SourceFile]) -> Reductions:
    """The most selective first, as far as zone maps tell; none if together they would keep most rows."""

    def share(reduction: tuple[str, Keys]) -> float:
        spans = [span for file in files for span in file.ranges.get(reduction[0], ()) if span]
        if not spans:
            return _WORTH_REDUCING
        low, high = min(low for low, _ in spans), max(high for _, high in spans)
        return reduction[1].count_in((low, high)) / (high - low + 1)

    shares = list(map(share, reductions))
    ranked = sorted(range(len(shares)), key=shares.__getitem__)
    return [reductions[at] for at in ranked if shares[at] < 1] if np.prod(shares) <= _WORTH_REDUCING else []


def _may_join(file: SourceFile, group: int, reductions: Reductions) -> bool:
    spans = ((file.ranges[name][group], keys) for name, keys in reductions if name in file.ranges)
    return all(span is None or keys.meets(span) for span, keys in spans)


def _at(column: pa.Array, rows: Array) -> pa.Array:
    taken = arrays.gather(column, rows)
    # DuckDB would convert the whole dictionary for these few rows.
    is_sparse = pa.types.is_dictionary(taken.type) and len(taken.dictionary) > len(rows)
    return arrays.plain(taken) if is_sparse else taken


def _as_table(batches: Sequence[pa.RecordBatch], columns: Sequence[Column]) -> pa.Table:
    batches = [batch for batch in batches if len(batch)]
    if not columns:
        return pa.Table.from_batches([batch_of([], [], sum(map(len, batches)))])
    values = {}
    for column in columns:
        chunks = [batch[column.name] for batch in batches] or [pa.nulls(0, declared_type(column))]
        is_mixed = len({chunk.type for chunk in chunks}) > 1
        values[column.name] = pa.chunked_array(list(map(arrays.plain, chunks)) if is_mixed else chunks)
    return pa.table(values)
