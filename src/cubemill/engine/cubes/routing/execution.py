"""Compute the rows of a routed query."""

import re
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.cubes.reader import CubeReader, TooManyCells
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.routing.cells import BlockCells, typed
from cubemill.engine.cubes.routing.first_rows import first_cells, first_rows
from cubemill.engine.cubes.routing.model import CELLS, BlockRoute, Refusal
from cubemill.engine.cubes.routing.outer_blocks import over_cells, whole_statement
from cubemill.engine.cubes.routing.router import InputRoute, Route
from cubemill.engine.cubes.routing.sources import Snapshot
from cubemill.engine.cubes.routing.statements import Rows, Statements
from cubemill.engine.errors import DamagedObject, DataError, MissingObject, OutOfMemory
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import CubeScan
from cubemill.engine.query.model import GROUPING_ID, Block, Input, grouping_id
from cubemill.engine.query.parsing import syntax, tree
from cubemill.engine.query.parsing.tree import Node
from cubemill.engine.storage.store import Store

CANNOT_ROUTE = (Refusal, DataError, TooManyCells, DamagedObject, MissingObject)
"""After these, the tables may still give the answer, or else the error that is the query's own."""

_Inputs = Mapping[str, tuple[Rows, Sequence[str]]]


@dataclass(frozen=True)
class Read:
    """One scan that answered a part of the query."""

    route: BlockRoute
    scan: CubeScan
    source: Source
    seconds: float


@dataclass
class Execution:
    route: Route
    readers: Mapping[str, CubeReader]
    """By cube."""
    statements: Statements
    store: Store
    snapshot: Snapshot
    checkpoint: Callable[[], None] = lambda: None
    reads: list[Read] = field(default_factory=list)

    def rows(self) -> pa.Table:
        """Raises `Refusal` or `OutOfMemory` if the cubes' data turns out not to allow this route."""
        query, done = self.route.query, dict[str, tuple[Rows, Sequence[str]]]()
        readers = Counter(each.block for block in query.blocks for each in block.inputs)
        for block in query.blocks:
            rows = self._block(block, done)
            if readers[block.name] > 1:
                rows = self.statements.rows_of(self.statements.run(rows).columns, block.columns)
            done[block.name] = rows, [each.name for each in block.columns]
        found = self.statements.run(rows)
        columns = zip(found.columns, query.columns, strict=True)
        values = [typed(arrays.contiguous(each), column.type) for each, column in columns]
        return pa.table(values, [each.name for each in query.columns])

    def _block(self, block: Block, done: _Inputs) -> Rows:
        inputs = {each.name: done[each.block] for each in block.inputs if each.block}
        if block.name in self.route.blocks:
            return self._routed(self.route.blocks[block.name], inputs)
        for source in (each for each in block.inputs if each.table):
            rows = self._input(source, self.route.inputs[block.name, source.name])
            inputs[source.name] = rows, [each.name for each in source.columns]
        return self.statements.over(whole_statement(block), inputs)

    def _input(self, source: Input, route: InputRoute) -> Rows:
        columns = source.columns or (Column(name="present", type="BOOLEAN"),)
        if route.limit == 0:
            return self.statements.rows_of([typed(pa.nulls(0), each.type) for each in columns], columns)
        if route.cells is None:
            table = self.snapshot(str(source.table))
            found = first_rows(table, source.columns, route.limit or 0, self.store, self.statements.memory)
            return self.statements.rows_of(found.columns or [pa.nulls(len(found), pa.bool_())], columns)
        if route.limit and (narrowed := first_cells(self.readers[route.cells.name], route.limit)):
            found = self.statements.run(self._routed(replace(route.cells, conditions=narrowed), {}))
            # A scope or HAVING may have left too few.
            if len(found) >= route.limit:
                return self.statements.rows_of(found.columns, columns)
        return self._routed(route.cells, {})

    def _routed(self, route: BlockRoute, earlier: _Inputs) -> Rows:
        block, columns = route.block, self._cells(route, earlier)
        labels = _labels(route)
        cell = {f"d{at}": sql for at, sql in enumerate(labels)} | {GROUPING_ID: GROUPING_ID}
        for at, (sql, measure) in enumerate(zip(route.measures, block.measures, strict=True)):
            is_bare = re.fullmatch("p[0-9]+", sql) and route.parts[int(sql[1:])].type == measure.type
            cell[f"m{at}"] = sql if is_bare else f"CAST({sql} AS {measure.type})"
        shown = [cell.get(each.sql, "") for each in block.outputs]
        if not block.having and not route.having and all(each in columns for each in shown):
            return self.statements.rows_of([columns[each][0] for each in shown], block.columns)
        given = self.statements.rows_of(
            [values for values, _ in columns.values()],
            [Column(name=name, type=kind) for name, (_, kind) in columns.items()],
        )
        items = ", ".join(f"{sql} AS {name}" for name, sql in cell.items())
        cells = f"SELECT {items} FROM ({given.sql}) AS {CELLS}"
        return Rows(over_cells(block, f"{cells} WHERE {route.having or 'true'}"), given.relations)

    def _cells(self, route: BlockRoute, earlier: _Inputs) -> dict[str, tuple[pa.ChunkedArray, str]]:
        """All the grouping sets' keys `k0`..., parts `p0`... and grouping ids, each with its type."""
        block, started = route.block, time.perf_counter()

        def note(scan: CubeScan, source: Source) -> None:
            nonlocal started
            self.reads.append(Read(route, scan, source, time.perf_counter() - started))
            started = time.perf_counter()

        reader = replace(self.readers[route.name], cube=route.cube, uses_cuboids=route.uses_cuboids)
        cells, found, size = BlockCells(route, reader, self.statements, earlier, note), {}, 0
        for kept in dict.fromkeys(block.cuboids):
            self.checkpoint()
            self.statements.check()
            own = found[kept] = cells.read(kept)
            size += block.cuboids.count(kept) * sum(each.nbytes for each in (*own.keys.values(), *own.parts))
            if size > self.statements.memory:
                raise OutOfMemory(f"its cells take over {self.statements.memory:,} bytes")
        sets, columns = [(kept, found[kept]) for kept in block.cuboids], {}
        for at, key in enumerate(block.dimensions):
            kind = key.type
            if route.is_plain and route.relabelled:
                kind = route.cube.grouping.dimensions[route.relabelled[at]].type
            chunks = [typed(own.keys[at] if at in kept else pa.nulls(own.count), kind) for kept, own in sets]
            columns[f"k{at}"] = pa.chunked_array(chunks), kind
        for at, part in enumerate(route.parts):
            columns[f"p{at}"] = pa.chunked_array([own.parts[at] for _, own in sets]), part.type
        kind, count = duck.arrow_type("BIGINT"), len(block.dimensions)
        ids = [pa.repeat(pa.scalar(grouping_id(kept, count), kind), own.count) for kept, own in sets]
        return columns | {GROUPING_ID: (pa.chunked_array(ids), "BIGINT")}


def needs_rows(*_: object) -> pa.Table:
    """For a reader that must not fall back on the tables."""
    raise Refusal("neither its index nor a stored cuboid holds these cells")


def cause_of(error: Exception) -> str:
    """One of `CANNOT_ROUTE`, as a clause."""
    return str(error).partition("\n")[0].rstrip(".")


def _labels(route: BlockRoute) -> list[str]:
    """Each key as SQL over the cells. That of a plain route has yet to be computed from its dimension."""
    labels = [f"k{at}" for at in range(len(route.keys))]
    computed = [at for at, key in enumerate(route.keys) if route.is_plain and not tree.reference(key)]

    def over(at: int) -> Node:
        return tree.rewrite(
            route.keys[at], lambda node: tree.column(labels[at]) if tree.reference(node) else None
        )

    for at, sql in zip(computed, syntax.render(list(map(over, computed))), strict=True):
        labels[at] = sql
    return labels
