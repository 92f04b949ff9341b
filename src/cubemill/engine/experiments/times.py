"""Dates and timestamps as int64 ticks since 1970, in UTC, so that a kernel can compare any two."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array

NEVER = 2**63 - 1
OPEN_DAY = 2**31
"""Later than any date, and its negative is earlier."""

_IN_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


@dataclass(frozen=True)
class Ticks:
    in_a_day: int

    @classmethod
    def for_types(cls, *types: str) -> "Ticks":
        """Fine enough for all of these SQL types."""
        return cls(_IN_A_DAY["ns" if any(kind.endswith("_NS") for kind in types) else "us"])

    def of(self, times: pa.Array) -> Array:
        """Of dates or timestamps, none NULL."""
        if pa.types.is_timestamp(times.type):
            return _scaled(arrays.raw(times, np.int64), self.in_a_day // _IN_A_DAY[times.type.unit])
        return self.start_of(arrays.raw(times, np.int32).astype(np.int64))

    def start_of(self, days: Array) -> Array:
        return _scaled(days, self.in_a_day)

    def end_of(self, days: Array) -> Array:
        """The last tick of each."""
        following = self.start_of(days + 1)
        return np.where(following == NEVER, NEVER, following - 1)


def _scaled(values: Array, factor: int) -> Array:
    """What is too early or too late to be counted becomes the first or the last tick."""
    if factor == 1 or not len(values):
        return values
    limit, scaled = NEVER // factor, values * factor
    if values.min() < -limit or values.max() > limit:
        scaled[values < -limit], scaled[values > limit] = -NEVER, NEVER
    return scaled
