"""bit_and, bit_or and bit_xor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.contract import Aggregate, State
from cubemill.engine.cells import arrays
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array

_OPERATIONS = {"bit_and": folds.AND, "bit_or": folds.OR, "bit_xor": folds.XOR}


def define(function: str, types: Sequence[pa.DataType]) -> Aggregate | None:
    if function not in _OPERATIONS or not (pa.types.is_integer(types[0]) or pa.types.is_decimal(types[0])):
        return None
    return Aggregate((State(Bits(_OPERATIONS[function])),))


@dataclass(frozen=True)
class Bits:
    operation: int

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        values = arguments[0]
        return values if values.type.byte_width >= 8 else values.cast(pa.int64())

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        valid = arrays.validity(state)
        bits = folds.fold_bits(arrays.limbs(state), valid, ids, groups, self.operation)
        return arrays.from_raw(state.type, bits.astype(np.int64, copy=False), folds.seen(valid, ids, groups))
