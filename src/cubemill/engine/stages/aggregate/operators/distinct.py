"""Operators for distinct and two-level aggregates.

A chunk holds all the rows of its distinct keys, so what it gives for a cell can be added to what other chunks
give. Each key's rows are aggregated by cell first, and then the keys are aggregated.

A key often determines some dimensions, as a user does a country. Those need not be rolled up for each key,
only afterwards across keys, which is far cheaper. Each key's own rows show whether it determines them, and
the keys that do not are rolled up in full.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow.compute as pc

from cubemill.engine.aggregates.contract import Accumulator
from cubemill.engine.aggregates.sums import Count
from cubemill.engine.cells import arrays, groups, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.combiner import Combiner
from cubemill.engine.cells.dense_distinct import DenseDistinctCounter
from cubemill.engine.cells.lattice import Fields
from cubemill.engine.cells.packing import VALUE
from cubemill.engine.cells.partition import in_bucket_order
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.entities import number_entities, varying_bits
from cubemill.engine.plan.operators import AggregateDistinct
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.aggregate.operators.base import CascadingExec, Findings

_MOST_VARYING = 0.2
"""A dimension counts as determined if the keys that vary in it have at most this share of the rows."""
_CASES = 3
"""The key determines these dimensions, it does not, or it is NULL. More means that the data has changed."""


class AggregateDistinctExec(CascadingExec[AggregateDistinct]):
    name = "aggregate_distinct"

    def __init__(self, context: PipelineContext, exchanges: Exchanges, position: int) -> None:
        super().__init__(context, exchanges, position)
        self._outer = [context.aggregation.state_columns[at] for at in self.aggregate_class.state_positions]
        self._mergers: list[Accumulator] = [column.accumulator for column in self._outer]
        self._only_counts = not self.aggregate_class.inner and self._mergers == [Count()]
        self._budget = context.attempt.resources.buffer_bytes
        # Both are by the set of determined dimensions.
        self._buffers: dict[Fields, dict[Fields, Combiner]] = {}
        self._dense: dict[Fields, DenseDistinctCounter] = {}

    def process(self, *inputs: Cells) -> None:
        (rows,) = inputs
        if self.planned.then:
            self.send_partial_cells(rows)
        for determined, part, starts in _by_determined_dimensions(rows):
            if starts is not None:
                self.findings += Findings(determined={self.planned.class_index: determined})
            self._add_keys(determined, part, starts)

    def flush(self) -> None:
        for determined in list(self._buffers):
            self._flush_buffers(determined)

    def _add_keys(self, determined: Fields, rows: Cells, starts: Array | None) -> None:
        buffers, checkpoint = self._buffers_for(determined), self.context.attempt.checkpoint
        if self._only_counts and starts is not None:
            counter = self._dense.get(determined)
            if counter is None or not counter.takes(rows):
                self._flush_dense(determined)
                counter = DenseDistinctCounter.if_worthwhile(rows, determined, list(buffers), self._budget)
            if counter:
                self._dense[determined] = counter
                counter.count(rows, starts, checkpoint)
                return
        roots = {root | {VALUE}: root for root in buffers}
        for fields, per_key in lattice.roll_up(rows, roots, self.aggregate_class.mergers):
            checkpoint()
            buffers[roots[fields]].add(self._across_keys(per_key, roots[fields]))

    def _across_keys(self, per_key: Cells, root: Fields) -> Cells:
        """The outer level: finalize each key's inner aggregates, and aggregate those by cell."""
        aggregate_class = self.aggregate_class
        assert aggregate_class.value is not None
        key = arrays.plain(per_key.column(VALUE))
        columns = {aggregate_class.value: key}
        for expression, finalizer in aggregate_class.inner.items():
            inner = finalizer(aggregate_class.partial_states, per_key.states)
            columns[expression] = pc.if_else(key.is_valid(), inner, None) if key.null_count else inner
        states = [column.start(columns, len(per_key)) for column in self._outer]
        return groups.merge(per_key.with_states(states), root, self._mergers)

    def _buffers_for(self, determined: Fields) -> Mapping[Fields, Combiner]:
        """A buffer for each group of cuboids that differ only in determined dimensions, by its finest one."""
        if determined not in self._buffers:
            if len(self._buffers) == _CASES:
                self._flush_buffers(next(iter(self._buffers)))
            by_varying: dict[Fields, list[Cuboid]] = defaultdict(list)
            for cuboid in self.planned.cuboids:
                by_varying[frozenset(cuboid) - determined].append(cuboid)
            self._buffers[determined] = {}
            for cuboids in by_varying.values():
                root = frozenset().union(*cuboids)
                limit = self._budget / 2 / len(by_varying)
                self._buffers[determined][root] = Combiner(
                    sorted(root), self._mergers, limit, partial(self._roll_up_determined, cuboids)
                )
        return self._buffers[determined]

    def _flush_buffers(self, determined: Fields) -> None:
        self._flush_dense(determined)
        for buffer in self._buffers.pop(determined).values():
            buffer.flush()

    def _flush_dense(self, determined: Fields) -> None:
        if counter := self._dense.pop(determined, None):
            for root, cells in counter.cells():
                self._buffers[determined][root].add(cells)
                self._buffers[determined][root].flush()

    def _roll_up_determined(self, cuboids: list[Cuboid], cells: Cells) -> None:
        wanted = {frozenset(cuboid): cuboid for cuboid in cuboids}
        rolled = ((wanted[fields], each) for fields, each in lattice.roll_up(cells, wanted, self._mergers))
        self.emit_cuboids(cells.packing, rolled)


def _by_determined_dimensions(rows: Cells) -> Iterator[tuple[Fields, Cells, Array | None]]:
    """Yield dimensions, the rows of the keys that determine them, and where each key's rows start.

    Rows with a NULL key come last, with no starts.
    """
    key = rows.packing.fields[VALUE]
    ids, count = number_entities(rows.keys[key.word], key.shift, key.mask)
    ordered, starts = in_bucket_order(rows, ids, count)
    sizes, varying = np.diff(starts[1:]), varying_bits(ordered.keys, starts[1:])
    with_key = len(rows) - starts[1]
    determined, exceptions = set(), np.zeros(len(sizes), np.bool_)
    for name, field in rows.packing.fields.items():
        with_this = exceptions | (varying[field.word] & np.uint64(field.mask << field.shift) != 0)
        if name != VALUE and np.dot(sizes, with_this) <= _MOST_VARYING * with_key:
            determined.add(name)
            exceptions = with_this
    for dimensions, keys in ((determined, ~exceptions), (set(), exceptions)):
        if keys.any():
            bounds = np.append(0, np.cumsum(sizes[keys])).astype(np.int32)
            if keys.all():
                theirs = ordered.slice(starts[1], len(rows))
            else:
                theirs = ordered.where(np.repeat(np.append(False, keys), np.diff(starts)))
            yield frozenset(dimensions), theirs, bounds
    if starts[1]:
        yield frozenset(rows.packing.fields.keys() - {VALUE}), ordered.slice(0, starts[1]), None
