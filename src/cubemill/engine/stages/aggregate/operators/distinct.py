"""The step for distinct and two-level measures.

A chunk holds all the rows of its members, so what it finds for a cell adds to what other chunks find.
Dimensions that are fixed for a member stay out of the per-member cube and are rolled up afterwards. That is
proved for each member from its own rows; the members for whom it fails take the full cube.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow.compute as pc

from cubemill.engine.aggregates.contract import Accumulator
from cubemill.engine.aggregates.retraction import RetractableStates, negated, outer_columns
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
from cubemill.engine.plan.operators import Stream
from cubemill.engine.query.model import Cuboid
from cubemill.engine.stages.aggregate.exchange import Exchange
from cubemill.engine.stages.aggregate.operators.mergeable import complete_cuboids

_MOST_MOVED = 0.2
"""A dimension is treated as fixed if the members who vary in it have at most this share of the rows."""


class MemberCube:
    def __init__(self, exchange: Exchange, stream: Stream, *, negative: bool = False) -> None:
        """A negative one takes its members away from the stream's totals."""
        self._exchange, self._stream, self._class = exchange, stream, exchange.aggregate_class(stream)
        self._negative = negative
        own = outer_columns(exchange.aggregation, self._class)
        self._outer = RetractableStates(own).state_columns if exchange.totals_of(stream) else own
        self._mergers: list[Accumulator] = [column.accumulator for column in self._outer]
        self._only_counts = not self._class.inner and [column.accumulator for column in own] == [Count()]
        self._budget = exchange.attempt.resources.buffer_bytes
        self._staged: dict[Fields, dict[Fields, Combiner]] = {}
        self._tallies: dict[Fields, DenseDistinctCounter] = {}

    def add(self, *chunk: Cells) -> None:
        (rows,) = chunk
        exchange, aggregate_class = self._exchange, self._stream.family
        if self._stream.then:
            list(complete_cuboids(exchange, self._stream, rows, ()))
        for fixed, part, starts in _by_fixed_dimensions(rows):
            if starts is not None:
                exchange.fixed[aggregate_class] = exchange.fixed.get(aggregate_class, fixed) & fixed
            self._add_members(fixed, part, starts)

    def _add_members(self, fixed: Fields, rows: Cells, starts: Array | None) -> None:
        staged = self._stage(fixed)
        if self._only_counts and starts is not None:
            tally = self._tallies.get(fixed)
            if tally is None or not tally.takes(rows):
                self._empty_tally(fixed)
                tally = DenseDistinctCounter.if_worthwhile(rows, fixed, list(staged), self._budget)
            if tally:
                self._tallies[fixed] = tally
                tally.count(rows, starts, self._exchange.attempt.checkpoint)
                return
        per_member = {root | {VALUE}: root for root in staged}
        for fields, members in lattice.roll_up(rows, per_member, self._class.mergers):
            self._exchange.attempt.checkpoint()
            staged[per_member[fields]].add(self._across_members(members, per_member[fields]))

    def close(self) -> None:
        for fixed in list(self._staged):
            self._unstage(fixed)

    def _across_members(self, members: Cells, root: Fields) -> Cells:
        aggregate_class = self._class
        assert aggregate_class.value is not None
        member = arrays.plain(members.column(VALUE))
        columns = {aggregate_class.value: member}
        for expression, finalizer in aggregate_class.inner.items():
            inner = finalizer(aggregate_class.partial_states, members.states)
            columns[expression] = pc.if_else(member.is_valid(), inner, None) if member.null_count else inner
        states = [column.start(columns, len(members)) for column in self._outer]
        return groups.merge(members.with_states(states), root, self._mergers)

    def _stage(self, fixed: Fields) -> Mapping[Fields, Combiner]:
        """A root for each set of varying dimensions, with the fixed ones that its cuboids need."""
        if fixed not in self._staged:
            # Those who stay, those who move, and rows with no member. More means that the data has changed.
            if len(self._staged) == 3:
                self._unstage(next(iter(self._staged)))
            by_context: dict[Fields, list[Cuboid]] = defaultdict(list)
            for cuboid in self._stream.cuboids:
                by_context[frozenset(cuboid) - fixed].append(cuboid)
            self._staged[fixed] = {}
            for cuboids in by_context.values():
                root = frozenset().union(*cuboids)
                limit = self._budget / 2 / len(by_context)
                self._staged[fixed][root] = Combiner(
                    sorted(root), self._mergers, limit, partial(self._roll_up, cuboids)
                )
        return self._staged[fixed]

    def _unstage(self, fixed: Fields) -> None:
        self._empty_tally(fixed)
        for combiner in self._staged.pop(fixed).values():
            combiner.flush()

    def _empty_tally(self, fixed: Fields) -> None:
        if tally := self._tallies.pop(fixed, None):
            for root, cells in tally.cells():
                # A ledger's count of rows is here the same as the count of members.
                self._staged[fixed][root].add(cells.with_states(cells.states * len(self._outer)))
                self._staged[fixed][root].flush()

    def _roll_up(self, cuboids: list[Cuboid], cells: Cells) -> None:
        wanted = {frozenset(cuboid): cuboid for cuboid in cuboids}
        cells = negated(cells) if self._negative else cells
        rolled = ((wanted[fields], each) for fields, each in lattice.roll_up(cells, wanted, self._mergers))
        self._exchange.deliver_cuboids(self._stream, cells.packing, rolled)


def _by_fixed_dimensions(rows: Cells) -> Iterator[tuple[Fields, Cells, Array | None]]:
    """Yield dimensions, the rows of members for whom they are fixed, and where each member's rows start.

    Rows with no member come last, with no starts.
    """
    member = rows.packing.fields[VALUE]
    ids, count = number_entities(rows.keys[member.word], member.shift, member.mask)
    ordered, starts = in_bucket_order(rows, ids, count)
    sizes, varying = np.diff(starts[1:]), varying_bits(ordered.keys, starts[1:])
    with_member = len(rows) - starts[1]
    fixed, moved = set(), np.zeros(len(sizes), np.bool_)
    for name, field in rows.packing.fields.items():
        movers = moved | (varying[field.word] & np.uint64(field.mask << field.shift) != 0)
        if name != VALUE and np.dot(sizes, movers) <= _MOST_MOVED * with_member:
            fixed.add(name)
            moved = movers
    for dimensions, members in ((fixed, ~moved), (set(), moved)):
        if members.any():
            bounds = np.append(0, np.cumsum(sizes[members])).astype(np.int32)
            if members.all():
                theirs = ordered.slice(starts[1], len(rows))
            else:
                theirs = ordered.where(np.repeat(np.append(False, members), np.diff(starts)))
            yield frozenset(dimensions), theirs, bounds
    if starts[1]:
        yield frozenset(rows.packing.fields.keys() - {VALUE}), ordered.slice(0, starts[1]), None
