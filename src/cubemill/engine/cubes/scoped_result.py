"""Every cell of a cube, counting only the rows in a scope. The stored result counts them all."""

from collections.abc import Mapping

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.answer import PagedAnswer
from cubemill.engine.cubes.empty_cells import or_empty
from cubemill.engine.cubes.reader import CubeReader, TooManyCells
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.shape import as_cube
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import GROUPING_ID, Cuboid, Query, Selection, grouping_id


class ScopedResult(PagedAnswer):
    def __init__(
        self, query: Query, version: str, scope: Mapping[int, Condition], limit: int, cursor: str | None
    ) -> None:
        super().__init__(as_cube(query), version, scope, "result", limit, cursor)
        self._query, self._grouping = query, self._cube.grouping

    @property
    def scan(self) -> CubeScan:
        cuboids, measures = dict.fromkeys(self._grouping.cuboids), range(len(self._grouping.measures))
        return CubeScan(cuboids=tuple(cuboids), measures=tuple(measures))

    @property
    def columns(self) -> tuple[Column, ...]:
        return self._query.columns

    def _compute(self, reader: CubeReader) -> tuple[pa.Table, Source]:
        grouping = self._grouping
        found, route = reader.read(self.scan)
        if (count := sum(len(found[cuboid]) for cuboid in grouping.cuboids)) > reader.most_cells:
            raise TooManyCells(count, reader.most_cells)
        keys = [Column(name=f"d{i}", type=each.type) for i, each in enumerate(grouping.dimensions)]
        keys.insert(0, Column(name=GROUPING_ID, type="BIGINT"))
        columns = [*keys, *(Column(name=f"m{i}", type=each.type) for i, each in enumerate(grouping.measures))]
        cells = pa.concat_tables(self._widened(cuboid, found[cuboid], columns) for cuboid in grouping.cuboids)
        outputs = ", ".join(f"{each.sql} AS {duck.quote(each.name)}" for each in grouping.outputs)
        # In an order with no ties, so that every server gives the same pages.
        order = ", ".join(f"cells.{each.name}" for each in keys)
        sql = f"SELECT {outputs} FROM cells WHERE {grouping.having or 'true'} ORDER BY {order}"
        rows = duck.run(sql, {"cells": duck.Relation(cells, columns)})
        if isinstance(sorting := self._query.blocks[-1], Selection):
            rows = duck.run(sorting.sql, {sorting.inputs[0].name: duck.Relation(rows, grouping.columns)})
        return rows.rename_columns([column.name for column in self.columns]), route

    def _widened(self, cuboid: Cuboid, cells: pa.Table, columns: list[Column]) -> pa.Table:
        """Give one cuboid's cells every column. As in SQL, a total over no rows is still a row."""
        grouping, count = self._grouping, cells.num_rows if cuboid else 1
        own = {GROUPING_ID: pa.repeat(grouping_id(cuboid, len(grouping.dimensions)), count)}
        own |= {f"d{i}": cells[f"d{i}"] for i in cuboid}
        for i, measure in enumerate(grouping.measures):
            own[f"m{i}"] = cells[f"m{i}"] if cells.num_rows else or_empty(pa.nulls(count), measure)
        arrays = {}
        for column in columns:
            kind = duck.arrow_type(column.type)
            is_held = column.name in own and not pa.types.is_null(kind)
            arrays[column.name] = own[column.name].cast(kind) if is_held else pa.nulls(count, kind)
        return pa.table(arrays)
