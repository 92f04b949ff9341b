"""The set of an input's join keys, by which another input drops the rows that would join nothing."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.key_sets import flagged_positions

_MOST_FLAGS = 1 << 24


@dataclass(frozen=True)
class KeySet:
    low: int
    flags: Array
    """One for each integer from `low` to the greatest key, and a last one that is never set."""

    @classmethod
    def of(cls, keys: pa.ChunkedArray) -> "KeySet | None":
        """None if the keys lie too far apart."""
        values = keys.drop_null().to_numpy().astype(np.int64)
        low, high = (int(values.min()), int(values.max())) if len(values) else (0, -1)
        if high - low > _MOST_FLAGS:
            return None
        flags = np.zeros(high - low + 2, np.bool_)
        flags[values - low] = True
        return cls(low, flags)

    def share_of(self, span: tuple[int, int]) -> float:
        """The share of the integers in an inclusive range that are keys."""
        start, stop = (min(max(0, end - self.low), len(self.flags)) for end in (span[0], span[1] + 1))
        return int(np.count_nonzero(self.flags[start:stop])) / (span[1] - span[0] + 1)

    def meets(self, span: tuple[int, int]) -> bool:
        start, stop = (min(max(0, end - self.low), len(self.flags)) for end in (span[0], span[1] + 1))
        return bool(self.flags[start:stop].any())

    def positions_in(self, column: pa.Array, among: Array | None) -> Array:
        """The positions, of those `among`, whose values are keys. Some NULLs may be kept too."""
        values = arrays.raw(column, f"i{column.type.byte_width}")
        if among is None:
            return flagged_positions(values, self.low, self.flags)
        return among.take(flagged_positions(values.take(among), self.low, self.flags))
