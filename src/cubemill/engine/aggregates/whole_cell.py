"""Accumulators for values that one task computes from all of a cell's rows, such as a median or a mode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array


@dataclass(frozen=True)
class SingleValue:
    """Passes a finished value through a merge: at most one of the merged states is not NULL.

    `label` tells apart the state columns of one argument, such as its two quartiles.
    """

    label: object = None

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        return arguments[0]

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        ties = np.zeros(len(state), np.int64)
        return arrays.take(state, folds.extreme_rows(ties, arrays.validity(state), ids, groups, False))


@dataclass(frozen=True)
class Mode:
    """From each value and its full count in the cell, the mode. A tie goes to the smallest value."""

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        value, count = arguments
        return pa.StructArray.from_arrays([value, count], ["value", "count"], mask=value.is_null())

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        value, count = state.flatten()
        counts = arrays.raw(count.fill_null(0), np.int64)
        most = counts[folds.extreme_rows(counts, arrays.ALL_VALID, ids, groups, True)]
        contenders = (counts == most[ids]) & (counts > 0)
        return arrays.take(state, folds.extreme_rows(ordinals.ranks(value), contenders, ids, groups, False))


def finish_mode(state: pa.Array) -> pa.Array:
    return pc.struct_field(state, "value")
