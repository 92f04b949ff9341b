"""Steps for exact quantiles. Each walks values in order, counting off the ranks that cells want.

`chain` has all of a cell's values at hand. Rank selection never does: `rank` finds from counts which range
of values holds each wanted rank, and `Pick` then walks those ranges alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass
from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.aggregates.sums import Count
from cubemill.engine.cells import arrays, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.groups import group, sorted_by_value
from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.cells.union import union
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.ranks import locate
from cubemill.engine.plan.operators import Stream
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.aggregate.operators.mergeable import complete_cuboids


def chain(exchange: Exchange, stream: Stream, rows: Cells) -> None:
    """Rows are sorted by value once and grouped once; a coarser cuboid only folds its parent's runs."""
    aggregate_class = exchange.aggregate_class(stream)

    def cuboids(rows: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        finest = group(rows, [name for name in stream.fields if name != VALUE])
        weights, values = _weights(rows), _values(aggregate_class, rows)
        counted = finest.merge(rows.states, aggregate_class.mergers)
        for cuboid, ids, cells in lattice.groups_of(counted, stream.cuboids, aggregate_class.mergers):
            found, _ = locate(finest.ids, ids, weights, _wanted_ranks(aggregate_class, cells))
            yield cuboid, cells.with_states([*cells.states, *_picked(values, found)])

    exchange.deliver_cuboids(stream, rows.packing, cuboids(sorted_by_value(rows, VALUE)))


def rank(exchange: Exchange, stream: Stream, counts: Cells) -> None:
    """From counts by cell and range, deliver each cell's count, and request its ranks of the right ranges."""
    aggregate_class = exchange.aggregate_class(stream)
    assert stream.requests is not None
    requests = stream.requests

    def cuboids(counts: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        for cuboid, by_range in complete_cuboids(exchange, stream, counts, stream.cuboids, [RANGE]):
            # Merged cells are in key order and RANGE is the last field, so each cell's ranges ascend.
            cells = group(by_range, cuboid)
            totals = cells.merge(by_range.states, aggregate_class.mergers)
            each = np.arange(len(totals), dtype=np.int32)
            found, within = locate(
                cells.ids, each, _weights(by_range), _wanted_ranks(aggregate_class, totals)
            )
            exchange.send(
                requests, exchange.label(counts.packing, [(cuboid, _requests(by_range, found, within))])
            )
            yield (
                cuboid,
                totals.with_states(
                    [*totals.states, *(pa.nulls(len(totals)) for _ in aggregate_class.positions)]
                ),
            )

    exchange.deliver_cuboids(stream, counts.packing, cuboids(counts))


class Pick:
    """An overfull range comes as several chunks in value order, all with the same requests."""

    def __init__(self, exchange: Exchange, stream: Stream) -> None:
        self._exchange, self._stream, self._class = exchange, stream, exchange.aggregate_class(stream)
        self._requests: Cells | None = None
        self._ranks: Array = np.empty((0, 0), np.int64)
        """For each request and position, the values still to pass; negative once there is nothing to find."""

    def add(self, *chunk: Cells) -> None:
        rows, requests = sorted_by_value(chunk[0], VALUE), chunk[1]
        if requests is not self._requests:
            self._requests, self._ranks = requests, np.stack(list(map(_integers, requests.states)), axis=1)
        picked = _picked(_values(self._class, rows), self._walk(rows, requests))
        answers = requests.only([name for name in requests.packing.fields if name != RANGE])
        self._exchange.deliver(self._stream, answers.with_states([pa.nulls(len(answers)), *picked]))

    def close(self) -> None:
        pass

    def _walk(self, rows: Cells, requests: Cells) -> Array:
        """The row that answers each request's positions, or -1."""
        cuboids, ranks = list(self._exchange.finishing.labels), self._ranks
        fields = [name for name in self._stream.fields if name != VALUE]
        finest, weights = group(rows, fields), _weights(rows)
        known, counts = len(finest.cells), finest.merge(rows.states, self._class.mergers).states[0]
        both = union([finest.cells, requests.with_states(()).only(fields)], fields)
        labels, found = requests.codes(CUBOID), np.empty(ranks.shape, np.int32)
        by_cuboid = np.argsort(labels, kind="stable").astype(np.int32)
        for asked in np.split(by_cuboid, np.flatnonzero(np.diff(labels[by_cuboid])) + 1):
            self._exchange.attempt.checkpoint()
            candidates = both.take(
                np.concatenate([np.arange(known, dtype=np.int32), asked + np.int32(known)])
            )
            cells = group(candidates, [*cuboids[labels[asked[0]] - 1], RANGE])
            of_rows, of_requests = cells.ids[:known], cells.ids[known:]
            wanted = np.full((len(cells.cells), ranks.shape[1]), -1)
            wanted[of_requests] = ranks[asked]
            found[asked] = locate(finest.ids, of_rows, weights, wanted)[0][of_requests]
            ranks[asked] -= _integers(Count().merge(counts, of_rows, len(cells.cells)))[of_requests, None]
        return found


def _requests(by_range: Cells, found: Array, within: Array) -> Cells:
    """A cell for each range that holds a wanted rank, whose states are each position's rank there, or -1."""
    ranks = np.full((found.shape[1], len(by_range) + 1), -1)
    for position in range(found.shape[1]):
        ranks[position, found[:, position]] = within[:, position]
    asked = np.flatnonzero(ranks[:, :-1].max(axis=0) >= 0).astype(np.int32)
    return by_range.with_states(()).take(asked).with_states([pa.array(row[asked]) for row in ranks])


def _wanted_ranks(aggregate_class: AggregateClass, cells: Cells) -> Array:
    counts = _weights(cells)
    return np.stack([position.ranks(counts) for position in aggregate_class.positions], axis=1)


def _picked(values: pa.Array, found: Array) -> Sequence[pa.Array]:
    return [arrays.take(values, np.ascontiguousarray(rows)) for rows in found.T]


def _values(aggregate_class: AggregateClass, rows: Cells) -> pa.Array:
    assert aggregate_class.value is not None
    return arrays.plain(rows.column(VALUE)).cast(argument_type(aggregate_class.value))


def _weights(cells: Cells) -> Array:
    return _integers(cells.states[0])


def _integers(state: pa.Array) -> Array:
    return arrays.raw(state.cast(pa.int64()), np.int64)
