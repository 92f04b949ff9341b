"""Estimate how far each cell strays by chance, from the residuals of cells of about its size.

Nothing is assumed of the measure. Where each cell is a single row, a cell's variance is its own square, so
one large order does not stand out. Where cells are large, it is what others of their size show.
"""

from itertools import pairwise

import numpy as np

from cubemill.engine.explaining.model import Fit
from cubemill.engine.kernels.compiler import Array

_LEAST_CELLS = 24
"""In a class of size. Smaller classes are merged."""
_LEAST_OUTSIDE = 8
_SAMPLE = 4000
_OUTLIER = 8
"""A squared residual counts as at most this many times its class's upper quartile. It may be a cause."""
_SLOPES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 100])
"""Over the constant, for a cell of the class's median size."""
_SLOPES_OF_COUNTS = _SLOPES[_SLOPES < 1]
"""Where events are counted one by one, Poisson's constant is most of a typical cell's noise."""
_ROUNDING = 1e-13
"""A deviance is computed only to about this part of the whole."""


class Noise:
    def __init__(self, fit: Fit) -> None:
        sizes = fit.magnitude
        # A cell that a segment has emptied is fitted perfectly, and tells nothing of chance.
        is_telling = fit.information > sizes * 1e-6
        parameters = len(fit.logits)
        # A cause need not move all its cells alike, so they are left out if enough others remain.
        if (outside := is_telling & fit.is_outside).sum() >= _LEAST_OUTSIDE:
            is_telling, parameters = outside, 1
        telling = np.flatnonzero(is_telling)
        half_octaves = np.floor(np.log2(sizes[telling]) * 2).astype(np.int16)
        order = np.argsort(half_octaves, kind="stable")
        free = max(len(order) - parameters, 0) / max(len(order), 1)
        classes = []
        for start, end in pairwise(_class_bounds(half_octaves[order]) if free else ()):
            cells = telling[order[start:end]]
            sample = cells[:: -(-len(cells) // _SAMPLE)]
            squares = fit.residuals[sample] ** 2 / fit.information[sample]
            constant, slope = _dispersion(
                squares, sizes[sample], _SLOPES_OF_COUNTS if fit.counts_events else _SLOPES
            )
            classes.append((sizes[cells].max(), constant / free, slope / free, len(cells) * free))
        self.is_known = bool(classes)
        """False if there are no more cells than parameters."""
        tops, constants, slopes, self._freedom = map(np.array, zip(*classes or [(0, 1, 0, 1)], strict=True))
        self._class = np.minimum(np.searchsorted(tops, sizes), len(tops) - 1)
        if fit.counts_events:
            # Small counts are mostly Poisson's noise, so they do not show how it grows past the largest.
            sizes = np.minimum(sizes, tops[-1])
        self.dispersions = np.maximum(
            constants[self._class] + slopes[self._class] * sizes, fit.magnitude.sum() * _ROUNDING
        )
        """Each cell's variance, over what a Poisson count of its size would have."""

    def degrees_of_freedom(self, cells: Array, variances: Array) -> float:
        """Of the summed variance of these cells, by Satterthwaite's rule."""
        shares = np.bincount(self._class[cells], variances, len(self._freedom)) / variances.sum()
        return float(1 / (shares**2 / self._freedom).sum())


def _class_bounds(half_octaves: Array) -> list[int]:
    """Cut the sorted sizes where they differ, from the largest down."""
    bounds = [len(half_octaves)]
    for at in np.flatnonzero(np.diff(half_octaves))[::-1] + 1:
        if bounds[-1] - at >= _LEAST_CELLS <= at:
            bounds.append(int(at))
    return [0, *reversed(bounds)]


def _dispersion(squares: Array, sizes: Array, relative_slopes: Array) -> tuple[float, float]:
    """The likeliest `constant + slope * size`. The slope is that of noise in percent."""
    slopes = relative_slopes / np.median(sizes)
    shapes = 1 + slopes[:, None] * sizes
    scaled = squares / shapes
    quartiles = np.quantile(scaled, 0.75, axis=1, keepdims=True)
    scales = np.minimum(scaled, np.where(quartiles > 0, _OUTLIER * quartiles, np.inf)).mean(
        axis=1, keepdims=True
    )
    # Student's t with four degrees of freedom, so that a few outliers do not decide.
    losses = np.log(scales * shapes + 1e-300) + 5 * np.log1p(scaled / (2 * scales + 1e-300))
    best = losses.sum(axis=1).argmin()
    return float(scales[best, 0]), float(scales[best, 0] * slopes[best])
