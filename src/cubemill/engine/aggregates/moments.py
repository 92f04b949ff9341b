"""The variance, covariance and regression functions.

They merge counts, means and squared deviations. Sums of squares would cancel for large values.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.contract import Aggregate, State
from cubemill.engine.cells import arrays
from cubemill.engine.kernels import folds
from cubemill.engine.kernels.compiler import Array

_PARTS = ("n", "mean_y", "syy", "mean_x", "sxx", "sxy")

# Each takes the parts that it names, and gives the value and where it is not NULL. As in DuckDB, a
# correlation or slope of a constant is NaN.
_FORMULAS: dict[str, Callable[..., tuple[Array, Array]]] = {
    "var_pop": lambda n, syy: (syy / n, n > 0),
    "var_samp": lambda n, syy: (syy / (n - 1), n > 1),
    "stddev_pop": lambda n, syy: (np.sqrt(syy / n), n > 0),
    "stddev_samp": lambda n, syy: (np.sqrt(syy / (n - 1)), n > 1),
    "sem": lambda n, syy: (np.sqrt(syy) / n, n > 0),
    "covar_pop": lambda n, sxy: (sxy / n, n > 0),
    "covar_samp": lambda n, sxy: (sxy / (n - 1), n > 1),
    "corr": lambda n, sxy, sxx, syy: (sxy / (np.sqrt(sxx) * np.sqrt(syy)), n > 0),
    "regr_count": lambda n: (n, n >= 0),
    "regr_avgx": lambda n, mean_x: (mean_x, n > 0),
    "regr_avgy": lambda n, mean_y: (mean_y, n > 0),
    "regr_sxx": lambda n, sxx: (sxx, n > 0),
    "regr_syy": lambda n, syy: (syy, n > 0),
    "regr_sxy": lambda n, sxy: (sxy, n > 0),
    "regr_slope": lambda n, sxy, sxx: (sxy / sxx, n > 0),
    "regr_intercept": lambda mean_y, mean_x, sxy, sxx: (mean_y - sxy / sxx * mean_x, sxx > 0),
    "regr_r2": lambda sxy, sxx, syy: (np.where(syy == 0, 1, (sxy / sxx) * (sxy / syy)), sxx != 0),
}
_FORMULAS |= {"variance": _FORMULAS["var_samp"], "stddev": _FORMULAS["stddev_samp"]}


def define(function: str, types: Sequence[pa.DataType]) -> Aggregate | None:
    if function not in _FORMULAS:
        return None
    return Aggregate((State(Moments(), tuple(range(len(types)))),), partial(_finish, _FORMULAS[function]))


@dataclass(frozen=True)
class Moments:
    """The first three of `_PARTS` for one argument, all six for two. A row with a NULL counts for nothing."""

    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        parts = np.zeros((rows, 3 * len(arguments)))
        parts[:, 0] = 1
        for position, argument in enumerate(arguments):
            parts[:, 1 + 2 * position] = arrays.raw(argument.cast(pa.float64(), safe=False), np.float64)
            if argument.null_count:
                parts[:, 0] *= arrays.validity(argument)
        return _as_state(parts)

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        return _as_state(folds.merge_moments(_parts_of(state), ids, groups))


def _as_state(parts: Array) -> pa.Array:
    return arrays.from_raw(pa.binary(8 * parts.shape[1]), parts)


def _parts_of(state: pa.Array) -> Array:
    parts = arrays.limbs(state).view(np.float64)
    return np.where(arrays.validity(state)[:, None], parts, 0) if state.null_count else parts


def _finish(formula: Callable[..., tuple[Array, Array]], state: pa.Array) -> pa.Array:
    parts = dict(zip(_PARTS, _parts_of(state).T, strict=False))
    with np.errstate(all="ignore"):
        values, valid = formula(*(parts[name] for name in inspect.signature(formula).parameters))
    return arrays.from_raw(pa.float64(), values, valid)
