"""Where a task's cells go: on to another stream, or out as finished rows."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, plan_aggregation
from cubemill.engine.aggregates.retraction import RetractableStates, is_retractable, outer_columns
from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.combiner import Combiner
from cubemill.engine.cells.groups import Merger
from cubemill.engine.cells.packing import CUBOID, Packing
from cubemill.engine.cells.partition import partition
from cubemill.engine.plan.operators import Group, Stream
from cubemill.engine.plan.task import PhaseFigures
from cubemill.engine.query.model import Cuboid, Grouping
from cubemill.engine.stages.aggregate.final import Finishing, Sink
from cubemill.engine.stages.attempt import Attempt
from cubemill.engine.storage.shuffle import ShuffleWriter

_BLOCK_BYTES = 1 << 18
_CACHE_BYTES = 1 << 24


class Exchange:
    def __init__(self, attempt: Attempt, work: Group, files: ExitStack, sink: Sink) -> None:
        """What it writes appears when `files` closes. Finished rows go to `sink`."""
        planned = attempt.plan.blocks[work.block]
        grouping, flow = planned.block, planned.flow
        assert isinstance(grouping, Grouping) and flow is not None
        self.attempt, self.flow, self.aggregation = attempt, flow, plan_aggregation(grouping)
        self.block, self._work = work.block, work
        cube = attempt.plan.cube_block == work.block
        self.finishing = Finishing(
            grouping, sink, cube=cube, memory=attempt.resources.sql_memory, top=planned.top
        )
        self.shuffle = ShuffleWriter(attempt.store, f"{attempt.task.scratch}shuffle", files)
        self.runs = ShuffleWriter(attempt.store, f"{attempt.task.keep}run", files, durable=True)
        self._outlets: dict[int, Combiner] = {}
        self._kept: dict[int, list[Cells]] = defaultdict(list)
        self.phase: PhaseFigures | None = None
        self.fixed: dict[int, frozenset[int]] = {}
        """By family, the dimensions in which no member has varied so far."""
        taken = [flow.streams[index] for index in work.streams]
        targets = {feed.stream for feed in flow.feeds if work.scans}
        targets |= {
            target
            for stream in taken
            for target in (*stream.then, stream.requests, stream.into)
            if target is not None
        }
        self._share = attempt.resources.buffer_bytes // max(1, len(targets))

    def aggregate_class(self, stream: Stream) -> AggregateClass:
        return self.aggregation.classes[stream.family]

    def retractable(self, stream: Stream) -> RetractableStates | None:
        """Set where a stream's cells have further states, so that rows can be subtracted from them."""
        if stream.step == "totals":
            return RetractableStates(outer_columns(self.aggregation, self.aggregate_class(stream)))
        return (
            RetractableStates(self.aggregate_class(stream).partial_states)
            if stream.saved and is_retractable(self.aggregation)
            else None
        )

    def totals_of(self, stream: Stream) -> Stream | None:
        into = None if stream.into is None else self.flow.streams[stream.into]
        return into if into and into.step == "totals" else None

    def mergers(self, stream: Stream) -> Sequence[Merger] | None:
        """How a stream's cells merge; None for those that must stay apart."""
        if stream.step in ("general", "requests"):
            return None
        if retractable := self.retractable(stream):
            return retractable.mergers
        return self.aggregation.mergers if stream.step == "merge" else self.aggregate_class(stream).mergers

    def send(self, index: int, cells: Cells) -> None:
        stream = self.flow.streams[index]
        if index not in self._outlets:
            mergers = self.mergers(stream) if stream.combine else None
            # Cells that are only passing through are best cut into buckets while they are still in cache.
            limit = self._share if mergers is not None else max(_CACHE_BYTES, stream.buckets * _BLOCK_BYTES)
            sink = self._kept[index].append if index in self._work.streams else partial(self._write, index)
            self._outlets[index] = Combiner(stream.fields, mergers, min(limit, self._share), sink)
        self._outlets[index].add(cells.only(stream.fields))

    def take(self, index: int) -> list[Cells]:
        """What this task has sent to a stream that it takes in itself."""
        held = self._outlets[index].drain() if index in self._outlets else []
        kept = self._kept[index].copy()
        self._kept[index].clear()
        return kept + held

    def deliver_cuboids(self, stream: Stream, root: Packing, cuboids: Iterable[tuple[Cuboid, Cells]]) -> None:
        """Deliver cells whose fields all lie where they do in `root`, many cuboids at a time."""
        held: list[tuple[Cuboid, Cells]] = []
        count = 0
        for cuboid, cells in cuboids:
            self.attempt.checkpoint()
            held.append((cuboid, cells))
            count += len(cells)
            if count >= self.attempt.resources.chunk_rows // 2:
                self.deliver(stream, self.label(root, held))
                held, count = [], 0
        if count:
            self.deliver(stream, self.label(root, held))

    def label(self, root: Packing, cuboids: Sequence[tuple[Cuboid, Cells]]) -> Cells:
        """Put cuboids together, each cell with its CUBOID field, and NULL in the fields that it lacks."""
        labels, parts = self.finishing.labels, [cells for _, cells in cuboids]
        present = [part.packing.fields.keys() for part in parts]
        fields = root.only(set().union(*present))
        fields = fields.with_nulls(name for name in fields.fields if any(name not in own for own in present))
        states = [arrays.concat(column) for column in zip(*(part.states for part in parts), strict=True)]
        if len(parts) == 1:
            return Cells(fields, parts[0].keys, tuple(states)).labelled(
                CUBOID, labels[cuboids[0][0]], len(labels)
            )
        keys = np.concatenate([part.keys for part in parts], axis=1)
        each = np.repeat(np.array([labels[cuboid] for cuboid, _ in cuboids], np.int32), list(map(len, parts)))
        return Cells(fields, keys, tuple(states)).labelled(CUBOID, each, len(labels))

    def deliver(self, stream: Stream, cells: Cells) -> None:
        """Take labelled cells that hold the states which the stream's family fills."""
        full = cells if self.totals_of(stream) else self.with_all_states(stream, cells)
        if stream.into is None:
            self.finishing.add(full)
        else:
            self.send(stream.into, full)

    def with_all_states(self, stream: Stream, cells: Cells) -> Cells:
        """Put a family's states in their places among the recipe's."""
        own = dict(zip(self.aggregate_class(stream).state_positions, cells.states, strict=True))
        return cells.with_states(
            [own.get(column, pa.nulls(len(cells))) for column in range(len(self.aggregation.state_columns))]
        )

    def save(self, index: int, cells: Cells) -> None:
        stream = self.flow.streams[index]
        self.runs.write(index, partition(cells, stream.shard, stream.buckets))

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.flush()
        self.finishing.close()

    def _write(self, index: int, cells: Cells) -> None:
        self.attempt.checkpoint()
        stream = self.flow.streams[index]
        writer = self.runs if stream.saved else self.shuffle
        writer.write(index, partition(cells, stream.shard, stream.buckets))
