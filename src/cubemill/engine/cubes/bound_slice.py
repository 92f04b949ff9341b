"""A slice request, checked against its cube and put in the grouping's terms."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cubemill.engine.cubes.defined import with_defined
from cubemill.engine.cubes.filters import measure_condition
from cubemill.engine.cubes.names import known_names
from cubemill.engine.cubes.request import Order, SliceRequest, Totals
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.top import BoundTop, bind_top
from cubemill.engine.cubes.where import bind_where
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Cuboid

MAX_CUBED = 6
"""Dimensions under `"totals": "cube"`. Each subset of them is a cuboid to read."""


@dataclass(frozen=True)
class BoundSlice:
    cube: Cube
    """With the measures that the slice defines."""
    by: tuple[int, ...]
    conditions: Mapping[int, Condition]
    measures: tuple[str, ...]
    aggregates: tuple[int, ...]
    """The grouping's measures that those, and `having`, read."""
    terms: tuple[int, ...]
    """Likewise, of the cube's semantics."""
    having: str | None
    """Over one cell: the cube's HAVING, and the slice's ranges of measures."""
    fill: bool
    subsets: tuple[tuple[int, ...], ...]
    """The subsets of `by` to give rows for: all of it, then any totals."""
    has_totals: bool
    order: tuple[Order, ...]
    top: BoundTop | None

    @property
    def scan(self) -> CubeScan:
        cuboids = tuple(dict.fromkeys(map(self.cuboid, self.subsets)))
        return CubeScan(cuboids=cuboids, conditions=dict(self.conditions), measures=self.aggregates)

    def cuboid(self, subset: Sequence[int]) -> Cuboid:
        """Keep any dimension that is held to one value: no aggregate changes, and a stored cell may match."""
        pinned = (position for position, held in self.conditions.items() if held.only)
        return tuple(sorted({*subset, *pinned}))


def bind_slice(request: SliceRequest, cube: Cube) -> BoundSlice:
    cube = with_defined(cube, request.define)
    if request.fill and not cube.semantics.time:
        raise InvalidRequest('fill: This needs a "time" in the cube\'s spec.')
    by_names = known_names("by", "dimension", request.by, cube.dimensions)
    wanted = list(cube.measures) if request.measures is None else request.measures
    measures = known_names("measures", "measure", wanted, list(cube.measures))
    if not by_names and not measures:
        raise InvalidRequest("A slice needs at least one dimension in `by` or one measure.")
    conditions = bind_where(request.where, request.as_of, cube)
    keys = [Order(name=key) if isinstance(key, str) else key for key in request.order]
    sorted_by = known_names(
        "order", "column in this slice called", [key.name for key in keys], by_names + measures
    )
    by = tuple(map(cube.dimensions.index, by_names))
    subsets = [tuple(map(cube.dimensions.index, names)) for names in _subsets(by_names, request.totals)]
    tested = known_names("having", "measure", list(request.having), list(cube.measures))
    tests = [f"({cube.grouping.having})"] if cube.grouping.having else []
    for name, bounds in zip(tested, request.having.values(), strict=True):
        output = cube.measures[name]
        tests.append(measure_condition(Column(name=name, type=output.type), bounds).sql(output.sql))
    read = (*measures, *tested)
    return BoundSlice(
        cube=cube,
        by=by,
        conditions=conditions,
        measures=measures,
        aggregates=tuple(sorted(cube.aggregates[None].union(*(cube.aggregates[name] for name in read)))),
        terms=tuple(sorted({term for name in read for term in cube.terms.get(name, ())})),
        having=" AND ".join(tests) or None,
        fill=request.fill,
        subsets=tuple(dict.fromkeys(subsets)),
        has_totals=request.totals is not None,
        order=tuple(
            Order(name=name, descending=key.descending) for name, key in zip(sorted_by, keys, strict=True)
        ),
        top=bind_top(request.top, cube, by, subsets, measures) if request.top else None,
    )


def _subsets(by: tuple[str, ...], totals: Totals | None) -> list[tuple[str, ...]]:
    match totals:
        case list():
            listed = (known_names("totals", "dimension in `by` called", names, by) for names in totals)
            return [by, *(tuple(name for name in by if name in subset) for subset in listed)]
        case "grand":
            return [by, ()]
        case "rollup":
            return [by[:depth] for depth in range(len(by), -1, -1)]
        case "cube" if len(by) > MAX_CUBED:
            raise InvalidRequest(
                f'totals: "cube" takes at most {MAX_CUBED} dimensions in `by`. Use "rollup".'
            )
        case "cube":
            return [kept for count in range(len(by), -1, -1) for kept in itertools.combinations(by, count)]
    return [by]
