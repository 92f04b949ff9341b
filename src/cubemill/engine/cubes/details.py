"""How to show a cube's levels and measures."""

from collections.abc import Mapping
from functools import lru_cache

from cubemill.engine.cubes.shape import Cube
from cubemill.engine.query.model import Measure
from cubemill.engine.query.semantics import Detail, Kind


@lru_cache(maxsize=256)
def cube_details(cube: Cube) -> Mapping[str, Detail]:
    """What the spec says of each name. Of a cube in SQL, only the kinds are known."""
    details = {name: Detail(kind="dimension") for name in cube.dimensions}
    details |= {name: Detail(kind="aggregate") for name in cube.measures}
    details |= dict(cube.semantics.details)
    return {
        name: detail.model_copy(update={"kind": _kind(name, cube)}) if detail.kind == "aggregate" else detail
        for name, detail in details.items()
    }


def _kind(name: str, cube: Cube) -> Kind:
    read = cube.aggregates[name]
    if len(read) != 1 or cube.measures[name].sql != f"m{min(read)}":
        return "formula"
    measure = cube.grouping.measures[min(read)]
    if not isinstance(measure, Measure):
        return "per"
    return "distinct_count" if measure.function == "count" and measure.distinct else "aggregate"
