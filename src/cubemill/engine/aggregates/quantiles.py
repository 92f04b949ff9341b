"""Exact quantiles: which ranks a cell's count calls for, and how the values at those ranks are finished."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.model import Measure

FUNCTIONS = ("median", "quantile_cont", "quantile_disc")


@dataclass(frozen=True)
class Position:
    """A place among a cell's values in order. A negative fraction counts from the largest, as in DuckDB."""

    fraction: Fraction
    side: str
    """`below` or `above` the point to interpolate at, or `at` a discrete quantile."""

    def ranks(self, counts: Array) -> Array:
        """The rank in each cell, from 0; -1 for a cell with no values."""
        if self.side == "at":
            whole, part = _times(counts, abs(self.fraction))
            ranks = np.maximum(whole + (part > 0), 1) - 1
            ranks = counts - 1 - ranks if self.fraction < 0 else ranks
        else:
            whole, part = _times(counts - 1, _ascending(self.fraction))
            ranks = whole + (part > 0) * (self.side == "above")
        return np.where(counts > 0, ranks, -1).astype(np.int64)


@dataclass(frozen=True)
class Quantile:
    fraction: Fraction
    continuous: bool
    result: pa.DataType

    @classmethod
    def of(cls, measure: Measure) -> "Quantile":
        fraction = Fraction(1, 2)
        if measure.function != "median":
            fraction = Fraction(str(duck.run(f"SELECT {measure.arguments[1].sql}", {})[0][0].as_py()))
        kind = duck.arrow_type(measure.type)
        interpolates = not (
            arrays.is_bytes(kind) or pa.types.is_integer(kind) or kind in (pa.bool_(), pa.null())
        )
        interpolates &= measure.type != "TIME_NS"
        return cls(fraction, measure.function != "quantile_disc" and interpolates, kind)

    @property
    def positions(self) -> list[Position]:
        return [
            Position(self.fraction, side) for side in (("below", "above") if self.continuous else ("at",))
        ]

    def finish(self, count: pa.Array, *picked: pa.Array) -> pa.Array:
        if not self.continuous:
            return picked[0]
        counts = arrays.raw(count.cast(pa.int64()).fill_null(0), np.int64)
        return _between(picked[0], picked[1], counts, _ascending(self.fraction), self.result)


def _ascending(fraction: Fraction) -> Fraction:
    return 1 + fraction if fraction < 0 else fraction


def _times(values: Array, fraction: Fraction) -> tuple[Array, Array]:
    """The whole part of values × fraction, and the remainder over the fraction's denominator, exactly."""
    if (int(np.abs(values).max(initial=0)) + 1) * fraction.denominator >= 2**62:
        values = values.astype(object)
    scaled = values * fraction.numerator
    return scaled // fraction.denominator, scaled % fraction.denominator


def _between(low: pa.Array, high: pa.Array, counts: Array, fraction: Fraction, kind: pa.DataType) -> pa.Array:
    """Interpolate. A decimal is cut toward zero at its scale, and a time is rounded to its unit."""
    valid, steps = counts > 0, fraction.denominator
    part = _times(counts - 1, fraction)[1]
    if pa.types.is_floating(kind):
        below, above = (arrays.raw(side.cast(pa.float64(), safe=False), np.float64) for side in (low, high))
        share = (part / steps).astype(np.float64)
        with np.errstate(all="ignore"):
            mixed = np.where(below == above, below, below * (1 - share) + above * share)
            return arrays.from_raw(kind, mixed.astype(f"f{kind.byte_width}"), valid)

    below, above = (_integers(side.cast(kind), valid, steps) for side in (low, high))
    scaled = below * (steps - part) + above * part
    if pa.types.is_decimal(kind):
        exact = np.where(scaled < 0, -(-scaled // steps), scaled // steps)
        if exact.dtype == object:
            return pa.array(exact.tolist(), pa.decimal128(38, 0), mask=~valid).view(kind)
    else:
        exact = (2 * scaled + steps) // (2 * steps)
    return ordinals.from_ordinals(kind, exact.astype(np.int64), valid)


def _integers(values: pa.Array, valid: Array, steps: int) -> Array:
    """As int64 where interpolating cannot overflow that, and else as Python integers."""
    narrow = ordinals.to_ordinals(values)
    if narrow is None:
        return np.array([int(value or 0) for value in values.view(pa.decimal128(38, 0)).to_pylist()], object)
    narrow = np.where(valid, narrow, 0).astype(np.int64)
    largest = max(-int(narrow.min(initial=0)), int(narrow.max(initial=0))) + 1
    return narrow if largest * steps < 2**61 else narrow.astype(object)
