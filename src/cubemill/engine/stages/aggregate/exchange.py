"""The sending side of a task's exchanges, and its share of the result.

Cells for an operator are buffered, and combined if the plan says so. If that operator runs in this task they
wait to be taken. Otherwise they are partitioned into buckets, and written to the task's shuffle file.
In the metrics, all writing counts as one operator, `write`.
"""

from collections import defaultdict
from contextlib import ExitStack
from functools import partial

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.combiner import Combiner
from cubemill.engine.plan.work import RunPipeline
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.final import FinalAggregation, Sink
from cubemill.engine.stages.cell_limit import check_cells
from cubemill.engine.storage.shuffle import ShuffleWriter
from cubemill.engine.storage.shuffle_dictionaries import DictionaryWriter

_BLOCK_BYTES = 1 << 18
_CACHE_BYTES = 1 << 24


class Exchanges:
    def __init__(self, context: PipelineContext, work: RunPipeline, files: ExitStack, sink: Sink) -> None:
        """What it writes appears when `files` closes. The result's rows go to `sink`."""
        attempt, pipeline = context.attempt, context.pipeline
        self._context, self._work, self._meter = context, work, attempt.meter
        self.counters = attempt.meter.counters(work.block, "write")
        self.final = FinalAggregation(
            context.grouping,
            sink,
            cube=attempt.plan.cube_block == work.block,
            memory=attempt.resources.sql_memory,
            top=context.planned.top,
        )
        self.shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        self._buffers: dict[int, Combiner] = {}
        self._waiting: dict[int, list[Cells]] = defaultdict(list)
        targets = {target for position in work.operators for target in pipeline.operators[position].outputs}
        if work.scans:
            targets |= {output.operator for output in pipeline.scan_outputs}
        self._buffer_bytes = attempt.resources.buffer_bytes // max(1, len(targets))
        # Any task of the job may send to an operator, and its reader holds all of their dictionaries.
        room = attempt.resources.buffer_bytes // 2 // sum(stage.tasks for stage in attempt.plan.stages)
        self._writers = {target: DictionaryWriter(self.shuffle, target, room) for target in targets}

    def send(self, target: int, cells: Cells) -> None:
        if target not in self._buffers:
            self._buffers[target] = self._new_buffer(target)
        cells = cells.only(self._context.pipeline.operators[target].input.fields)
        if target in self._work.operators:
            self._buffers[target].add(cells)
            return
        self.counters.rows_in += len(cells)
        with self._meter.timing(self.counters):
            self._buffers[target].add(cells)

    def take(self, target: int) -> list[Cells]:
        """What has been sent to an operator that runs in this task, since it last took any."""
        buffered = self._buffers[target].drain() if target in self._buffers else []
        waiting = self._waiting[target].copy()
        self._waiting[target].clear()
        return waiting + buffered

    def write_result(self, cells: Cells) -> None:
        """Take complete cells, which have a CUBOID field and the states of every class."""
        self.counters.rows_in += len(cells)
        with self._meter.timing(self.counters):
            self.final.add(cells)
        check_cells(self.final.cells, self._context.attempt.resources)

    def write_empty_total(self) -> None:
        self.write_result(self.final.empty_total())

    def close(self) -> None:
        with self._meter.timing(self.counters):
            for buffer in self._buffers.values():
                buffer.flush()
            for writer in self._writers.values():
                writer.close()
            self.final.close()

    def _new_buffer(self, target: int) -> Combiner:
        exchange = self._context.pipeline.operators[target].input
        mergers = self._context.mergers(target) if exchange.combine else None
        limit = self._buffer_bytes
        if mergers is None:
            # Cells that are only passing through are best partitioned while they are still in cache.
            limit = min(limit, max(_CACHE_BYTES, exchange.buckets * _BLOCK_BYTES))
        sink = (
            self._waiting[target].append if target in self._work.operators else partial(self._write, target)
        )
        return Combiner(exchange.fields, mergers, limit, sink)

    def _write(self, target: int, cells: Cells) -> None:
        self._context.attempt.checkpoint()
        exchange = self._context.pipeline.operators[target].input
        self._writers[target].write(cells, exchange.partition_by, exchange.buckets)
