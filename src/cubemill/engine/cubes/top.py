"""A slice's `top`, checked against the slice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cubemill.engine.cubes.filters import condition
from cubemill.engine.cubes.names import known_names
from cubemill.engine.cubes.request import Top
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.conditions import Condition


@dataclass(frozen=True)
class BoundTop:
    count: int
    measure: str
    descending: bool
    conditions: Mapping[int, Condition]
    """By dimension: they pick the cell that ranks each value. With none, its total does."""
    share: bool


def bind_top(
    top: Top, cube: Cube, by: tuple[int, ...], subsets: Sequence[tuple[int, ...]], measures: Sequence[str]
) -> BoundTop:
    if not by:
        raise InvalidRequest("top: This needs a dimension in `by`, whose values it ranks.")
    if by[:1] not in subsets:
        raise InvalidRequest('top: This ranks the totals of the first of `by`. Add "totals": "rollup".')
    (measure,) = known_names("top", "measure in this slice called", [top.measure], measures)
    others = [cube.dimensions[i] for i in by[1:]]
    names = known_names("top.where", "later dimension in `by` called", list(top.where), others)
    conditions = {}
    for name, value in zip(names, top.where.values(), strict=True):
        position = cube.dimensions.index(name)
        dimension = Column(name=name, type=cube.grouping.dimensions[position].type)
        try:
            conditions[position] = condition(dimension, value)
        except InvalidRequest as refusal:
            raise InvalidRequest(f"top.{refusal}") from None
    ranked = tuple(i for i in by if i == by[0] or i in conditions)
    if ranked not in subsets:
        listed = ", ".join(cube.dimensions[i] for i in ranked)
        raise InvalidRequest(f"top.where: This ranks the subtotals by {listed}. Add them to `totals`.")
    if top.share and not conditions:
        raise InvalidRequest("top.share: This needs `top.where`, since a total is all of itself.")
    return BoundTop(top.count, measure, top.descending, conditions, top.share)
