"""Unaligned 64-bit loads and stores, with no check of bounds, for the Parquet reader's kernels.

These are the only helpers that kernels share between files. numba's cache will not notice a change here,
so delete `kernels/__pycache__` after one.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from cubemill.engine.kernels.compiler import Array, inlined

UNKNOWN = -1
"""Returned in place of a position or a count, when the bytes are damaged or not supported."""

signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""Cast to int64. In numba, `int` leaves a byte unsigned, and unsigned mixed with signed gives a float.

The cast also keeps a helper from being compiled again for each constant that it is called with.
"""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())


def _load(typing: Any, data: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return numba.int64(data, numba.int64), generate


def _store(typing: Any, data: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return numba.void(data, numba.int64, numba.int64), generate


load_word: Callable[[Array, int], int] = intrinsic(_load)
store_word: Callable[[Array, int, int], None] = intrinsic(_store)


@inlined
def varint(data: Array, at: int, end: int) -> tuple[int, int]:
    """Decode a varint below 2^31. Return it and the position after it, which is `UNKNOWN` on failure."""
    value = shift = 0
    while 0 <= at < end and shift <= 28:
        byte = signed(data[at])
        value |= (byte & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if byte < 0x80:
            return value, at if value < 1 << 31 else UNKNOWN
    return 0, UNKNOWN
