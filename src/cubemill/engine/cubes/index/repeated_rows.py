"""Measures over rows that a join repeats, from the lists of those rows' ids.

All of a row's entries hold the same values, unless a FILTER has made them NULL. So nothing need be merged for
each row: one entry of it is picked in each group, and those are aggregated.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass, StateColumn
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.dictionary import Partition
from cubemill.engine.cubes.index.lists import Lists, distinct_lists
from cubemill.engine.cubes.index.selection import GroupedCells
from cubemill.engine.cubes.index.states import StateMerger
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.first_entries import first_entries
from cubemill.engine.query.model import Expression

_BYTES_PER_ENTRY = 10


def row_states(
    cells: GroupedCells,
    partition: Partition,
    distinct: AggregateClass,
    wanted: Sequence[StateColumn],
    memory: int,
) -> list[pa.Array] | None:
    """Each group's states over the rows of one partition. None if their entries do not fit in memory."""
    name = distinct_lists(partition.key, partition.number)
    found, entries = [], 0
    for lists, (own_cells, _, groups, first) in cells.lists(name):
        found.append((lists, groups[own_cells - first]))
        entries += lists.span.stop - lists.span.start
        if entries * _BYTES_PER_ENTRY > memory:
            return None
    if not found:
        return [pa.nulls(cells.count)] * len(wanted)
    picker = _Picker(found, partition.size)
    states: dict[StateColumn, pa.Array] = {}
    for arguments in dict.fromkeys(column.arguments for column in wanted):
        # The one argument that is not kept for each row is its id, which is only counted.
        numbers = {each: distinct.inner[each].positions[0] for each in arguments if each in distinct.inner}
        stored = [
            {
                each: lists.parts.arrow(f"{name}/state/{number}")[lists.span]
                for each, number in numbers.items()
            }
            for lists, _ in found
        ]
        columns = [column for column in wanted if column.arguments == arguments]
        merger = StateMerger([column.accumulator for column in columns], cells.count, memory)
        for own, owners in zip(stored, picker.owners(stored), strict=True):
            rows = np.flatnonzero(owners >= 0).astype(np.int32)
            values = {each: arrays.gather(own[each], rows) if own else pa.array(rows) for each in arguments}
            merger.add(owners[rows], [column.start(values, len(rows)) for column in columns])
        states.update(zip(columns, merger.finish(), strict=True))
    return [states[column] for column in wanted]


class _Picker:
    """All segments' lists end to end, to be walked a group at a time."""

    def __init__(self, found: Sequence[tuple[Lists, Array]], space: int) -> None:
        """`found` has the group of each list."""
        codes = [lists.entries("codes")[lists.span] for lists, _ in found]
        self._codes, self._space = np.concatenate(codes), space
        self._ends = np.cumsum(list(map(len, codes)))
        sizes = np.concatenate([np.diff(lists.offsets) for lists, _ in found])
        groups = np.concatenate([groups for _, groups in found])
        order = np.flatnonzero(groups >= 0)
        order = order[np.argsort(groups[order])]
        stops = np.cumsum(sizes, dtype=np.int64)[order]
        self._lists = stops - sizes[order], stops, groups[order]
        self._without_nulls: list[Array] | None = None

    def owners(self, values: Sequence[dict[Expression, pa.Array]]) -> list[Array]:
        """By segment, the group of each entry that is picked, or -1. One with a NULL value never is."""
        if any(column.null_count for own in values for column in own.values()):
            valid = [np.logical_and.reduce(list(map(arrays.present, own.values()))) for own in values]
            return self._pick(np.concatenate(valid))
        if self._without_nulls is None:
            self._without_nulls = self._pick(arrays.ALL_VALID)
        return self._without_nulls

    def _pick(self, valid: Array) -> list[Array]:
        return np.split(first_entries(*self._lists, self._codes, valid, self._space), self._ends[:-1])
