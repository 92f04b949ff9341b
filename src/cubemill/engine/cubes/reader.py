"""The one read path of a cube: a scan is answered from stored cuboids, from the index, or from the rows.

Each is exact, so the route never changes an answer. The first that can answer is taken:

| Route | When |
|---|---|
| `cells` | The cuboid is stored, and no later change has touched the cells that pass the filters |
| `state` | A finer cuboid is stored, every measure is mergeable, and rows have only been added since |
| `index` | The index holds every measure. If the scan does not fit in memory, workers share it |
| `rows` | Otherwise, a job reads the tables |
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.aggregates import is_mergeable
from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.cubes.index.period_scan import scan_periods
from cubemill.engine.cubes.index.scan import Groups, IndexScan
from cubemill.engine.cubes.index.states import StateMerger
from cubemill.engine.cubes.job_queries import query_over_index, query_over_rows
from cubemill.engine.cubes.manifest import Manifest
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.scope import pinned_by, scan_within, within
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.stored_cuboids import StoredCuboid, best_cuboid
from cubemill.engine.cubes.time.calendar import FIRST_DAY, LAST_DAY
from cubemill.engine.cubes.time.from_rows import covering_condition, periods_from_rows
from cubemill.engine.cubes.time.periods import PeriodScan
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.index import Segment
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import GROUPING_ID, Cuboid, Query, dimensions_of, grouping_id
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.parquet import batch_of, conform
from cubemill.engine.storage.table_cache import TableCache

MAX_CELLS_READ = 5_000_000
"""The most cells of a stored cuboid that one scan reads."""
DEFAULT_MEMORY = 256 << 20

_BY_COST: tuple[Source, ...] = ("cells", "state", "index", "rows")
_days = TableCache(16 << 20)


def costliest(routes: Iterable[Source]) -> Source:
    return max(routes, key=_BY_COST.index)


class TooManyCells(InvalidRequest):
    def __init__(self, cells: int, limit: int) -> None:
        super().__init__(
            f"The slice has {cells:,} cells, and the limit is {limit:,} (CUBEMILL_MAX_SLICE_CELLS). "
            "Filter it, or run it as a job and download the result."
        )


@dataclass(frozen=True)
class OpenCells:
    """A cuboid's cells, which the caller may put in groups of its own before their measures are computed."""

    count: int
    keys: Mapping[int, pa.Array]
    route: Source
    can_merge: bool
    """If not, no two cells may share a group."""
    regrouped: Callable[[Array, int, Sequence[int]], pa.Table]
    """Takes each cell's int32 group or -1, the number of groups, and measures. Gives the columns m<k>."""


@dataclass(frozen=True)
class CubeReader:
    cube: Cube
    manifest: Manifest
    files: FileCache
    run_on_rows: Callable[[Query], pa.Table]
    """Runs a query on the tables as the version saw them."""
    run_on_index: Callable[[Query, CubeScan], pa.Table] | None = None
    """Runs a scan of the index as a job. Without it, a large scan is done here, in passes."""
    memory: int = DEFAULT_MEMORY
    most_cells: int = sys.maxsize
    """That a scan of the index may give."""
    trusts_files: bool = True
    """False once one of the cube's own files is known to be damaged. Only the rows are read then."""
    scope: Mapping[int, Condition] = field(default_factory=dict)
    """Every answer is that of a cube which holds only the rows that pass these."""
    uses_cuboids: bool = True
    check_cancelled: Callable[[], None] = field(default=lambda: None)
    """Called between the steps of a scan of the index, which it stops by raising."""

    def open(self, scan: CubeScan) -> Iterator[OpenCells]:
        """The ways to read a scan of one cuboid that need no job, the cheapest first."""
        scan, measures = scan_within(self.scope, scan), self.cube.grouping.measures
        (cuboid,), index, contents = scan.cuboids, self.manifest.usable_index, contents_of(self.cube.grouping)
        if not self.trusts_files:
            return
        self.files.forget_changed(self.manifest.files)
        self.files.trim()
        if found := self._from_cuboids(cuboid, scan):
            stored, can_merge = found[0], all(is_mergeable(measures[i]) for i in scan.measures)
            yield OpenCells(stored.count, stored.keys, found[1], can_merge, partial(self._regrouped, stored))
        if index and all(map(contents.holds, scan.measures)):
            selected = self._scan(index.segments, scan)
            if selected.fits(cuboid, scan.measures):
                cells = selected.grouped(cuboid)

                def regrouped(ids: Array, count: int, wanted: Sequence[int]) -> pa.Table:
                    positions = {at for i in wanted for at in contents.aggregation.finalizers[i].positions}
                    states = selected.states(cells.regrouped(ids, count), positions)
                    return self._finished(
                        Groups(count, {}, contents.in_grouping_order(states, wanted, count)), wanted
                    )

                yield OpenCells(cells.count, cells.keys, "index", True, regrouped)

    def _regrouped(self, stored: Groups, ids: Array, count: int, measures: Sequence[int]) -> pa.Table:
        aggregation, rows = plan_aggregation(self.cube.grouping), np.flatnonzero(ids >= 0).astype(np.int32)
        used = sorted({at for i in measures for at in aggregation.finalizers[i].positions})
        if all(is_mergeable(self.cube.grouping.measures[i]) for i in measures):
            merger = StateMerger([aggregation.mergers[at] for at in used], count, self.memory)
            merger.add(ids[rows], [stored.states[at].take(rows) for at in used])
            merged = dict(zip(used, merger.finish(), strict=True))
        else:
            cell_of_group = np.full(count, -1, np.int32)
            cell_of_group[ids[rows]] = rows
            merged = {at: arrays.take(stored.states[at], cell_of_group) for at in used}
        states = [merged.get(at, pa.nulls(count)) for at in range(len(stored.states))]
        return self._finished(Groups(count, {}, states), measures)

    def read(self, scan: CubeScan) -> tuple[dict[Cuboid, pa.Table], Source]:
        """Each cuboid's cells as the columns d<i> and m<k>, whatever HAVING says; and the costliest route."""
        if not self.scope:
            return self._read(scan)
        found, route = self._read(scan_within(self.scope, scan))
        cells = {}
        for cuboid in scan.cuboids:
            read = pinned_by(self.scope, cuboid)
            cells[cuboid] = found[read].drop_columns([f"d{i}" for i in read if i not in cuboid])
        return cells, route

    def _read(self, scan: CubeScan) -> tuple[dict[Cuboid, pa.Table], Source]:
        cells: dict[Cuboid, pa.Table] = {}
        routes: list[Source] = []
        if self.trusts_files:
            self.files.forget_changed(self.manifest.files)
            for cuboid in scan.cuboids:
                if found := self._from_cuboids(cuboid, scan):
                    cells[cuboid] = self._finished(found[0], scan.measures)
                    routes.append(found[1])
        if left := tuple(cuboid for cuboid in scan.cuboids if cuboid not in cells):
            rest, contents = scan.model_copy(update={"cuboids": left}), contents_of(self.cube.grouping)
            if self.trusts_files and self.manifest.usable_index and all(map(contents.holds, scan.measures)):
                cells |= self._from_index(rest)
                routes.append("index")
            else:
                cells |= _by_cuboid(
                    self.run_on_rows, query_over_rows(rest, self.cube), rest, dimensions_of(left)
                )
                routes.append("rows")
        self.files.trim()
        return cells, costliest(routes)

    def read_periods(self, scan: PeriodScan) -> tuple[dict[int, pa.Array], Source]:
        """By measure, a figure for each cell and each of its sets of periods in turn, or NULL for no rows."""
        scan = replace(scan, conditions=within(self.scope, scan.conditions))
        figures, contents = {}, contents_of(self.cube.grouping)
        held = {measure: sets for measure, sets in scan.wanted.items() if contents.holds(measure)}
        if held and self.trusts_files and (index := self.manifest.usable_index):
            own = replace(scan, wanted=held)
            conditions = within(scan.conditions, {scan.time: covering_condition(own, self.cube)})
            selected = self._scan(index.segments, CubeScan(cuboids=(), conditions=conditions, measures=()))
            if not self.run_on_index or selected.fits((*scan.keys, scan.time), held):
                figures = scan_periods(selected, own)
            self.files.trim()
        if left := {measure: sets for measure, sets in scan.wanted.items() if measure not in figures}:
            return figures | periods_from_rows(
                replace(scan, wanted=left), self.cube, self.run_on_rows
            ), "rows"
        return figures, "index"

    def days_with_rows(self) -> tuple[Array, Source]:
        """The int64 days of a cube with `time`, in order, whatever HAVING says; and the route."""
        manifest = self.manifest
        tables = tuple((each.id, each.version) for each in manifest.tables.values())
        files, scope = tuple(manifest.cuboids.files), tuple(self.scope.items())
        version = self.files.store, self.cube, manifest.version, tables, files, scope
        found = _days.get(version, self._read_days)
        return found["day"].to_numpy(), found.schema.metadata[b"route"].decode()

    def _read_days(self) -> pa.Table:
        day, route = self.cube.time_levels["day"], "cells"
        scan = CubeScan(cuboids=((day,),), measures=())
        index = self.manifest.usable_index if self.trusts_files else None
        is_whole = self.trusts_files and not self.manifest.cuboids.result.pruned
        if index and not self.scope:
            self.files.forget_changed(self.manifest.files)
            columns = [window.values_in_use(day) for window in self._scan(index.segments, scan).windows]
            self.files.trim()
        elif index and not is_whole:
            self.files.forget_changed(self.manifest.files)
            cells, route = self._from_index(scan.model_copy(update={"conditions": dict(self.scope)})), "index"
            columns = cells[day,][f"d{day}"].chunks
            self.files.trim()
        else:
            cells, route = replace(self, trusts_files=is_whole).read(scan)
            columns = cells[day,][f"d{day}"].chunks
        dates = arrays.concat([pa.nulls(0, pa.date32()), *map(arrays.plain, columns)]).drop_null()
        days = np.unique(arrays.raw(dates, np.int32)).astype(np.int64)
        # An infinite date is in no period.
        return pa.table({"day": days[(days >= FIRST_DAY) & (days <= LAST_DAY)]}, metadata={"route": route})

    def _from_cuboids(self, cuboid: Cuboid, scan: CubeScan) -> tuple[Groups, Source] | None:
        grouping, stored = self.cube.grouping, self.manifest.cuboids
        # A pruned cell fails HAVING and so would not be shown, but its rows do count in other cells.
        can_merge = not stored.result.pruned and all(
            is_mergeable(grouping.measures[i]) for i in scan.measures
        )
        best = best_cuboid(
            self.cube, stored.result.cuboid_cells, cuboid, scan.conditions, can_merge=can_merge
        )
        if best is None or not self.uses_cuboids or self.manifest.last_removal > stored.version:
            return None
        added = self._added_since_stored(cuboid, scan, can_merge)
        if added is None:
            return None
        source = StoredCuboid(stored.result, grouping, best, scan.conditions, self.files)
        if source.most_cells > MAX_CELLS_READ:
            return None
        if self.cube.fixed_by(cuboid).issuperset(best) and not added:
            return source.read(), "cells"
        return self._merged([source.read(), *added], cuboid, scan.measures), "state"

    def _added_since_stored(self, cuboid: Cuboid, scan: CubeScan, can_merge: bool) -> list[Groups] | None:
        """The groups of the selected rows that the stored cuboids lack. None if they cannot be merged in."""
        index, version = self.manifest.usable_index, self.manifest.cuboids.version
        if self.manifest.has_current_cuboids:
            return []
        if index is None:
            return None
        later = self._scan([each for each in index.segments if each.versions[1] > version], scan)
        if not later.selects_any():
            return []
        has_earlier_rows = any(window.segment.versions[0] <= version for window in later.windows)
        if not can_merge or has_earlier_rows or later.passes(cuboid, scan.measures) > 1:
            return None
        return list(later.groups(cuboid, scan.measures))

    def _from_index(self, scan: CubeScan) -> dict[Cuboid, pa.Table]:
        index = self.manifest.usable_index
        assert index is not None
        selected = self._scan(index.segments, scan)
        if self.run_on_index and not all(selected.fits(cuboid, scan.measures) for cuboid in scan.cuboids):
            run, every = self.run_on_index, range(len(self.cube.dimensions))
            return _by_cuboid(lambda query: run(query, scan), query_over_index(scan, self.cube), scan, every)
        cells = {}
        for cuboid in scan.cuboids:
            passes = list(selected.groups(cuboid, scan.measures)) or [self._no_groups(cuboid)]
            cells[cuboid] = pa.concat_tables([self._finished(each, scan.measures) for each in passes])
        if (count := sum(map(len, cells.values()))) > self.most_cells:
            raise TooManyCells(count, self.most_cells)
        return cells

    def _scan(self, segments: Sequence[Segment], scan: CubeScan) -> IndexScan:
        index = self.manifest.usable_index
        assert index is not None
        contents = contents_of(self.cube.grouping)
        return IndexScan(
            index, segments, contents, self.files, scan.conditions, self.memory, self.check_cancelled
        )

    def _no_groups(self, cuboid: Cuboid) -> Groups:
        states = plan_aggregation(self.cube.grouping).state_columns
        return Groups(0, dict.fromkeys(cuboid, pa.nulls(0)), [pa.nulls(0)] * len(states))

    def _merged(self, parts: Sequence[Groups], cuboid: Cuboid, measures: Sequence[int]) -> Groups:
        aggregation, count = plan_aggregation(self.cube.grouping), sum(part.count for part in parts)
        if not count:
            return self._no_groups(cuboid)
        used = {position for each in measures for position in aggregation.finalizers[each].positions}
        states = [
            arrays.concat([part.states[position] for part in parts]) if position in used else pa.nulls(count)
            for position in range(len(aggregation.state_columns))
        ]
        keys = {each: arrays.concat([part.keys[each] for part in parts]) for each in cuboid}
        merged = groups.merge(Cells.of(keys, states, count), cuboid, aggregation.mergers)
        return Groups(
            len(merged), {each: arrays.plain(merged.column(each)) for each in cuboid}, merged.states
        )

    def _finished(self, found: Groups, measures: Sequence[int]) -> pa.Table:
        grouping = self.cube.grouping
        aggregation = plan_aggregation(grouping)
        values = {f"d{i}": (column, grouping.dimensions[i].type) for i, column in found.keys.items()}
        for i in measures:
            finished = aggregation.finalizers[i](aggregation.state_columns, found.states)
            values[f"m{i}"] = finished, grouping.measures[i].type
        typed = [conform(column, Column(name=name, type=kind)) for name, (column, kind) in values.items()]
        return pa.Table.from_batches([batch_of(list(values), typed, found.count)])


def _by_cuboid(
    run: Callable[[Query], pa.Table], query: Query, scan: CubeScan, dimensions: Sequence[int]
) -> dict[Cuboid, pa.Table]:
    """`dimensions` are those of the query's grouping, by their positions in the cube."""
    cells = run(query).rename_columns([column.name for column in query.columns])
    ids = (grouping_id(tuple(map(dimensions.index, cuboid)), len(dimensions)) for cuboid in scan.cuboids)
    return {
        cuboid: cells.filter(pc.equal(cells[GROUPING_ID], own))
        for cuboid, own in zip(scan.cuboids, ids, strict=True)
    }
