"""Read the cells of a stored cuboid that pass some filters. Row groups that have none are skipped."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.index.scan import Groups
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.results import CellFile, Result
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition
from cubemill.engine.query.model import GROUPING_ID, Cuboid, Grouping, grouping_id
from cubemill.engine.storage.file_cache import FileCache
from cubemill.engine.storage.parquet import batch_of, conform, stored_type
from cubemill.engine.storage.table_cache import TableCache

_row_groups = TableCache(256 << 20)
# Parquet has no timestamps in seconds, so their statistics are not in the units of their ordinals.
_WITHOUT_ZONE_MAPS = ("TIMESTAMP_S",)


def best_cuboid(
    cube: Cube, sizes: Mapping[int, int], wanted: Cuboid, filtered: Iterable[int], *, can_merge: bool
) -> Cuboid | None:
    """The cube's cuboid to read for these keys and filters: one with the very cells, or else the smallest.

    `sizes` gives each cuboid's cells, by its grouping id.
    """
    needed, alike, dimensions = {*wanted, *filtered}, cube.fixed_by(wanted), len(cube.dimensions)
    return min(
        able_to_answer(cube.grouping.cuboids, needed, alike, can_merge=can_merge),
        key=lambda kept: (not alike.issuperset(kept), sizes.get(grouping_id(kept, dimensions), 0)),
        default=None,
    )


def able_to_answer(
    cuboids: Iterable[Cuboid], needed: set[int], alike: set[int], *, can_merge: bool
) -> Iterator[Cuboid]:
    """Those with the `needed` dimensions. Cells that cannot merge may be split only by those in `alike`."""
    return (kept for kept in cuboids if needed.issubset(kept) and (can_merge or alike.issuperset(kept)))


class StoredCuboid:
    def __init__(
        self,
        result: Result,
        grouping: Grouping,
        cuboid: Cuboid,
        conditions: Mapping[int, Condition],
        files: FileCache,
    ) -> None:
        assert result.cells is not None, "only a cube keeps its states"
        self._grouping, self._cuboid, self._conditions, self._files = grouping, cuboid, conditions, files
        self._id = grouping_id(cuboid, len(grouping.dimensions))
        self.row_groups = [each for file in result.cells.files for each in self._needed_row_groups(file)]
        in_row_groups = sum(
            files.metadata(file).row_group(number).num_rows for file, number in self.row_groups
        )
        self.most_cells: int = min(in_row_groups, result.cuboid_cells.get(self._id, 0))

    def read(self) -> Groups:
        """With the states of the grouping's aggregation plan. Cells that fail HAVING are included."""
        store, parts = self._files.store, []
        for file, number in self.row_groups:
            place = (store, file.key, file.checksums, number, self._id)
            parts.append(self._passing(_row_groups.get(place, partial(self._read_row_group, file, number))))
        parts = [cells for cells in parts if len(cells)] or parts[:1]
        whole = {
            name: arrays.concat([arrays.contiguous(cells[name]) for cells in parts] or [pa.nulls(0)])
            for name in self._names()
        }
        count = sum(map(len, parts))
        keys = {each: whole.pop(f"d{each}") for each in self._cuboid}
        return Groups(count, keys, list(whole.values()))

    def _passing(self, cells: pa.Table) -> pa.Table:
        """Each filter tests only what the others have left. Numbers go first, being quicker than text."""
        kept: Array | None = None
        for i, condition in sorted(self._conditions.items(), key=lambda pair: pair[1].intervals is None):
            values = arrays.contiguous(cells[f"d{i}"])
            passing = np.flatnonzero(condition.passes(values if kept is None else values.take(kept)))
            kept = passing if kept is None else kept[passing]
            if not len(kept):
                return cells.slice(0, 0)
        return cells if kept is None or len(kept) == len(cells) else cells.take(kept)

    def _names(self) -> list[str]:
        states = range(len(plan_aggregation(self._grouping).state_columns))
        return [*(f"d{each}" for each in self._cuboid), *(f"s{each}" for each in states)]

    def _needed_row_groups(self, file: CellFile) -> Iterator[tuple[CellFile, int]]:
        if self._id not in file.cuboids:
            return
        metadata = self._files.metadata(file)
        paths = [
            metadata.schema.column(each).path
            for each in range(metadata.num_columns if self._conditions else 0)
        ]
        for number in file.cuboids[self._id]:
            group = metadata.row_group(number)
            if all(_may_pass(own, group.column(paths.index(f"d{i}"))) for i, own in self._conditions.items()):
                yield file, number

    def _read_row_group(self, file: CellFile, number: int) -> pa.Table:
        names, grouping = self._names(), self._grouping
        with self._files.cells(file) as source:
            parquet = pq.ParquetFile(source, metadata=self._files.metadata(file), pre_buffer=False)
            cells = parquet.read_row_group(number, [*names, GROUPING_ID], use_threads=False)
        cells = cells.filter(pc.equal(cells[GROUPING_ID], self._id))
        columns = [
            conform(
                arrays.contiguous(cells[f"d{each}"]), Column(name="", type=grouping.dimensions[each].type)
            )
            for each in self._cuboid
        ]
        for position, state in enumerate(plan_aggregation(grouping).state_columns):
            columns.append(_restored(arrays.contiguous(cells[f"s{position}"]), state.blank(0).type))
        return pa.Table.from_batches([batch_of(names, columns, len(cells))])


def _may_pass(condition: Condition, chunk: pq.ColumnChunkMetaData) -> bool:
    zone = chunk.statistics
    if (
        zone is None
        or not zone.has_min_max
        or not zone.has_null_count
        or condition.type in _WITHOUT_ZONE_MAPS
    ):
        return True
    return (condition.passes_null and zone.null_count > 0) or condition.may_pass_between(
        zone.min_raw, zone.max_raw
    )


def _restored(state: pa.Array, kind: pa.DataType) -> pa.Array:
    """Undo what Parquet does to a type. Sums and counts are left at whatever width they had reached."""
    if pa.types.is_integer(kind) or state.type == pa.null():
        return state
    return state.cast(stored_type(kind)).view(kind) if stored_type(kind) != kind else state.cast(kind)
