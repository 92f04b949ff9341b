"""The scope of an API key: the cubes that it may read, and the rows of theirs that count."""

from collections.abc import Mapping

from pydantic import Field

from cubemill.engine.cubes.request import Filter
from cubemill.engine.cubes.shape import Cube
from cubemill.engine.cubes.where import bind_where
from cubemill.engine.errors import CubemillError, InvalidRequest
from cubemill.engine.query.conditions import Condition, CubeScan
from cubemill.engine.query.model import Cuboid
from cubemill.engine.record import Record

MAX_CUBES = 1000


class OutOfScope(CubemillError):
    """The caller's key does not reach what was asked for."""


class Scope(Record):
    """Each of these cubes answers as if it held only the rows that pass `where`."""

    cubes: list[str] = Field(min_length=1, max_length=MAX_CUBES, description="By name.")
    where: dict[str, Filter] = Field(
        default={}, description="As in a slice. Each of the cubes must have all of these dimensions."
    )

    def check_cube(self, name: str) -> None:
        """Call this before looking the cube up, so that the error does not tell which cubes exist."""
        if name not in self.cubes:
            raise OutOfScope(f"The API key's scope has no cube {name!r}. It has {', '.join(self.cubes)}.")

    def conditions(self, name: str, cube: Cube) -> dict[int, Condition]:
        """By the dimension's position, for the version that is read. Give them to its `CubeReader`.

        A relative range counts from today, whatever day the request names.
        """
        self.check_cube(name)
        try:
            return bind_where(self.where, None, cube)
        except InvalidRequest as error:
            raise OutOfScope(
                f"The API key's scope no longer fits cube {name!r}, so it reads none of it. scope.{error}"
            ) from None


def within(scope: Mapping[int, Condition], conditions: Mapping[int, Condition]) -> dict[int, Condition]:
    """The conditions that a row passes only if it passes both sets."""
    narrowed = {i: own.both(scope[i]) if i in scope else own for i, own in conditions.items()}
    return {**scope, **narrowed}


def pinned_by(scope: Mapping[int, Condition], cuboid: Cuboid) -> Cuboid:
    """With the dimensions that the scope holds to one value. No cell splits, and a stored one may match."""
    return tuple(sorted({*cuboid, *(i for i, held in scope.items() if held.only)}))


def scan_within(scope: Mapping[int, Condition], scan: CubeScan) -> CubeScan:
    cuboids = tuple(dict.fromkeys(pinned_by(scope, cuboid) for cuboid in scan.cuboids))
    return scan.model_copy(update={"cuboids": cuboids, "conditions": within(scope, scan.conditions)})
