"""Take aggregates over periods that may overlap, such as the 28 days up to each day.

The selected cells are grouped by the other keys and by day, and the groups are put in that order. Each
interval of a period is then a range of groups:

| Aggregate | Method |
|---|---|
| Mergeable | Neighbours merge in pairs, level by level. A range takes at most two states from each level |
| A distinct count over one interval | One pass that remembers each code's last group |
| Any other | The periods are dealt into layers in which none overlap. Each layer is an ordinary scan |
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cubes.index.dictionary import Partition
from cubemill.engine.cubes.index.id_ranges import expand
from cubemill.engine.cubes.index.lists import distinct_lists
from cubemill.engine.cubes.index.scan import IndexScan
from cubemill.engine.cubes.index.selection import GroupedCells, in_batches, number_together
from cubemill.engine.cubes.index.states import StateMerger
from cubemill.engine.cubes.time.periods import Periods, PeriodScan
from cubemill.engine.kernels import index_scan, sliding_distinct
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.parquet import conform

_BYTES_PER_RANGE = 128


@dataclass(frozen=True)
class _Ranges:
    """Ranges of groups, none empty, sorted by the figure that each goes into."""

    figures: Array
    periods: Array
    starts: Array
    stops: Array

    def filter(self, kept: Array) -> Self:
        return type(self)(self.figures[kept], self.periods[kept], self.starts[kept], self.stops[kept])


_Piece = tuple[Array, pa.Array]
"""The numbers of some figures, and their values."""


def scan_periods(selected: IndexScan, scan: PeriodScan) -> dict[int, pa.Array]:
    """By measure, a figure for each cell and each set of periods in turn. It is NULL if there are no rows."""
    groups = _GroupsInOrder(selected, scan)
    return {measure: groups.figures(measure, *scan.asked(measure)) for measure in scan.wanted}


class _GroupsInOrder:
    def __init__(self, selected: IndexScan, scan: PeriodScan) -> None:
        self._scan, self._contents = selected, selected.contents
        cells = selected.grouped((*scan.keys, scan.time))
        dimensions = self._contents.grouping.dimensions
        keys: Mapping[int, pa.Array] = {
            each: conform(cells.keys[each], Column(name="", type=dimensions[each].type)) for each in scan.keys
        }
        own_keys, self._asked_keys = number_together(keys, cells.count, scan.keys, len(scan.periods))
        times = ordinals.ranks(cells.keys[scan.time]) if cells.count else np.empty(0, np.int64)
        self._times, ranks = np.unique(times, return_inverse=True)
        self._places, order = np.unique(own_keys * len(self._times) + ranks, return_inverse=True)
        self._cells = cells.regrouped(order.astype(np.int32), cells.count)

    def figures(self, measure: int, periods: Periods, asked: Array) -> pa.Array:
        """`asked` has each figure's period. They are worked out as many at a time as memory allows."""
        periods = Periods(periods.owners, *map(self._times.searchsorted, (periods.starts, periods.stops)))
        # Intervals with no rows between them become one.
        periods = Periods.union([periods])
        batches = in_batches(periods.sizes(asked) + 1, self._scan.memory // _BYTES_PER_RANGE)
        return arrays.concat(
            [
                self._batch(measure, periods, asked[batch], self._asked_keys[batch % len(self._asked_keys)])
                for batch in batches
            ]
        )

    def _batch(self, measure: int, periods: Periods, asked: Array, keys: Array) -> pa.Array:
        figures, intervals = periods.intervals_of(asked)
        offsets = keys[figures] * len(self._times)
        bounds = (
            self._places.searchsorted(offsets + each[intervals]) for each in (periods.starts, periods.stops)
        )
        ranges = _Ranges(figures, asked[figures], *bounds)
        column = Column(name="", type=self._contents.grouping.measures[measure].type)
        pieces = list(self._pieces(measure, periods, ranges.filter(ranges.starts < ranges.stops)))
        positions, values = np.full(len(asked), -1, np.int32), [pa.nulls(0)]
        for own, piece in pieces:
            positions[own] = np.arange(len(own)) + sum(map(len, values))
            values.append(arrays.plain(conform(piece, column)))
        return arrays.take(arrays.concat(values), positions)

    def _pieces(self, measure: int, periods: Periods, ranges: _Ranges) -> Iterator[_Piece]:
        positions = self._contents.aggregation.finalizers[measure].positions
        if set(positions) <= set(self._contents.mergeable.state_positions):
            if len(ranges.figures):
                yield self._merged(measure, ranges)
            return
        if (partitions := self._scan.counted_partitions(measure)) is not None:
            is_alone = np.bincount(ranges.figures)[ranges.figures] == 1
            if is_alone.any():
                yield self._counted(partitions, ranges.filter(is_alone))
            ranges = ranges.filter(~is_alone)
        layers = _layers(periods.filter(np.isin(periods.owners, ranges.periods)))
        layer_of = np.array([layers.get(each, 0) for each in range(max(layers, default=0) + 1)])[
            ranges.periods
        ]
        order = np.argsort(layer_of, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(layer_of[order])) + 1) if len(order) else ():
            yield self._scanned(measure, ranges.filter(own))

    def _merged(self, measure: int, ranges: _Ranges) -> _Piece:
        aggregation = self._contents.aggregation
        positions = aggregation.finalizers[measure].positions
        accumulators = [aggregation.mergers[each] for each in positions]
        every = self._scan.states(self._cells, set(positions))
        level = [every[each] for each in positions]
        figures, ids = np.unique(ranges.figures, return_inverse=True)
        merger, starts, stops = (
            StateMerger(accumulators, len(figures), self._scan.memory // 2),
            ranges.starts,
            ranges.stops,
        )
        while len(ids):
            for is_odd, rows in ((starts % 2 == 1, starts), (stops % 2 == 1, stops - 1)):
                merger.add(ids[is_odd].astype(np.int32), [state.take(rows[is_odd]) for state in level])
            starts, stops = (starts + 1) // 2, stops // 2
            ids, starts, stops = (each[starts < stops] for each in (ids, starts, stops))
            pairs = StateMerger(accumulators, (len(level[0]) + 1) // 2, self._scan.memory)
            pairs.add(np.arange(len(level[0]), dtype=np.int32) // 2, level)
            level = pairs.finish()
        states = list(every)
        for position, state in zip(positions, merger.finish(), strict=True):
            states[position] = state
        return figures, aggregation.finalizers[measure](aggregation.state_columns, states)

    def _counted(self, partitions: list[Partition], ranges: _Ranges) -> _Piece:
        ranges, counts = ranges.filter(np.argsort(ranges.stops)), np.zeros(len(ranges.stops), np.int64)
        for partition in partitions:
            _count_in_ranges(self._cells, partition, ranges, counts, self._scan.memory // 2)
        return ranges.figures, arrays.from_raw(pa.int64(), counts)

    def _scanned(self, measure: int, ranges: _Ranges) -> _Piece:
        """No two of the ranges overlap."""
        aggregation = self._contents.aggregation
        figures, ids = np.unique(ranges.figures, return_inverse=True)
        groups = np.full(self._cells.count, -1, np.int32)
        groups[expand(ranges.starts, ranges.stops)] = np.repeat(ids, ranges.stops - ranges.starts)
        finalizer = aggregation.finalizers[measure]
        states = self._scan.states(self._cells.regrouped(groups, len(figures)), set(finalizer.positions))
        return figures, finalizer(aggregation.state_columns, states)


def _count_in_ranges(
    cells: GroupedCells, partition: Partition, ranges: _Ranges, counts: Array, memory: int
) -> None:
    """Each group's lists from all segments are copied together, since a code's groups must come in order."""
    name = distinct_lists(partition.key, partition.number)
    sizes = cells.count_entries(name)
    last_seen, latest = np.zeros(partition.size, np.uint32), np.zeros(cells.count + 1, np.int64)
    for batch in in_batches(sizes + 1, memory // 4):
        bounds = np.concatenate([[0], np.cumsum(sizes[batch])])
        cursors, codes = np.full(cells.count, -1, np.int64), np.empty(bounds[-1], np.int32)
        cursors[batch] = bounds[:-1]
        for lists, arguments in cells.lists(name):
            index_scan.gather_lists(*arguments, lists.entries("codes"), cursors, codes)
        own = slice(*ranges.stops.searchsorted([batch[0], batch[-1] + 1], "right"))
        sliding_distinct.count_in_ranges(
            codes,
            bounds,
            int(batch[0]),
            last_seen,
            latest,
            ranges.starts[own],
            ranges.stops[own],
            counts[own],
        )


def _layers(periods: Periods) -> dict[int, int]:
    """Give each period a layer in which it overlaps no other. An integer's bits stand for the times."""
    taken: list[int] = []
    layers, layer = {}, -1
    intervals = zip(periods.owners.tolist(), periods.starts.tolist(), periods.stops.tolist(), strict=True)
    for owner, own in itertools.groupby(intervals, key=lambda interval: interval[0]):
        times = sum((1 << stop) - (1 << start) for _, start, stop in own)
        # Rolling periods fit the layers in turn, so the search starts where the last one ended.
        tried = ((layer + step) % len(taken) for step in range(len(taken)))
        layer = layers[owner] = next((each for each in tried if not taken[each] & times), len(taken))
        if layer == len(taken):
            taken.append(0)
        taken[layer] |= times
    return layers
