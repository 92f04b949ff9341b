"""Scan a cube's index: group the finest cells that pass some filters, and give each group's states.

The cost follows the cells and rows that are selected, however many segments hold them.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.contents import IndexContents, value_of
from cubemill.engine.cubes.index.dictionary import Partition, partitions_of
from cubemill.engine.cubes.index.distinct import counts_keys, distinct_states
from cubemill.engine.cubes.index.quantiles import quantile_states
from cubemill.engine.cubes.index.selection import GroupedCells, select_windows
from cubemill.engine.cubes.index.states import StateMerger
from cubemill.engine.metadata.index import CubeIndex, Segment
from cubemill.engine.query.conditions import Condition
from cubemill.engine.storage.file_cache import FileCache

_BYTES_PER_COLUMN = 32
"""What a key or a state of one group costs, with the copies that grouping makes of it."""


@dataclass(frozen=True)
class Groups:
    count: int
    keys: Mapping[int, pa.Array]
    """By dimension."""
    states: Sequence[pa.Array]
    """One for each state column of the grouping's aggregation plan.

    Those that were not asked for are NULL.
    """


class IndexScan:
    def __init__(
        self,
        index: CubeIndex,
        segments: Sequence[Segment],
        contents: IndexContents,
        files: FileCache,
        conditions: Mapping[int, Condition],
        memory: int,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        """`conditions` are by dimension. `memory` is in bytes, and does not count the mapped files."""
        self._index, self.contents, self._files = index, contents, files
        self.memory, self._check_cancelled = memory, check_cancelled
        in_order = {each: conditions[each] for each in contents.sort_order if each in conditions}
        self.windows = select_windows(files, segments, in_order)

    def selects_any(self) -> bool:
        return any(window.selected().max() == 0 for window in self.windows)

    def fits(self, keys: Sequence[int], measures: Collection[int]) -> bool:
        """Whether one pass is enough, with each cell's group held in memory."""
        return self.passes(keys, measures) == 1 and 16 * sum(map(len, self.windows)) <= self.memory

    def passes(self, keys: Sequence[int], measures: Collection[int]) -> int:
        """Into how many shares the groups must be divided, for those of one share to fit in memory."""
        groups = sum(window.most_groups(keys) for window in self.windows) if keys else 0
        columns = 1 + len(keys) + len(self._state_positions(measures))
        return max(1, -(-groups * columns * _BYTES_PER_COLUMN // self.memory))

    def groups(
        self, keys: Sequence[int], measures: Collection[int], share: tuple[int, int] = (0, 1)
    ) -> Iterator[Groups]:
        """Yield the groups, a pass at a time.

        `share` is this reader's number, and how many share the work.
        """
        number, readers = share
        passes = -(-self.passes(keys, measures) // readers)
        for each in range(number * passes, (number + 1) * passes):
            self._check_cancelled()
            cells = GroupedCells(self.windows, keys, self.memory // 4, (each, passes * readers))
            if cells.count:
                states = self.states(cells, self._state_positions(measures))
                yield Groups(
                    cells.count, cells.keys, self.contents.in_grouping_order(states, measures, cells.count)
                )

    def _state_positions(self, measures: Collection[int]) -> set[int]:
        finalizers = self.contents.aggregation.finalizers
        return {position for measure in measures for position in finalizers[measure].positions}

    def grouped(self, keys: Sequence[int]) -> GroupedCells:
        """All the groups in one pass, which must fit."""
        return GroupedCells(self.windows, keys, self.memory // 4, (0, 1))

    def counted_partitions(self, measure: int) -> list[Partition] | None:
        """Those of the key that a distinct count counts. None for any other measure."""
        aggregation = self.contents.aggregation
        first, *others = aggregation.finalizers[measure].positions
        for position, distinct in self.contents.distinct.items():
            if (
                first in distinct.state_positions
                and not others
                and counts_keys(aggregation.state_columns[first], distinct)
            ):
                return list(partitions_of(self._files, self._index.dictionaries[position], position))
        return None

    def states(self, cells: GroupedCells, wanted: set[int]) -> list[pa.Array]:
        """In the order of the index's own aggregation plan. Those that are not wanted are NULL."""
        contents, columns, memory = (
            self.contents,
            self.contents.aggregation.state_columns,
            self.memory // 2,
        )
        states = self._mergeable_states(cells, wanted)
        for position, distinct in contents.distinct.items():
            if own := [each for each in distinct.state_positions if each in wanted]:
                partitions = partitions_of(self._files, self._index.dictionaries[position], position)
                own_columns = [columns[each] for each in own]
                found = distinct_states(
                    cells, partitions, distinct, own_columns, memory, self._check_cancelled
                )
                states.update(zip(own, found, strict=True))
        for position, quantiles in contents.quantiles.items():
            count, *picks = quantiles.state_positions
            if count in wanted:
                self._check_cancelled()
                places = {
                    each: at for each, at in zip(picks, quantiles.positions, strict=True) if each in wanted
                }
                kind, boundaries = argument_type(value_of(quantiles)), self._index.boundaries.get(position)
                found = quantile_states(cells, position, kind, list(places.values()), boundaries, memory)
                states.update(zip([count, *places], found, strict=True))
        return [states[each] if each in states else pa.nulls(cells.count) for each in range(len(columns))]

    def _mergeable_states(self, cells: GroupedCells, wanted: set[int]) -> dict[int, pa.Array]:
        mergeable = self.contents.mergeable
        numbers = [number for number, each in enumerate(mergeable.state_positions) if each in wanted]
        if not numbers:
            return {}
        merger = StateMerger([mergeable.mergers[number] for number in numbers], cells.count, self.memory // 2)
        for window, groups in cells:
            states = [window.parts.arrow(f"state/{number}")[window.start : window.stop] for number in numbers]
            if len(rows := np.flatnonzero(groups >= 0).astype(np.int32)) < len(groups):
                groups, states = groups[rows], [arrays.gather(state, rows) for state in states]
            merger.add(groups, states)
        return dict(
            zip((mergeable.state_positions[number] for number in numbers), merger.finish(), strict=True)
        )
