"""Work out how a change to the index changes the number of cells in each cuboid, without computing any.

A cell appears if its key is among the added cells and none of the unchanged ones, and goes if it is among the
removed cells and none of the unchanged ones. A key that the unchanged cells have in one cuboid, they have in
every coarser one too, so most keys are sought only once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.selection import (
    GroupedCells,
    Window,
    masked_cells,
    number_rows,
    whole_window,
)
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import CubeIndex
from cubemill.engine.query.model import Cuboid
from cubemill.engine.storage.file_cache import FileCache


def cell_count_changes(
    before: CubeIndex, after: CubeIndex, files: FileCache, order: Sequence[int], cuboids: Sequence[Cuboid]
) -> dict[Cuboid, int]:
    """`order` has all the dimensions, those with the best zone maps first. The grand total never changes."""
    known = {segment.file.key for segment in before.segments}
    added = [whole_window(files, each) for each in after.segments if each.file.key not in known]
    unchanged = [whole_window(files, each) for each in reversed(after.segments) if each.file.key in known]
    keys = _ChangedKeys(added, list(_removed(before, after, files)), order)

    finest = tuple(sorted(order))
    missing = {finest: keys.missing_from(unchanged, order, np.ones(keys.count, np.bool_))}
    for cuboid in sorted(set(cuboids) - {finest, ()}, key=len, reverse=True):
        parents = [finest, *(tuple(sorted({*cuboid, other})) for other in finest if other not in cuboid)]
        sought = np.logical_and.reduce([missing[parent] for parent in parents if parent in missing])
        missing[cuboid] = keys.missing_from(unchanged, [each for each in order if each in cuboid], sought)
    return {
        cuboid: keys.distinct(cuboid, own & keys.is_added) - keys.distinct(cuboid, own & ~keys.is_added)
        for cuboid, own in missing.items()
        if cuboid and own.any()
    }


def _removed(before: CubeIndex, after: CubeIndex, files: FileCache) -> Iterator[Window]:
    kept = {segment.file.key: segment for segment in after.segments}
    for segment in before.segments:
        window, now = whole_window(files, segment), kept.get(segment.file.key)
        if now is None:
            yield window
        elif now.mask != segment.mask and (masked := masked_cells(files, now)) is not None:
            yield replace(window, masked=~masked if window.masked is None else ~masked | window.masked)


class _ChangedKeys:
    """The finest keys of the added cells, followed by those of the removed ones."""

    def __init__(self, added: Sequence[Window], removed: Sequence[Window], order: Sequence[int]) -> None:
        sides = [GroupedCells(windows, order, 0, (0, 1)) for windows in (added, removed)]
        self.count = sum(side.count for side in sides)
        self.is_added = np.arange(self.count) < sides[0].count
        self._values: dict[int, pa.Array] = {}
        self._codes: dict[int, Array] = {}
        for dimension in order if self.count else ():
            column = arrays.concat([side.keys[dimension] for side in sides])
            self._values[dimension] = pc.unique(column)
            self._codes[dimension] = self._codes_of(dimension, column)
        self._translations: dict[tuple[str, int], Array] = {}

    def distinct(self, cuboid: Cuboid, among: Array) -> int:
        rows = np.flatnonzero(among)
        return len(self._number({each: self._codes[each][rows] for each in cuboid}, len(rows))[1])

    def missing_from(self, windows: Sequence[Window], dimensions: Sequence[int], sought: Array) -> Array:
        """Which of the sought keys no cell agrees with in those dimensions."""
        missing = sought.copy()
        for whole in windows:
            if not len(rows := np.flatnonzero(missing)):
                break
            window = replace(whole, passing={})
            if not all(window.narrow(each, self._passing(window, each, rows)) for each in dimensions):
                continue
            cells = np.flatnonzero(window.selected() == 0)
            columns = {
                each: np.concatenate(
                    [self._codes[each][rows], self._translation(window, each)[window.codes(each)[cells]]]
                )
                for each in dimensions
            }
            ids, firsts = self._number(columns, len(rows) + len(cells))
            is_found = np.zeros(len(firsts), np.bool_)
            is_found[ids[len(rows) :]] = True
            missing[rows] = ~is_found[ids[: len(rows)]]
        return missing

    def _passing(self, window: Window, dimension: int, rows: Array) -> Array:
        wanted = np.zeros(len(self._values[dimension]) + 1, np.bool_)
        wanted[self._codes[dimension][rows]] = True
        return np.asarray(wanted[self._translation(window, dimension)])

    def _translation(self, window: Window, dimension: int) -> Array:
        if (place := (window.segment.file.key, dimension)) not in self._translations:
            self._translations[place] = self._codes_of(dimension, window.values(dimension))
        return self._translations[place]

    def _codes_of(self, dimension: int, values: pa.Array) -> Array:
        """A value that no changed key has gets the code after the last."""
        known = self._values[dimension]
        return np.asarray(pc.index_in(values, known).fill_null(len(known)), np.uint32)

    def _number(self, columns: Mapping[int, Array], count: int) -> tuple[Array, Array]:
        radices = [(codes, len(self._values[each])) for each, codes in columns.items()]
        return number_rows(np.zeros(count, np.int64), radices)
