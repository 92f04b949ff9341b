"""The receiving side of an exchange: read a task's buckets, a chunk at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.dense_codes import with_dense_codes
from cubemill.engine.cells.groups import merge, sorted_by_value
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.cells.partition import hashes
from cubemill.engine.cells.ranges import range_of
from cubemill.engine.cells.union import union
from cubemill.engine.errors import DataError
from cubemill.engine.plan.operators import AggregateGeneral
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.storage.shuffle import read_blocks
from cubemill.engine.storage.shuffle_dictionaries import DictionaryReader

_READ_BYTES = 1 << 26
_LEAST_CHUNK_BYTES = 1 << 24
_CHUNKS_PER_PART = 4
_MOST_PARTS = 64
_SAMPLES_PER_PART = 256


class Buckets:
    """One operator's input: all that earlier stages have sent it."""

    def __init__(self, context: PipelineContext, index: int) -> None:
        self._context, self._index, self._operator = context, index, context.pipeline.operators[index]
        outputs = context.attempt.task.inputs.values()
        self._files = [file for stage in outputs for output in stage for file in output.shuffles]
        self._blocks: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        self.rows: dict[int, int] = defaultdict(int)
        self._bytes: dict[int, int] = defaultdict(int)
        self._chunk_bytes = max(context.attempt.resources.buffer_bytes, _LEAST_CHUNK_BYTES)
        for position, file in enumerate(self._files):
            for bucket, rows, offset, length in file.blocks.get(index, ()):
                self._blocks[bucket].append((position, offset, length))
                self.rows[bucket] += rows
                self._bytes[bucket] += length

    def chunks(self, buckets: Sequence[int]) -> Iterator[list[int]]:
        """Group whole buckets into chunks, leaving out the empty ones. Wide cells fill a chunk by bytes."""
        chunk: list[int] = []
        rows, size, most_rows = 0, 0, self._context.attempt.resources.chunk_rows
        for bucket in filter(self.rows.get, buckets):
            own_rows, own_size = self.rows[bucket], self._bytes[bucket]
            if chunk and (rows + own_rows > most_rows or size + own_size > self._chunk_bytes):
                yield chunk
                chunk, rows, size = [], 0, 0
            chunk.append(bucket)
            rows, size = rows + own_rows, size + own_size
        if chunk:
            yield chunk

    def read_in_parts(self, buckets: Sequence[int]) -> Iterator[Cells]:
        """A bucket that is far larger than was planned is read several times, each for some of its keys."""
        key = self._operator.input.partition_by
        parts = self._parts(buckets) if key else 1
        if parts == 1:
            yield self.read(buckets)
            return
        self._count(buckets)
        for part in range(parts):
            blocks = (
                cells.where(hashes(cells, key) % np.uint64(parts) == part)
                for cells in self._read_blocks(buckets)
            )
            if len(cells := self._gather(blocks)):
                yield cells

    def read_by_value(self, buckets: Sequence[int]) -> Iterator[Cells]:
        """Like `read_in_parts`, but the parts are ranges of the VALUE field, in order."""
        parts = self._parts(buckets)
        if parts == 1:
            yield self.read(buckets)
            return
        self._count(buckets)
        step = max(1, sum(self.rows[bucket] for bucket in buckets) // (parts * _SAMPLES_PER_PART))
        thinned = (
            cells.take(np.arange(0, len(cells), step, dtype=np.int32)) for cells in self._read_blocks(buckets)
        )
        boundaries = sorted_by_value(union(list(thinned), self._operator.input.fields), VALUE).column(VALUE)
        bounds = [arrays.plain(boundaries).take(np.arange(1, parts) * len(boundaries) // parts).drop_null()]
        for part in range(parts):
            blocks = (
                cells.where(range_of([cells.column(VALUE)], bounds) == part)
                for cells in self._read_blocks(buckets)
            )
            if len(cells := self._gather(blocks)):
                yield cells

    def _parts(self, buckets: Sequence[int]) -> int:
        rows = sum(self.rows[bucket] for bucket in buckets)
        by_rows = rows // (_CHUNKS_PER_PART * self._context.attempt.resources.chunk_rows)
        by_bytes = sum(self._bytes[bucket] for bucket in buckets) // (2 * self._chunk_bytes)
        return min(max(by_rows, by_bytes) + 1, _MOST_PARTS)

    def read(self, buckets: Sequence[int]) -> Cells:
        self._count(buckets)
        return self._gather(self._read_blocks(buckets))

    def _count(self, buckets: Sequence[int]) -> None:
        attempt = self._context.attempt
        attempt.rows_in += sum(self.rows[bucket] for bucket in buckets)
        attempt.bytes_in += sum(self._bytes[bucket] for bucket in buckets)

    def _gather(self, blocks: Iterator[Cells]) -> Cells:
        """Where there are very many cells, they are merged as they come."""
        resources, fields = self._context.attempt.resources, self._operator.input.fields
        mergers = self._context.mergers(self._index)
        parts: list[Cells] = []
        size, limit = 0, resources.buffer_bytes
        for cells in blocks:
            size += cells.nbytes_beside(parts[-1] if parts else None)
            parts.append(cells)
            if size > limit and mergers is not None:
                parts = [merge(union(parts, fields), fields, mergers)]
                size = parts[0].nbytes
                limit = max(limit, 2 * size)
            elif size > resources.sql_memory // 2 and isinstance(self._operator, AggregateGeneral):
                names = self._context.class_of(self._operator).functions
                raise DataError(
                    f"A cell has too many rows for {names}, which needs all of them in one task. "
                    "Leave out the coarsest grouping sets, filter the rows, or raise CUBEMILL_TASK_MEMORY."
                )
        return with_dense_codes(union(parts, fields))

    def _read_blocks(self, buckets: Sequence[int]) -> Iterator[Cells]:
        attempt = self._context.attempt
        blocks = sorted(block for bucket in buckets for block in self._blocks[bucket])
        for (position, _), nearby in groupby(blocks, lambda block: (block[0], block[1] // _READ_BYTES)):
            attempt.checkpoint()
            ranges = [(offset, length) for _, offset, length in nearby]
            for cells in read_blocks(attempt.store, self._files[position], ranges):
                yield self._dictionaries.resolved(position, cells)

    @cached_property
    def _dictionaries(self) -> DictionaryReader:
        return DictionaryReader(self._context.attempt.store, self._files, self._index)
