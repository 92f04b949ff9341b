"""Give a slice's cells what only time can: the periods that have no rows, and the terms of time measures."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.bound_slice import BoundSlice
from cubemill.engine.cubes.empty_cells import empty_total, or_empty
from cubemill.engine.cubes.index.selection import number_keys, positions_in
from cubemill.engine.cubes.reader import CubeReader, TooManyCells
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.time.axis import Days, Hours
from cubemill.engine.cubes.time.periods import Periods, PeriodScan
from cubemill.engine.cubes.time.timeline import Timeline
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.semantics import Step


class TimedCells:
    def __init__(self, bound: BoundSlice, reader: CubeReader) -> None:
        self._bound, self._reader, cube = bound, reader, bound.cube
        assert cube.semantics.time
        self._levels = {position: level for level, position in cube.time_levels.items()}
        by_hour = cube.time_levels.get("hour") in (*bound.by, *bound.conditions)
        axis = (Hours if by_hour else Days)(cube.semantics.time)
        self._finest = cube.time_levels[axis.level]
        days, route = reader.days_with_rows()
        self.routes: list[Source] = [route]
        filters = {self._levels[i]: each for i, each in bound.conditions.items() if i in self._levels}
        self._timeline = Timeline(axis, filters, days, fill=bound.fill)

    def complete(self, subset: Sequence[int], cells: pa.Table) -> pa.Table:
        """`cells` are those of one subset of `by` that have rows. Adds the column t<j> for each term."""
        levels = [each for each in subset if each in self._levels]
        firsts, periods = self._timeline.divided_by([self._levels[each] for each in levels])
        starts = {each: self._timeline.values(self._levels[each], firsts) for each in levels}
        own = positions_in(starts, len(firsts), self._columns(cells, levels), cells.num_rows)
        if self._bound.fill and levels:
            cells, own = self._filled(subset, cells, own, firsts)
        if not self._bound.terms:
            return cells
        own = np.where(periods.sizes(own) > 0, own, -1)
        keys = self._columns(cells, [each for each in subset if each not in self._levels])
        terms = self._terms(keys, own, periods.filter(np.isin(periods.owners, own)))
        return pa.table(dict(zip(cells.column_names, cells.columns, strict=True)) | terms)

    def _filled(
        self, subset: Sequence[int], cells: pa.Table, own: Array, firsts: Array
    ) -> tuple[pa.Table, Array]:
        """List every period for each combination of the other dimensions that has a cell."""
        bound, cuboid = self._bound, self._bound.cuboid(subset)
        others = [each for each in cuboid if each not in self._levels]
        is_total = set(subset) <= set(self._levels)
        keys = self._columns(empty_total(bound) if is_total and not cells.num_rows else cells, others)
        ids, examples = number_keys(keys, max(cells.num_rows, int(is_total)))
        if (count := len(examples) * len(firsts)) > self._reader.most_cells:
            raise TooManyCells(count, self._reader.most_cells)
        is_missing = np.ones((len(examples), len(firsts)), np.bool_)
        is_missing[ids[: len(own)][own >= 0], own[own >= 0]] = False
        combinations, periods = np.nonzero(is_missing)
        added = {f"d{i}": column.take(examples[combinations]) for i, column in keys.items()}
        for i in set(cuboid) - set(others):
            added[f"d{i}"] = self._timeline.values(self._levels[i], firsts[periods])
        for i in bound.aggregates:
            added[f"m{i}"] = or_empty(pa.nulls(len(periods)), bound.cube.grouping.measures[i])
        columns = {}
        for name, new in added.items():
            old = arrays.plain(arrays.contiguous(cells[name]))
            columns[name] = arrays.concat([old, new if old.type == pa.null() else new.cast(old.type)])
        return pa.table(columns), np.concatenate([own, periods])

    def _terms(self, keys: Mapping[int, pa.Array], own: Array, periods: Periods) -> dict[str, pa.Array]:
        """A cell with no period, such as one whose time is NULL, has NULL for each term."""
        bound, terms = self._bound, self._bound.cube.semantics.terms
        if not len(periods.owners):
            return {f"t{j}": pa.nulls(len(own)) for j in bound.terms}
        reached: dict[tuple[Step, ...], Periods] = {(): periods}

        def follow(path: tuple[Step, ...]) -> Periods:
            if path not in reached:
                reached[path] = self._timeline.after(follow(path[:-1]), path[-1])
            return reached[path]

        windows: dict[int, dict[int, Periods]] = {}
        for j in bound.terms:
            windows.setdefault(terms[j].measure, {})[j] = Periods.union(list(map(follow, terms[j].paths)))
        self._check_size([each for sets in windows.values() for each in sets.values()], own)
        conditions = {i: each for i, each in bound.conditions.items() if i not in self._levels}
        wanted = {measure: list(sets.values()) for measure, sets in windows.items()}
        found, route = self._reader.read_periods(PeriodScan(keys, own, conditions, self._finest, wanted))
        self.routes.append(route)
        rows, columns = np.where(own >= 0, np.arange(len(own)), -1).astype(np.int32), {}
        for measure, sets in windows.items():
            values = or_empty(found[measure], bound.cube.grouping.measures[measure])
            for number, j in enumerate(sets):
                columns[f"t{j}"] = arrays.take(values[number * len(own) :], rows)
        return columns

    def _check_size(self, windows: Sequence[Periods], own: Array) -> None:
        count = sum(max(len(own), int(each.sizes(own).sum())) for each in windows)
        if count > (limit := self._reader.most_cells):
            raise InvalidRequest(
                f"The slice's time measures need {count:,} aggregates of cells over windows, and the limit "
                f"is {limit:,} (CUBEMILL_MAX_SLICE_CELLS). Filter it, or ask for fewer measures."
            )

    @staticmethod
    def _columns(cells: pa.Table, dimensions: Sequence[int]) -> dict[int, pa.Array]:
        return {i: arrays.plain(arrays.contiguous(cells[f"d{i}"])) for i in dimensions}
