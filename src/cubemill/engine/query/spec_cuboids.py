"""Choose the cuboids that a spec asks for."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.faults import unknown
from cubemill.engine.query.model import MAX_CUBOIDS, Cuboid
from cubemill.engine.query.spec import Spec

Hierarchy = Mapping[str, int]
"""A dimension's levels, from coarse to fine, each with its position among all levels."""


def spec_cuboids(spec: Spec, dimensions: Mapping[str, Hierarchy]) -> list[Cuboid]:
    """A cuboid that keeps a level keeps the coarser levels of that dimension too."""
    choices = [spec.kind == "rollup", spec.grouping_sets is not None, spec.max_dimensions is not None]
    if sum(choices) > 1:
        raise InvalidRequest('Give only one of "kind": "rollup", grouping_sets and max_dimensions.')
    hierarchies = [tuple(levels.values()) for levels in dimensions.values()]
    if spec.kind == "rollup":
        return [tuple(range(depth)) for depth in range(sum(map(len, hierarchies)), -1, -1)]
    if spec.grouping_sets is not None:
        field, found = "grouping_sets", _listed(spec.grouping_sets, dimensions)
    else:
        limit = len(hierarchies) if spec.max_dimensions is None else spec.max_dimensions
        field, found = "dimensions", _combinations(hierarchies, limit)
    cuboids = list(itertools.islice(found, MAX_CUBOIDS + 1))
    if len(cuboids) > MAX_CUBOIDS:
        raise InvalidRequest(
            f"{field}: These make over {MAX_CUBOIDS:,} cuboids. "
            "Choose fewer with max_dimensions or grouping_sets."
        )
    return list(dict.fromkeys(cuboids))


def _combinations(hierarchies: Sequence[Cuboid], limit: int) -> Iterator[Cuboid]:
    for count in range(min(limit, len(hierarchies)), -1, -1):
        for kept in itertools.combinations(hierarchies, count):
            for depths in itertools.product(*(range(len(levels), 0, -1) for levels in kept)):
                yield tuple(
                    level for levels, depth in zip(kept, depths, strict=True) for level in levels[:depth]
                )


def _listed(sets: Sequence[Sequence[str]], dimensions: Mapping[str, Hierarchy]) -> Iterator[Cuboid]:
    keeps = {name: list(levels.values()) for name, levels in dimensions.items()}
    for levels in dimensions.values():
        keeps |= {name: list(levels.values())[: depth + 1] for depth, name in enumerate(levels)}
    for position, names in enumerate(sets):
        for name in names:
            if name not in keeps:
                raise InvalidRequest(
                    f"grouping_sets[{position}]: {unknown('dimension or level', name, keeps)}"
                )
        yield tuple(sorted({level for name in names for level in keeps[name]}))
