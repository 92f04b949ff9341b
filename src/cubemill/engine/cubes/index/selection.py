"""The first half of a scan: give each of the index's finest cells a group, or none.

Filters and keys are evaluated once for each distinct value of a dimension, and cells only look them up.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import distinct_values
from cubemill.engine.cells.partition import hashes
from cubemill.engine.cubes.index.lists import Lists
from cubemill.engine.cubes.index.segment_writer import ZONE_CELLS
from cubemill.engine.kernels import index_scan
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.hashing import buckets_of
from cubemill.engine.metadata.index import Segment
from cubemill.engine.query.conditions import Condition
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.parts import Parts

_VALUES_AT_ONCE = 1 << 20
_LARGEST_KEY = 2**62


@dataclass
class Window:
    """The cells of a segment that a scan looks at. By the zone maps, no other passes the filters."""

    files: FileCache
    segment: Segment
    start: int
    stop: int
    masked: Array | None
    """Which of the segment's cells a later change has replaced or removed."""
    passing: dict[int, Array] = field(default_factory=dict)
    """By dimension, which of the segment's codes pass. One whose codes all pass is left out."""

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def parts(self) -> Parts:
        return self.files.parts(self.segment.file)

    def values(self, dimension: int) -> pa.Array:
        return self.parts.arrow(f"dimension/{dimension}/values")

    def codes(self, dimension: int) -> Array:
        return self.parts.numbers(f"dimension/{dimension}/codes", self.start, self.stop)[
            self.start : self.stop
        ]

    def lists(self, name: str) -> Lists | None:
        return Lists.read(self.parts, name, self.start, self.stop)

    def values_in_use(self, dimension: int) -> pa.Array:
        """Of a window that is a whole segment. NULL may be among them even if no cell has it."""
        values = self.values(dimension)
        return values if self.masked is None else values.take(np.unique(self.codes(dimension)[~self.masked]))

    def most_groups(self, keys: Sequence[int]) -> int:
        return min(len(self), math.prod(len(self.values(dimension)) for dimension in keys))

    def narrow(self, dimension: int, passing: Array) -> bool:
        """Apply a filter, and return whether any cell may be left."""
        if not passing.any():
            return False
        parts, name = self.parts, f"dimension/{dimension}"
        least, greatest = parts.numbers(f"{name}/least"), parts.numbers(f"{name}/greatest")
        if passing[least.min() :].all():
            return True
        self.passing[dimension] = passing
        below = np.cumsum(passing)
        zones = np.flatnonzero((below[greatest] > below[least]) | passing[least])
        if not len(zones):
            return False
        self.start = max(self.start, int(zones[0]) * ZONE_CELLS)
        self.stop = min(self.stop, int(zones[-1] + 1) * ZONE_CELLS)
        return self.start < self.stop

    def local_groups(self, keys: Sequence[int]) -> tuple[Array, Array]:
        """Each cell's group within this window, or -1; and the first cell of each group."""
        return number_rows(self.selected(), [(self.codes(each), len(self.values(each))) for each in keys])

    def selected(self) -> Array:
        """As int64: 0 for each cell that passes the filters, and -1 for the others."""
        flags = np.zeros(len(self), np.int64)
        if self.masked is not None:
            flags -= self.masked[self.start : self.stop]
        for dimension, passing in self.passing.items():
            index_scan.add_lookups(flags, self.codes(dimension), passing.astype(np.int64) - 1)
        return flags


def whole_window(files: FileCache, segment: Segment) -> Window:
    return Window(files, segment, 0, segment.cells, masked_cells(files, segment))


def masked_cells(files: FileCache, segment: Segment) -> Array | None:
    if segment.mask is None:
        return None
    return np.unpackbits(files.parts(segment.mask).numbers(segment.file.key), count=segment.cells).view(
        np.bool_
    )


def select_windows(
    files: FileCache, segments: Sequence[Segment], conditions: Mapping[int, Condition]
) -> list[Window]:
    windows = [whole_window(files, segment) for segment in segments]
    for dimension, condition in conditions.items():
        windows = [
            window
            for window, passing in _evaluate(condition, dimension, windows)
            if window.narrow(dimension, passing)
        ]
    return windows


class GroupedCells:
    """The selected cells of all windows, in groups that are numbered from 0.

    `share` picks a hash partition of the groups: `(1, 4)` keeps the second of four. Each cell's group is
    remembered if `memory` allows that, and is otherwise worked out again whenever it is needed.
    """

    def __init__(
        self, windows: Sequence[Window], keys: Sequence[int], memory: int, share: tuple[int, int]
    ) -> None:
        self._keys = keys
        keeps_groups = 4 * sum(map(len, windows)) <= memory
        found: list[tuple[Window, Array | None, Array]] = []
        values: dict[int, list[pa.Array]] = {dimension: [] for dimension in keys}
        for window in windows:
            ids, firsts = window.local_groups(keys)
            own = {
                each: arrays.gather(window.values(each), window.codes(each)[firsts].astype(np.int32))
                for each in keys
            }
            kept = _in_share(own, len(firsts), share)
            if kept.any():
                found.append((window, ids if keeps_groups else None, kept))
                for dimension, column in own.items():
                    values[dimension].append(column if share[1] == 1 else column.filter(kept))

        counts = [int(np.count_nonzero(kept)) for _, _, kept in found]
        columns = {dimension: arrays.concat(pieces or [pa.nulls(0)]) for dimension, pieces in values.items()}
        ids, firsts = number_keys(columns, sum(counts))
        self.count = len(firsts)
        self.keys = {dimension: column.take(firsts) for dimension, column in columns.items()}
        """By dimension, each group's value."""
        self._windows: list[tuple[Window, Array | None, Array]] = []
        for (window, local, kept), own_ids in zip(found, np.split(ids, np.cumsum(counts)[:-1]), strict=False):
            numbers = np.full(len(kept), -1, np.int32)
            numbers[kept] = own_ids
            if local is not None:
                index_scan.renumber(local, numbers)
            self._windows.append((window, local, numbers))

    def regrouped(self, new_ids: Array, count: int) -> Self:
        """The same cells in `count` other groups, which have no keys. `new_ids` are int32, or -1 for none."""
        other = copy.copy(self)
        other.count, other.keys, other._windows = count, {}, []
        for window, groups, numbers in self._windows:
            if ((numbers := _renumbered(numbers, new_ids)) >= 0).any():
                other._windows.append(
                    (window, None if groups is None else _renumbered(groups, new_ids), numbers)
                )
        return other

    def __iter__(self) -> Iterator[tuple[Window, Array]]:
        """Each window, with the int32 group of each of its cells, or -1."""
        for window, groups, numbers in self._windows:
            if groups is None:
                groups = window.local_groups(self._keys)[0]
                index_scan.renumber(groups, numbers)
            yield window, groups

    def lists(self, name: str) -> Iterator[tuple[Lists, tuple[Array, Array, Array, int]]]:
        """The lists in each window that has any, with the arguments that kernels take for them."""
        for window, groups in self:
            if lists := window.lists(name):
                yield lists, (lists.cells, lists.offsets, groups, window.start)

    def count_entries(self, name: str) -> Array:
        sizes = np.zeros(self.count, np.int64)
        for _, arguments in self.lists(name):
            index_scan.count_entries(*arguments, sizes)
        return sizes


def in_batches(sizes: Array, limit: int) -> Iterator[Array]:
    """Divide the positions whose size is not 0 into batches that add up to about `limit` each."""
    wanted = np.flatnonzero(sizes)
    totals = np.cumsum(sizes[wanted])
    if len(wanted) and totals[-1] <= limit:
        yield wanted
    elif len(wanted):
        yield from np.split(wanted, np.flatnonzero(np.diff(totals // max(1, limit))) + 1)


def _evaluate(
    condition: Condition, dimension: int, windows: Sequence[Window]
) -> Iterator[tuple[Window, Array]]:
    """One test serves many segments, because it may go through DuckDB."""
    values = [window.values(dimension) for window in windows]
    sizes = np.array(list(map(len, values)), np.int64)
    for batch in in_batches(sizes, _VALUES_AT_ONCE):
        passing, start = condition.passes(arrays.concat([values[each] for each in batch])), 0
        for each in batch.tolist():
            yield windows[each], passing[start : start + len(values[each])]
            start += len(values[each])


def number_rows(packed: Array, columns: Sequence[tuple[Array, int]]) -> tuple[Array, Array]:
    """Number the distinct rows of columns of codes, each with its radix.

    `packed` is 0, or -1 to leave a row out.
    """
    space = 1
    for codes, radix in columns:
        if space * radix > _LARGEST_KEY:
            ids, firsts = index_scan.number_keys(packed, space)
            packed, space = ids.astype(np.int64), max(1, len(firsts))
        index_scan.add_lookups(packed, codes, np.arange(0, radix * space, space))
        space *= radix
    return index_scan.number_keys(packed, space)


def number_keys(keys: Mapping[int, pa.Array], rows: int) -> tuple[Array, Array]:
    """Give rows with equal values equal ids. Also returns the first row of each id."""
    return number_rows(np.zeros(rows, np.int64), list(map(_encode, keys.values())))


def number_together(
    keys: Mapping[int, pa.Array], rows: int, others: Mapping[int, pa.Array], other_rows: int
) -> tuple[Array, Array]:
    """The int64 ids of two sets of rows, which have the same dimensions."""
    columns = {each: arrays.concat([column, others[each]]) for each, column in keys.items()}
    ids = number_keys(columns, rows + other_rows)[0].astype(np.int64)
    return ids[:rows], ids[rows:]


def positions_in(
    keys: Mapping[int, pa.Array], rows: int, sought: Mapping[int, pa.Array], sought_rows: int
) -> Array:
    """Where each sought row is among some rows that all differ, or -1."""
    ids = number_together(keys, rows, sought, sought_rows)[1]
    # Ids are given as they first appear.
    return np.where(ids < rows, ids, -1)


def _renumbered(ids: Array, new_ids: Array) -> Array:
    index_scan.renumber(ids := ids.copy(), new_ids)
    return ids


def _encode(column: pa.Array) -> tuple[Array, int]:
    if column.null_count == len(column):
        return np.zeros(len(column), np.uint8), 1
    dictionary, codes = distinct_values(column)
    return codes.astype(np.uint32), dictionary.size + 1


def _in_share(keys: Mapping[int, pa.Array], groups: int, share: tuple[int, int]) -> Array:
    number, count = share
    if count == 1 or not groups:
        return np.ones(groups, np.bool_)
    return np.asarray(buckets_of(hashes(Cells.of(keys, (), groups), list(keys)), count) == number)
