"""Operators for holistic aggregates, which need all of a cell's values: quantiles, and those with no kernel.

A quantile is the value at some rank: the median of nine values is the fifth. `QuantileChainExec` has all of a
cell's values, and counts along them in order. In rank selection no task has them all: `FindRanksExec` finds
from counts which range of values holds each rank, and `PickValuesExec` counts along those ranges alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates import general
from cubemill.engine.aggregates.aggregation_plan import AggregateClass
from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.cells import arrays, lattice
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.dense_codes import with_dense_codes
from cubemill.engine.cells.groups import Groups, group, sorted_by_value
from cubemill.engine.cells.packing import CUBOID, RANGE, VALUE
from cubemill.engine.cells.union import union
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.ranks import locate
from cubemill.engine.plan.operators import AggregateGeneral, FindRanks, PickValues, QuantileChain
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.context import PipelineContext
from cubemill.engine.stages.aggregate.exchange import Exchanges
from cubemill.engine.stages.aggregate.operators.base import CascadingExec, ClassExec

_LEAST_ROWS_A_REQUEST = 4
"""With fewer, nearly every row is in a requested cell."""


class AggregateGeneralExec(ClassExec[AggregateGeneral]):
    """Has DuckDB aggregate the rows, one cuboid at a time."""

    name = "aggregate_general"

    def process(self, *inputs: Cells) -> None:
        (rows,) = inputs
        self.emit_cuboids(rows.packing, self._cuboids(rows))

    def _cuboids(self, rows: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        measures, columns = self.aggregate_class.measures, self.aggregate_class.partial_states
        arguments = {column.arguments[0]: state for column, state in zip(columns, rows.states, strict=True)}
        for cuboid in self.planned.cuboids:
            cells = group(rows, cuboid)
            ids = arrays.from_raw(pa.int32(), cells.ids)
            values = general.compute(measures, arguments, ids, self.context.attempt.resources.sql_memory)
            yield cuboid, cells.cells.with_states(values)


class QuantileChainExec(ClassExec[QuantileChain]):
    """Sorts the rows by value once and groups them once. A coarser cuboid only merges its parent's groups."""

    name = "quantile_chain"

    def process(self, *inputs: Cells) -> None:
        (rows,) = inputs
        self.emit_cuboids(rows.packing, self._cuboids(sorted_by_value(rows, VALUE)))

    def _cuboids(self, rows: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        quantiles = self.aggregate_class
        finest = group(rows, [name for name in self.planned.input.fields if name != VALUE])
        weights, values = _weights(rows), _values(quantiles, rows)
        counted = finest.merge(rows.states, quantiles.mergers)
        for cuboid, ids, cells in lattice.groups_of(counted, self.planned.cuboids, quantiles.mergers):
            found, *_ = locate(finest.ids, ids, weights, _wanted_ranks(quantiles, cells))
            yield cuboid, cells.with_states([*cells.states, *_picked(values, found)])


class FindRanksExec(CascadingExec[FindRanks]):
    """From counts by cell and range, emits each cell's count, and requests its ranks of the right ranges."""

    name = "find_ranks"

    def process(self, *inputs: Cells) -> None:
        (counts,) = inputs
        self.emit_cuboids(counts.packing, self._cuboids(counts))

    def _cuboids(self, counts: Cells) -> Iterator[tuple[Cuboid, Cells]]:
        quantiles = self.aggregate_class
        for cuboid, by_range in self.roll_up(counts, self.planned.cuboids, [RANGE]):
            # Merged cells are in key order and RANGE is the last field, so each cell's ranges ascend.
            cells = group(by_range, cuboid)
            totals = cells.merge(by_range.states, quantiles.mergers)
            each = np.arange(len(totals), dtype=np.int32)
            found, within, _ = locate(cells.ids, each, _weights(by_range), _wanted_ranks(quantiles, totals))
            requests = self.context.label(counts.packing, [(cuboid, _requests(by_range, found, within))])
            self.send(self.planned.requests, requests)
            unknown = [pa.nulls(len(totals)) for _ in quantiles.positions]
            yield cuboid, totals.with_states([*totals.states, *unknown])


@dataclass(frozen=True)
class _Match:
    """A cuboid's cells, each within one range, and the rows and requests that belong to them."""

    cells: int
    of_finest: Array
    """The cell of each of the rows' finest cells."""
    requests: Array
    """The positions of the cuboid's requests."""
    of_requests: Array
    """The cell of each of those."""


class PickValuesExec(ClassExec[PickValues]):
    """Sorts a range's values, and emits those at the requested ranks.

    A range that is too large for one chunk comes as several in value order, all with the same requests.
    """

    name = "pick_values"

    def __init__(self, context: PipelineContext, exchanges: Exchanges, position: int) -> None:
        super().__init__(context, exchanges, position)
        self._fields = [name for name in self.planned.input.fields if name != VALUE]
        self._requests: Cells | None = None
        self._ranks: Array = np.empty((0, 0), np.int64)
        """For each request and position, the values still to pass; negative once there is nothing to find."""

    def process(self, *inputs: Cells) -> None:
        rows, requests = inputs
        if requests is not self._requests:
            self._requests, self._ranks = requests, np.stack(list(map(_integers, requests.states)), axis=1)
        if len(requests) * _LEAST_ROWS_A_REQUEST <= len(rows):
            rows = self._in_requested_cells(rows, requests)
        if not len(rows):
            return
        rows = sorted_by_value(rows, VALUE)
        picked = _picked(_values(self.aggregate_class, rows), self._walk(rows, requests))
        answers = requests.only([name for name in requests.packing.fields if name != RANGE])
        self.emit(answers.with_states([pa.nulls(len(answers)), *picked]))

    def _in_requested_cells(self, rows: Cells, requests: Cells) -> Cells:
        """A cell asks of only a few ranges, so most of a range's rows need not be sorted."""
        finest = self._finest(rows)
        is_needed = np.zeros(len(finest.cells), np.bool_)
        for match in self._matches(finest.cells, requests):
            is_requested = np.zeros(match.cells, np.bool_)
            is_requested[match.of_requests] = True
            is_needed |= is_requested.take(match.of_finest)
        return rows.where(is_needed.take(finest.ids))

    def _walk(self, rows: Cells, requests: Cells) -> Array:
        """The row that answers each request's positions, or -1."""
        finest, weights, ranks = self._finest(rows), _weights(rows), self._ranks
        found = np.empty(ranks.shape, np.int32)
        for match in self._matches(finest.cells, requests):
            wanted = np.full((match.cells, ranks.shape[1]), -1)
            wanted[match.of_requests] = ranks[match.requests]
            located, _, sizes = locate(finest.ids, match.of_finest, weights, wanted)
            found[match.requests] = located[match.of_requests]
            ranks[match.requests] -= sizes[match.of_requests, None]
        return found

    def _finest(self, rows: Cells) -> Groups:
        return group(with_dense_codes(rows.with_states(()), [RANGE]), self._fields)

    def _matches(self, finest: Cells, requests: Cells) -> Iterator[_Match]:
        cuboids, labels, fields = list(self.context.labels), requests.codes(CUBOID), self._fields
        by_cuboid = np.argsort(labels, kind="stable").astype(np.int32)
        asked_of = {
            (*cuboids[labels[asked[0]] - 1], RANGE): asked
            for asked in np.split(by_cuboid, np.flatnonzero(np.diff(labels[by_cuboid])) + 1)
        }
        # Grouping the requests together with the rows' cells gives each request the id of its cell.
        both = with_dense_codes(union([finest, requests.with_states(()).only(fields)], fields), [RANGE])
        for cuboid, ids, cells in lattice.groups_of(both, asked_of, ()):
            self.context.attempt.checkpoint()
            asked = asked_of[cuboid]
            yield _Match(len(cells), ids[: len(finest)], asked, ids[len(finest) :][asked])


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
