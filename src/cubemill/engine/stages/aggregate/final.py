"""Final aggregation: finalize the measures of complete cells, apply HAVING, and compute the outputs."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.aggregates import general
from cubemill.engine.aggregates.aggregation_plan import plan_aggregation
from cubemill.engine.aggregates.registry import argument_type
from cubemill.engine.cells import arrays, groups
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.combiner import Combiner
from cubemill.engine.cells.packing import CUBOID
from cubemill.engine.cubes.index.contents import contents_of
from cubemill.engine.metadata.results import SERVED
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.model import GROUPING_ID, Cuboid, Grouping, Selection, grouping_id
from cubemill.engine.stages.attempt import is_bare, stored_name
from cubemill.engine.storage.parquet import batch_of, conform, declared_type

Sink = Callable[[Mapping[str, pa.Array], Collection[int]], None]
"""Takes columns under their stored names, and for a cube the grouping ids among them."""

_SMALL_BATCH = 1 << 14
_ROW_GROUP = 1 << 18
_CUBE_ROW_GROUP = 1 << 16


class FinalAggregation:
    def __init__(
        self, grouping: Grouping, sink: Sink, *, cube: bool, memory: int, top: Selection | None
    ) -> None:
        self._grouping, self._sink, self._cube, self._memory, self._top = grouping, sink, cube, memory, top
        self._aggregation = plan_aggregation(grouping)
        copies = Counter(grouping.cuboids)
        self._copies = np.array([0, *copies.values()])
        self._ids = np.array([0, *(grouping_id(cuboid, len(grouping.dimensions)) for cuboid in copies)])
        self._small = Combiner([CUBOID, *range(len(grouping.dimensions))], None, 1 << 20, self._write_all)
        self.cuboid_cells: Counter[int] = Counter()
        self.cells = 0

    def add(self, cells: Cells) -> None:
        """Take cells that have a CUBOID field and the states of every aggregate class."""
        self.cells += len(cells)
        if len(cells) < _SMALL_BATCH:
            self._small.add(cells)
        else:
            self._write_all(cells)

    def empty_total(self) -> Cells:
        """The grand total of no rows, which SQL gives a row all the same."""
        states = [pa.nulls(1) for _ in self._aggregation.state_columns]
        for aggregate_class in self._aggregation.classes:
            if aggregate_class.kind == "general":
                nothing = {
                    column.arguments[0]: pa.nulls(0, argument_type(column.arguments[0]))
                    for column in aggregate_class.partial_states
                }
                for position, value in zip(
                    aggregate_class.state_positions,
                    general.compute(aggregate_class.measures, nothing, None, self._memory),
                    strict=True,
                ):
                    states[position] = value
        labels = cuboid_labels(self._grouping)
        return Cells.of({}, states, 1).labelled(CUBOID, labels[()], len(labels))

    def close(self) -> None:
        self._small.flush()

    def _write_all(self, cells: Cells) -> None:
        # A slice reads whole row groups, so a cube's are smaller.
        pieces = -(-len(cells) // (_CUBE_ROW_GROUP if self._cube else _ROW_GROUP))
        if self._cube and pieces > 1:
            cells = self._clustered(cells)
        bounds = np.linspace(0, len(cells), pieces + 1).astype(int)
        for start, stop in pairwise(bounds):
            piece = cells.slice(start, stop).pruned()
            self._write(piece, first_copy=True)
            for copy in range(1, self._copies.max()):
                self._write(piece.where(self._copies[piece.codes(CUBOID)] > copy), first_copy=False)

    def _clustered(self, cells: Cells) -> Cells:
        """By cuboid, and then by time or else the first dimension, so that a filter needs few row groups."""
        order = contents_of(self._grouping).sort_order
        if leading := [each for each in order if each in cells.packing.fields]:
            cells = groups.sorted_by_value(cells, leading[0])
        labels = cells.codes(CUBOID)
        return (
            cells
            if labels.min() == labels.max()
            else cells.take(np.argsort(labels, kind="stable").astype(np.int32))
        )

    def _write(self, cells: Cells, *, first_copy: bool) -> None:
        grouping, count = self._grouping, len(cells)
        values = {f"d{index}": self._dimension(cells, index) for index in range(len(grouping.dimensions))}
        for index, finalizer in enumerate(self._aggregation.finalizers):
            values[f"m{index}"] = finalizer(self._aggregation.state_columns, cells.states)
        computed = [output for output in grouping.outputs if not is_bare(output)]
        if self._cube or computed or grouping.having:
            values[GROUPING_ID] = arrays.from_raw(pa.int64(), self._ids[cells.codes(CUBOID)])

        served, passed = None, values
        if grouping.having:
            served = self._select([grouping.having], values)[0].fill_null(False)
            passed = {name: column.filter(served) for name, column in values.items()}
        # Outputs are computed only where HAVING holds, since it may be what keeps them from failing.
        results = self._select([output.sql for output in computed], passed) if computed else []
        outputs = {output.name: result for output, result in zip(computed, results, strict=True)}
        if not self._cube:
            self._sink(
                self._first({name: (passed | outputs)[name] for name in map(stored_name, grouping.outputs)}),
                (),
            )
            return

        kept = {name: column for name, column in values.items() if not name.startswith("m")}
        kept |= {output.sql: values[output.sql] for output in grouping.outputs if is_bare(output)}
        kept |= {f"s{index}": state for index, state in enumerate(cells.states)}
        if served is not None:
            flags = served.to_numpy(zero_copy_only=False)
            places = np.where(flags, np.cumsum(flags) - 1, -1).astype(np.int32)
            outputs = {name: arrays.take(column, places) for name, column in outputs.items()} | {
                SERVED: served
            }
        sizes = np.bincount(cells.codes(CUBOID)) * first_copy
        found = {int(self._ids[code]): int(sizes[code]) for code in np.flatnonzero(sizes)}
        if not first_copy:
            # The repeats of a repeated grouping set are rows of the result, but not cells.
            kept[GROUPING_ID] = pa.nulls(count, pa.int64())
        self.cuboid_cells.update(found)
        self._sink(kept | outputs, found)

    def _first(self, columns: dict[str, pa.Array]) -> dict[str, pa.Array]:
        """Under an ORDER BY with a LIMIT, the rows that could still be in the result."""
        if self._top is None or len(next(iter(columns.values()))) < _SMALL_BATCH:
            return columns
        outputs = self._grouping.outputs
        rows = pa.table({output.name: columns[stored_name(output)] for output in outputs})
        relation = duck.Relation(rows, self._grouping.columns)
        first = duck.run(str(self._top.top), {self._top.inputs[0].name: relation}, self._memory)
        return {stored_name(output): arrays.contiguous(first[output.name]) for output in outputs}

    def _dimension(self, cells: Cells, index: int) -> pa.Array:
        if index in cells.packing.fields:
            return cells.column(index)
        kind = declared_type(Column(name="", type=self._grouping.dimensions[index].type))
        return pa.nulls(len(cells), pa.dictionary(pa.int32(), kind) if arrays.is_bytes(kind) else kind)

    def _select(self, expressions: Sequence[str], values: Mapping[str, pa.Array]) -> list[pa.Array]:
        sql = f"SELECT {', '.join(expressions)} FROM cells"
        columns = [column for column in cell_columns(self._grouping) if column.name in sql]
        typed = [conform(values[column.name], column) for column in columns]
        rows = batch_of([column.name for column in columns], typed, len(values[GROUPING_ID]))
        results = duck.run(
            sql, {"cells": duck.Relation(pa.Table.from_batches([rows]), columns)}, self._memory
        )
        return [arrays.plain(arrays.contiguous(column)) for column in results.columns]


def cuboid_labels(grouping: Grouping) -> dict[Cuboid, int]:
    """The number that stands for each cuboid in the CUBOID field."""
    return {cuboid: label for label, cuboid in enumerate(dict.fromkeys(grouping.cuboids))}


def cell_columns(grouping: Grouping) -> list[Column]:
    """What an output's SQL may name."""
    return [
        *(Column(name=f"d{index}", type=each.type) for index, each in enumerate(grouping.dimensions)),
        *(Column(name=f"m{index}", type=each.type) for index, each in enumerate(grouping.measures)),
        Column(name=GROUPING_ID, type="BIGINT"),
    ]
