"""Match the finest cells of the two sides, and number each dimension's values."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.explain.formula import Formula, Weights
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.explaining.causes import Sides
from cubemill.engine.kernels.compiler import Array


class MatchedCells:
    def __init__(
        self, sides: Sequence[pa.Table], dimensions: Sequence[int], formula: Formula, *, keep_all: bool
    ) -> None:
        """Unless `keep_all`, a dimension is left out if it has no value on both sides."""
        self._sides, split = sides, sides[0].num_rows
        self.dimensions: list[int] = []
        self.values: list[pa.Array] = []
        """Each dimension's, by their codes."""
        codes, keys, distinct = [], np.zeros(split + sides[1].num_rows, np.int64), 1
        for dimension in dimensions:
            values, own = _encoded(
                arrays.concat([each for side in sides for each in side[f"d{dimension}"].chunks])
            )
            before, after = (np.bincount(part, minlength=len(values)) > 0 for part in np.split(own, [split]))
            if keep_all or (before & after).any():
                if distinct * len(values) >= 1 << 62:
                    distinct, keys = _renumbered(keys)
                keys, distinct = keys * len(values) + own, distinct * len(values)
                self.dimensions.append(dimension)
                self.values.append(values)
                codes.append(own)
        self.count, cells = _renumbered(keys)
        self._cells = np.split(cells, [split])
        """For each side, the matched cell of each of its own."""
        self.numerators = self._sums(formula.numerator)
        self.denominators = self._sums(formula.denominator) if formula.denominator else None
        sizes = np.abs(self.denominators or self.numerators).sum(axis=0)
        some_row = np.empty(self.count, np.int64)
        some_row[cells] = np.arange(len(cells))
        self.codes = [self._largest_first(at, own[some_row], sizes) for at, own in enumerate(codes)]

    def rows_in(self, cells: Array) -> list[pa.Table]:
        """Each side's own cells among these."""
        is_inside = np.zeros(self.count, np.bool_)
        is_inside[cells] = True
        return [
            side.select([name for name in side.column_names if name.startswith("m")]).filter(is_inside[own])
            for side, own in zip(self._sides, self._cells, strict=True)
        ]

    def _sums(self, weights: Weights) -> Sides:
        sums = []
        for side, cells in zip(self._sides, self._cells, strict=True):
            floats = (side[f"m{at}"].cast(pa.float64(), safe=False).fill_null(0).to_numpy() for at in weights)
            sums.append(np.bincount(cells, sum(map(np.multiply, floats, weights.values())), self.count))
            if not np.isfinite(sums[-1]).all():
                raise InvalidRequest(
                    "measure: It is NaN or infinite in some cells. Leave those out with `where`."
                )
        return sums[0], sums[1]

    def _largest_first(self, at: int, codes: Array, sizes: Array) -> Array:
        order = np.argsort(-np.bincount(codes, sizes), kind="stable")
        self.values[at] = self.values[at].take(order)
        return np.argsort(order).astype(np.min_scalar_type(len(order)))[codes]


def _encoded(values: pa.Array) -> tuple[pa.Array, Array]:
    if pa.types.is_null(values.type):
        return pa.nulls(1), np.zeros(len(values), np.int32)
    coded = arrays.plain(values).dictionary_encode(null_encoding="encode")
    return coded.dictionary, coded.indices.to_numpy()


def _renumbered(keys: Array) -> tuple[int, Array]:
    distinct, codes = _encoded(pa.array(keys))
    return len(distinct), codes.astype(np.int64)
