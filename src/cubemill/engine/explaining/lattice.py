"""Sum the finest cells into every segment of up to a few dimensions.

A pass over the cells for each cuboid would be slow. So cuboids are gathered under a few wider ones that are
still small, and each is summed from the dense array of its wider one.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cubemill.engine.kernels.compiler import Array

Segment = tuple[tuple[int, int], ...]
"""Pairs of a dimension and the code of its value, in the dimensions' order."""

SHARED_CELLS = 1 << 16
"""The size of a wider cuboid."""
MOST_CELLS = 1 << 20
"""A cuboid that would be larger is searched only among each dimension's largest values."""
_KEPT_KEY_BYTES = 128 << 20


@dataclass
class _Pass:
    dimensions: tuple[int, ...]
    shape: tuple[int, ...]
    cuboids: list[tuple[int, ...]]
    keys: Array | None = None


class Lattice:
    def __init__(self, codes: Sequence[Array], depth: int) -> None:
        """`codes` has each dimension's value in each cell. They count from 0, the largest value first."""
        self.codes, self.depth = codes, depth
        self._cells = len(codes[0]) if codes else 0
        self.sizes = [int(each.max(initial=0)) + 1 for each in codes]
        self.varying = varying = [at for at, size in enumerate(self.sizes) if size > 1]
        cuboids = [each for count in range(depth, 0, -1) for each in itertools.combinations(varying, count)]
        self._passes = list(self._cover(cuboids, varying))
        self._room = _KEPT_KEY_BYTES
        self.segments = [0] * (depth + 1)
        """How many there are at most, by their number of dimensions."""
        for cuboid in cuboids:
            self.segments[len(cuboid)] += min(self._product(cuboid), self._cells)

    def cells_of(self, segment: Segment) -> Array:
        (first, code), *others = segment
        cells = np.flatnonzero(self.codes[first] == code)
        for dimension, code in others:
            cells = cells[self.codes[dimension][cells] == code]
        return cells

    def sums(self, weights: Sequence[Array]) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Each cuboid, with an array that has an axis for the weights and one for each of its dimensions."""
        for each in self._passes:
            keys, size = self._keys(each).astype(np.intp), math.prod(each.shape)
            dense = np.stack([np.bincount(keys, weight, size) for weight in weights]).reshape(-1, *each.shape)
            # The last place of a dimension that was cut holds all its other values.
            named = {
                at: size - (size < self.sizes[at])
                for at, size in zip(each.dimensions, each.shape, strict=True)
            }
            summed = {each.dimensions: dense}
            for cuboid in each.cuboids:
                yield cuboid, _summed(cuboid, summed)[:, *(slice(named[at]) for at in cuboid)]

    def _cover(self, cuboids: Sequence[tuple[int, ...]], varying: Sequence[int]) -> Iterator[_Pass]:
        left, room = set(cuboids), min(SHARED_CELLS, max(self._cells // 4, 1 << 10))

        def covered(dimensions: Sequence[int]) -> list[tuple[int, ...]]:
            subsets = (itertools.combinations(sorted(dimensions), n) for n in range(self.depth, 0, -1))
            return [each for each in itertools.chain(*subsets) if each in left]

        for cuboid in cuboids:
            if cuboid not in left:
                continue
            if len(cuboid) > 1 and self._product(cuboid) > MOST_CELLS:
                yield _Pass(cuboid, self._cut(cuboid), [cuboid])
                continue
            kept = list(cuboid)
            while fitting := [at for at in varying if at not in kept and self._product([*kept, at]) <= room]:
                kept.append(
                    max(fitting, key=lambda at: len(covered([*kept, at])) / math.log(self.sizes[at] + 1))
                )
            own, dimensions = covered(kept), tuple(sorted(kept))
            left.difference_update(own)
            yield _Pass(dimensions, tuple(self.sizes[at] for at in dimensions), own)

    def _cut(self, cuboid: Sequence[int]) -> tuple[int, ...]:
        shape = [self.sizes[at] for at in cuboid]
        while math.prod(shape) > MOST_CELLS:
            shape[shape.index(max(shape))] = max(shape) * 3 // 4
        return tuple(shape)

    def _keys(self, each: _Pass) -> Array:
        if each.keys is not None:
            return each.keys
        kind = np.min_scalar_type(math.prod(each.shape))
        keys = np.zeros(self._cells, kind)
        for at, size in zip(each.dimensions, each.shape, strict=True):
            codes = self.codes[at] if size == self.sizes[at] else np.minimum(self.codes[at], size - 1)
            keys *= kind.type(size)
            keys += codes.astype(kind, copy=False)
        if keys.nbytes <= self._room:
            self._room, each.keys = self._room - keys.nbytes, keys
        return keys

    def _product(self, dimensions: Sequence[int]) -> int:
        return math.prod(self.sizes[at] for at in dimensions)


def _summed(cuboid: tuple[int, ...], summed: dict[tuple[int, ...], Array]) -> Array:
    """Roll up the smallest array so far that has the cuboid's dimensions, keeping each step for the next."""
    source = min((each for each in summed if set(cuboid) <= set(each)), key=lambda each: summed[each].size)
    for dropped in [at for at in source if at not in cuboid]:
        narrower = tuple(at for at in source if at != dropped)
        summed[narrower] = summed[source].sum(axis=1 + source.index(dropped))
        source = narrower
    return summed[cuboid]
