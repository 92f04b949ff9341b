"""Read the cells of one routed block from its cube, a grouping set at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.bound_slice import BoundSlice
from cubemill.engine.cubes.empty_cells import or_empty
from cubemill.engine.cubes.index.selection import number_keys
from cubemill.engine.cubes.reader import CubeReader, OpenCells
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.routing.model import (
    CELLS,
    BlockRoute,
    OfDimensions,
    OverTime,
    Refusal,
    Stored,
    position_of,
)
from cubemill.engine.cubes.routing.statements import Rows, Statements
from cubemill.engine.cubes.time.cells import TimedCells
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import CubeScan
from cubemill.engine.query.model import Cuboid
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.sql_types import FLOATS
from cubemill.engine.storage.parquet import conform


@dataclass(frozen=True)
class Found:
    """The groups of one grouping set."""

    count: int
    keys: Mapping[int, pa.Array]
    """By the block's key. If the route is plain, these are still the values of its dimension."""
    parts: Sequence[pa.Array]


@dataclass
class BlockCells:
    route: BlockRoute
    reader: CubeReader
    statements: Statements
    earlier: Mapping[str, tuple[Rows, Sequence[str]]]
    """The block's inputs that are other blocks' results."""
    note: Callable[[CubeScan, Source], None]

    def read(self, kept: Cuboid) -> Found:
        route = self.route
        cuboids = (route.cuboid_for(kept),)
        scan = CubeScan(cuboids=cuboids, conditions=dict(route.conditions), measures=route.aggregates)
        found = self._as_stored(kept, scan) if route.is_plain else self._regrouped(kept, scan)
        count = found.count if kept else 1
        parts = []
        for part, values in zip(route.parts, found.parts, strict=True):
            values = typed(values if len(values) == count else pa.nulls(count), part.type)
            if isinstance(part, Stored) and values.null_count:
                values = or_empty(values, route.cube.grouping.measures[part.measure])
            parts.append(values)
        return Found(count, found.keys, parts)

    def _as_stored(self, kept: Cuboid, scan: CubeScan) -> Found:
        route, (cuboid,) = self.route, scan.cuboids
        assert route.relabelled is not None
        by_cuboid, source = self.reader.read(scan)
        self.note(scan, source)
        cells, by = by_cuboid[cuboid], {at: route.relabelled[at] for at in kept}
        if self._timed:
            if not kept and not cells.num_rows:
                cells = self._empty_total(cells)
            cells = self._timed.complete(list(dict.fromkeys(by.values())), cells)
        names = (
            f"t{each.term}" if isinstance(each, OverTime) else f"m{each.measure}"
            for each in route.parts
            if not isinstance(each, OfDimensions)
        )
        keys = {at: arrays.contiguous(cells[f"d{position}"]) for at, position in by.items()}
        return Found(cells.num_rows, keys, [arrays.contiguous(cells[name]) for name in names])

    @staticmethod
    def _empty_total(cells: pa.Table) -> pa.Table:
        """A period with no rows still has a window."""
        return pa.table({"row": pa.nulls(1), **{each.name: pa.nulls(1, each.type) for each in cells.schema}})

    @cached_property
    def _timed(self) -> TimedCells | None:
        route = self.route
        if not (terms := tuple(each.term for each in route.parts if isinstance(each, OverTime))):
            return None
        bound = BoundSlice(
            cube=route.cube,
            by=tuple(route.relabelled or ()),
            conditions=route.conditions,
            measures=(),
            aggregates=route.aggregates,
            terms=terms,
            having=None,
            fill=False,
            subsets=(),
            has_totals=False,
            order=(),
            top=None,
        )
        return TimedCells(bound, self.reader)

    def _regrouped(self, kept: Cuboid, scan: CubeScan) -> Found:
        """Evaluate the keys and filters on finer cells, which gives each of those a group or none."""
        for cells in self.reader.open(scan):
            self.statements.check()
            rows, keys, values = self._evaluate(kept, cells)
            groups, firsts = number_keys(keys, len(rows))
            if cells.can_merge or len(firsts) == len(rows):
                self.note(scan, cells.route)
                parts = self._parts(cells, rows, groups.astype(np.int32), len(firsts), values)
                return Found(len(firsts), {at: column.take(firsts) for at, column in keys.items()}, parts)
        raise Refusal("these keys and filters need its index to hold each aggregate, and to fit in memory")

    def _evaluate(
        self, kept: Cuboid, cells: OpenCells
    ) -> tuple[Array, dict[int, pa.Array], dict[int, pa.Array]]:
        """The cells that pass; their values of each key; and what each part needs to know of them."""
        route = self.route
        computed = [at for at in kept if position_of(route.keys[at]) is None]
        wanted = [*(route.keys[at] for at in computed), *route.evaluated.values()]
        rows, columns = np.arange(cells.count, dtype=np.int32), []
        if wanted or route.predicate or route.joined:
            items = tree.outputs([tree.column(CELLS, "number"), *wanted])
            source = tree.table(CELLS)
            for joined in route.joined:
                source = tree.join("INNER", source, joined)
            [sql] = syntax.render([tree.select(items, source, where_clause=route.predicate)])
            kinds = route.cube.grouping.dimensions
            given = self.statements.rows_of(
                [pa.array(rows), *(typed(values, kinds[at].type) for at, values in cells.keys.items())],
                [
                    Column(name="number", type="INTEGER"),
                    *(Column(name=f"d{at}", type=kinds[at].type) for at in cells.keys),
                ],
            )
            found = self.statements.run(self.statements.over(sql, {**self.earlier, CELLS: (given, ())}))
            numbers, *columns = (arrays.plain(arrays.contiguous(each)) for each in found.columns)
            rows = numbers.to_numpy()
        if route.joined and len(np.unique(rows)) < len(rows):
            raise Refusal("the query's join repeats its rows")
        keys = dict(zip(computed, columns, strict=False))
        for at in kept:
            if (position := position_of(route.keys[at])) is not None:
                keys[at] = arrays.plain(cells.keys[position]).take(rows)
            elif route.block.dimensions[at].type in FLOATS:
                keys[at] = _with_one_zero(keys[at])
        return rows, keys, dict(zip(route.evaluated, columns[len(computed) :], strict=True))

    def _parts(
        self, cells: OpenCells, rows: Array, groups: Array, count: int, values: Mapping[int, pa.Array]
    ) -> list[pa.Array]:
        route = self.route
        parts: dict[int, pa.Array] = {}
        if not count:
            return [pa.nulls(0)] * len(route.parts)
        stored = {at: each for at, each in enumerate(route.parts) if isinstance(each, Stored)}
        by_filter: dict[object, list[int]] = {}
        for at, part in stored.items():
            by_filter.setdefault(tree.identity(part.filter), []).append(at)
        for own in by_filter.values():
            self.statements.check()
            passes = (
                values[own[0]].fill_null(False).to_numpy(zero_copy_only=False) if own[0] in values else True
            )
            ids = np.full(cells.count, -1, np.int32)
            ids[rows] = np.where(passes, groups, -1)
            merged = cells.regrouped(ids, count, sorted({stored[at].measure for at in own}))
            parts |= {at: arrays.contiguous(merged[f"m{stored[at].measure}"]) for at in own}
        for at, other in enumerate(route.parts):
            if isinstance(other, OfDimensions):
                parts[at] = self._of_dimensions(other, cells, rows, groups, values[at])
        return [parts[at] for at in range(len(route.parts))]

    def _of_dimensions(
        self, part: OfDimensions, cells: OpenCells, rows: Array, groups: Array, values: pa.Array
    ) -> pa.Array:
        given = {"id": pa.array(groups), "value": values}
        if part.weight is not None:
            counts = cells.regrouped(np.arange(cells.count, dtype=np.int32), cells.count, [part.weight])
            given["n"] = arrays.contiguous(counts[f"m{part.weight}"]).take(rows)
        call = part.call.replace("{value}", "value")
        sql = f"SELECT CAST({call} AS {part.type}) FROM given GROUP BY id ORDER BY id"
        columns = [Column(name=name, type=duck.sql_type(each.type)) for name, each in given.items()]
        found = Rows(sql, {"given": duck.Relation(pa.table(given), columns)})
        return arrays.contiguous(self.statements.run(found)[0])


def typed(values: pa.Array, kind: str) -> pa.Array:
    return arrays.plain(conform(values, Column(name="", type=kind)))


def _with_one_zero(values: pa.Array) -> pa.Array:
    return pc.add(values, pa.scalar(0, values.type))
