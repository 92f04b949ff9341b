"""Choose the cuboids that a spec asks for."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from cubemill.engine.errors import InvalidRequest
from cubemill.engine.query.model import MAX_CUBOIDS, Cuboid
from cubemill.engine.query.parsing.faults import unknown
from cubemill.engine.query.spec.model import Spec

Hierarchy = Mapping[str, int]
"""A dimension's levels, from coarse to fine, each with its position among all levels."""
_Choices = Sequence[Cuboid]
"""The ways to keep one dimension, or one joint group of them."""


def spec_cuboids(spec: Spec, dimensions: Mapping[str, Hierarchy]) -> list[Cuboid]:
    """A cuboid that keeps a level keeps the coarser levels of that dimension too."""
    shrunk = bool(spec.max_dimensions is not None or spec.mandatory or spec.joint)
    if (spec.kind == "rollup") + (spec.grouping_sets is not None) + shrunk > 1:
        raise InvalidRequest(
            'Give only one of these: "kind": "rollup"; grouping_sets; '
            "or any of max_dimensions, mandatory and joint."
        )
    if spec.kind == "rollup":
        return [tuple(range(depth)) for depth in range(sum(map(len, dimensions.values())), -1, -1)]
    if spec.grouping_sets is not None:
        field, found = "grouping_sets", _listed(spec.grouping_sets, dimensions)
    else:
        field, found = "dimensions", _combinations(*_choices(spec, dimensions), spec.max_dimensions)
    cuboids = list(itertools.islice(found, MAX_CUBOIDS + 1))
    if len(cuboids) > MAX_CUBOIDS:
        raise InvalidRequest(
            f"{field}: These make over {MAX_CUBOIDS:,} cuboids. "
            "Choose fewer with max_dimensions, mandatory, joint or grouping_sets."
        )
    return list(dict.fromkeys(cuboids))


def _choices(spec: Spec, dimensions: Mapping[str, Hierarchy]) -> tuple[list[_Choices], list[_Choices]]:
    """Give the choices that every cuboid makes, and those that it may leave out. The finest is first."""
    free = {
        name: [tuple(levels.values())[:depth] for depth in range(len(levels), 0, -1)]
        for name, levels in dimensions.items()
    }

    def take(field: str, dimension: str) -> list[Cuboid]:
        if dimension not in dimensions:
            raise InvalidRequest(f"{field}: {unknown('dimension', dimension, dimensions)}")
        if dimension not in free:
            raise InvalidRequest(f'{field}: "{dimension}" is already mandatory or joint.')
        return free.pop(dimension)

    always: list[_Choices] = []
    for name in spec.mandatory:
        dimension, least = _kept_by(name, dimensions, "mandatory")
        always.append([kept for kept in take("mandatory", dimension) if len(kept) >= len(least)])
    joint = [
        [tuple(level for name in names for level in take(f"joint[{position}]", name)[0])]
        for position, names in enumerate(spec.joint)
    ]
    return always, [*joint, *free.values()]


def _combinations(
    always: Sequence[_Choices], optional: Sequence[_Choices], limit: int | None
) -> Iterator[Cuboid]:
    most = len(optional) if limit is None else min(limit, len(optional))
    for count in range(most, -1, -1):
        for kept in itertools.combinations(optional, count):
            for parts in itertools.product(*always, *kept):
                yield tuple(sorted(itertools.chain(*parts)))


def _listed(sets: Sequence[Sequence[str]], dimensions: Mapping[str, Hierarchy]) -> Iterator[Cuboid]:
    for position, names in enumerate(sets):
        parts = (_kept_by(name, dimensions, f"grouping_sets[{position}]")[1] for name in names)
        yield tuple(sorted(set(itertools.chain(*parts))))


def _kept_by(name: str, dimensions: Mapping[str, Hierarchy], field: str) -> tuple[str, Cuboid]:
    """Give the dimension, and its levels down to the one named. A dimension's name stands for its finest."""
    for dimension, levels in dimensions.items():
        if name in levels:
            return dimension, tuple(position for position in levels.values() if position <= levels[name])
    if name in dimensions:
        return name, tuple(dimensions[name].values())
    known = itertools.chain(dimensions, *dimensions.values())
    raise InvalidRequest(f"{field}: {unknown('dimension or level', name, known)}")
