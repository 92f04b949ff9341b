"""Answer an explanation from one version of a cube."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.cubes.answer import PagedAnswer
from cubemill.engine.cubes.defined import with_defined
from cubemill.engine.cubes.empty_cells import or_empty
from cubemill.engine.cubes.explain.cells import MatchedCells
from cubemill.engine.cubes.explain.formula import formula_of
from cubemill.engine.cubes.explain.request import ExplainRequest
from cubemill.engine.cubes.names import known_names
from cubemill.engine.cubes.reader import CubeReader, costliest
from cubemill.engine.cubes.request import Source
from cubemill.engine.cubes.scope import within
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.time.calendar import today
from cubemill.engine.cubes.where import bind_where
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.explaining.causes import Cause, causes_of_ratio, causes_of_sum
from cubemill.engine.explaining.lattice import Lattice
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition, CubeScan

MAX_CUBOIDS = 5000
MAX_CELLS_HERE = 4_000_000
"""A larger index is scanned as a slice's would be: by workers, and within the limit on a slice's cells."""
FIGURES = 4
"""The first columns: before, after, excess, and the positions of the dimensions that the row fixes."""
_EXCESS_DIGITS = 10
"""The fit is no more precise than this."""
_LEAST_SEARCHED = 12
"""Causes to look for, whatever `top` says, so that `top` changes no figure."""


class ExplanationOfVersion(PagedAnswer):
    """Its first row is the whole, which lists the dimensions that were searched. Each other is a segment."""

    is_slow = True

    def __init__(
        self, request: ExplainRequest, cube: Cube, version: str, scope: Mapping[int, Condition]
    ) -> None:
        if cube.semantics.time:
            request = request.model_copy(update={"as_of": request.as_of or today(cube.semantics.time.zone)})
        cube = with_defined(cube, request.define)
        (self._measure,) = known_names("measure", "measure", [request.measure], list(cube.measures))
        self._request, self._formula = request, formula_of(cube, self._measure)
        both, *sides = (_conditions(request, field, cube) for field in ("where", "before", "after"))
        self._sides = [within(both, side) for side in sides]
        self._dimensions = _searched(request, cube, {*sides[0], *sides[1]})
        super().__init__(cube, version, scope, f"explain {request.model_dump_json()}", 1 + request.top, None)

    @property
    def scan(self) -> CubeScan:
        return self._scan(self._sides[1])

    @property
    def columns(self) -> tuple[Column, ...]:
        cube, kind = self._cube, self._cube.measures[self._measure].type
        figures = {"before": kind, "after": kind, "excess": "DOUBLE", "fixed": "INTEGER[]"}
        return (
            *(Column(name=name, type=own) for name, own in figures.items()),
            *(
                Column(name=cube.dimensions[at], type=cube.grouping.dimensions[at].type)
                for at in self._dimensions
            ),
        )

    def _scan(self, conditions: Mapping[int, Condition]) -> CubeScan:
        return CubeScan(
            cuboids=(self._dimensions,), conditions=dict(conditions), measures=self._formula.aggregates
        )

    def _compute(self, reader: CubeReader) -> tuple[pa.Table, Source]:
        index = reader.manifest.usable_index
        if index and sum(segment.cells for segment in index.segments) <= MAX_CELLS_HERE:
            reader = replace(reader, run_on_index=None, most_cells=MAX_CELLS_HERE)
        read = [reader.read(self._scan(side)) for side in self._sides]
        sides = [cells[self._dimensions] for cells, _ in read]
        for name, side in zip(("before", "after"), sides, strict=True):
            if not side.num_rows:
                raise InvalidRequest(f"{name}: No rows pass these filters, so there is nothing to compare.")
        cells = MatchedCells(
            sides, self._dimensions, self._formula, keep_all=self._request.dimensions is not None
        )
        lattice = Lattice(cells.codes, self._request.max_dimensions)
        least = self._request.threshold or 0
        causes = [each for each in self._causes(cells, lattice) if abs(each.excess) >= least * (1 - 1e-9)]
        parts = [sides, *(cells.rows_in(lattice.cells_of(each.segment)) for each in causes)]
        fixed = [
            {cells.dimensions[at]: cells.values[at][code] for at, code in each.segment} for each in causes
        ]
        columns = [
            *(self._measured([part[side] for part in parts]) for side in (0, 1)),
            pa.array([None, *(float(f"{each.excess:.{_EXCESS_DIGITS}g}") for each in causes)], pa.float64()),
            pa.array(
                [list(map(self._dimensions.index, each)) for each in (cells.dimensions, *fixed)],
                pa.list_(pa.int32()),
            ),
        ]
        for at in self._dimensions:
            kind = duck.arrow_type(self._cube.grouping.dimensions[at].type)
            own = [
                pa.repeat(each[at], 1).cast(kind) if at in each else pa.nulls(1, kind)
                for each in ({}, *fixed)
            ]
            columns.append(pa.concat_arrays(own))
        return pa.table(columns, [f"c{at}" for at in range(len(columns))]), costliest(
            route for _, route in read
        )

    def _causes(self, cells: MatchedCells, lattice: Lattice) -> list[Cause]:
        most = max(_LEAST_SEARCHED, self._request.top)
        if not cells.dimensions:
            return []
        if not cells.denominators:
            return causes_of_sum(lattice, cells.numerators, most)
        if min(side.sum() for side in cells.denominators) <= 0:
            raise InvalidRequest(
                f"measure: The denominator of {self._measure!r} must be above 0 on both sides."
            )
        return causes_of_ratio(lattice, cells.numerators, cells.denominators, most)

    def _measured(self, parts: Sequence[pa.Table]) -> pa.ChunkedArray:
        """The measure over each part's cells, summed in their own types so that decimals stay exact."""
        totals, columns = {}, []
        for at in self._formula.aggregates:
            measure, name = self._cube.grouping.measures[at], f"m{at}"
            sums = pa.array([pc.sum(part[name]) for part in parts]).cast(duck.arrow_type(measure.type))
            totals[name] = or_empty(sums, measure)
            columns.append(Column(name=name, type=measure.type))
        sql = f"SELECT {self._cube.measures[self._measure].sql} FROM totals"
        return duck.run(sql, {"totals": duck.Relation(pa.table(totals), columns)})[0]


def _conditions(request: ExplainRequest, field: str, cube: Cube) -> dict[int, Condition]:
    try:
        return bind_where(getattr(request, field), request.as_of, cube)
    except InvalidRequest as error:
        raise InvalidRequest(field + str(error).removeprefix("where")) from None


def _searched(request: ExplainRequest, cube: Cube, compared: Collection[int]) -> tuple[int, ...]:
    kinds = (duck.arrow_type(each.type) for each in cube.grouping.dimensions)
    filterable = [
        at for at, kind in enumerate(kinds) if not pa.types.is_nested(kind) and not pa.types.is_binary(kind)
    ]
    if request.dimensions is None:
        found = [at for at in filterable if not any(_in_one_hierarchy(cube, at, each) for each in compared)]
    else:
        names = [cube.dimensions[at] for at in filterable]
        found = sorted(
            map(cube.dimensions.index, known_names("dimensions", "dimension", request.dimensions, names))
        )
    if not found:
        raise InvalidRequest("dimensions: There is none to search, apart from those in `before` and `after`.")
    if (
        count := sum(math.comb(len(found), 1 + each) for each in range(request.max_dimensions))
    ) > MAX_CUBOIDS:
        raise InvalidRequest(
            f"max_dimensions: {len(found)} dimensions have {count:,} such combinations, and the limit is "
            f"{MAX_CUBOIDS:,}. Lower it, or list fewer `dimensions`."
        )
    return tuple(found)


def _in_one_hierarchy(cube: Cube, first: int, second: int) -> bool:
    """As levels of time, or because one is never kept without the other, as under ROLLUP."""
    times = {*cube.time_levels.values()}
    if first == second or {first, second} & times:
        return first == second or {first, second} <= times
    sizes = [len(cuboid) for cuboid in set(cube.grouping.cuboids)]
    # A spec that is a rollup, or lists its cuboids, also nests dimensions that are no hierarchy.
    if cube.semantics.details and (
        len(set(sizes)) == len(sizes) or max(sizes) < len(cube.dimensions) - len(times)
    ):
        return False
    kept = {(first in cuboid, second in cuboid) for cuboid in cube.grouping.cuboids}
    return (False, False) in kept and (True, True) in kept and len(kept) == 3
