"""Sets of integers that a column's values must be among: another input's join keys, or a range."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.key_sets import flagged_positions
from cubemill.engine.query.model import RangePredicate

Span = tuple[int, int]
"""An inclusive range."""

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

    def count_in(self, span: Span) -> int:
        return int(np.count_nonzero(self._flags_in(span)))

    def meets(self, span: Span) -> bool:
        return bool(self._flags_in(span).any())

    def positions_in(self, values: Array) -> Array:
        return flagged_positions(values, self.low, self.flags)

    def _flags_in(self, span: Span) -> Array:
        start, stop = (min(max(0, end - self.low), len(self.flags)) for end in (span[0], span[1] + 1))
        return self.flags[start:stop]


@dataclass(frozen=True)
class KeyRange:
    low: int
    high: int

    @classmethod
    def of(cls, limit: RangePredicate) -> "KeyRange":
        return cls(
            -(2**63) if limit.low is None else limit.low, 2**63 - 1 if limit.high is None else limit.high
        )

    def count_in(self, span: Span) -> int:
        return max(0, min(self.high, span[1]) - max(self.low, span[0]) + 1)

    def meets(self, span: Span) -> bool:
        return self.count_in(span) > 0

    def positions_in(self, values: Array) -> Array:
        return np.flatnonzero((values >= self.low) & (values <= self.high)).astype(np.int32)


Keys = KeySet | KeyRange


def narrow_down(among: Array | None, column: pa.Array, keys: Keys) -> Array:
    """The positions, of those `among` or else of all, whose values are keys. Some NULLs may be kept too."""
    values = arrays.raw(column, f"i{column.type.byte_width}")
    return keys.positions_in(values) if among is None else among.take(keys.positions_in(values.take(among)))
