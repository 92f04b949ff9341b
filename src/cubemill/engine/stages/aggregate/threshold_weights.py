"""Weigh the finest cells of an iceberg cube by how much each can add toward its threshold.

A sum of signed values may be larger in a city than in its country, but never larger than the sum of the
country's positive parts. So a finest cell weighs its value if that is positive, and otherwise nothing.
"""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.model import Threshold

_ROUNDING = 1e-6
"""Of the terms' sizes, not of their difference. It exceeds the error of adding 2**31 floats."""


def weigh(threshold: Threshold, measures: Mapping[int, pa.Array]) -> Array:
    """No weight is negative, and those under a cell that meets the threshold add up to its `least`."""
    values = {
        at: each.cast(pa.float64(), safe=False).fill_null(0).to_numpy() for at, each in measures.items()
    }
    weights = np.zeros(len(next(iter(values.values()))))
    with np.errstate(over="ignore", invalid="ignore"):
        for bound in threshold.bounds:
            terms = [factor * values[at] for at, factor in bound.terms]
            positive_part = np.maximum(sum(terms), 0) + _ROUNDING * sum(map(np.abs, terms))
            weights = np.maximum(weights, positive_part * (threshold.least / bound.least))
    # In SQL a NaN is above every number.
    weights[np.isnan(weights)] = np.inf
    return weights
