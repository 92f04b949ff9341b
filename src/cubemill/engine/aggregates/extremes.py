"""min and max of any ordered type, and bool_and and bool_or, which are the same thing for booleans."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from cubemill.engine.aggregates.contract import Aggregate, State
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array

_LARGEST = {"min": False, "max": True, "bool_and": False, "bool_or": True}


def define(function: str, types: Sequence[pa.DataType]) -> Aggregate | None:
    if function not in _LARGEST or len(types) != 1:
        return None
    return Aggregate((State(Extreme(_LARGEST[function])),))


@dataclass(frozen=True)
class Extreme:
    largest: bool

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        values = arguments[0]
        return ordinals.canonical(values) if pa.types.is_floating(values.type) else values

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        rows = folds.extreme_rows(ordinals.ranks(state), arrays.validity(state), ids, groups, self.largest)
        return arrays.take(state, rows)
