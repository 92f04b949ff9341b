"""Estimate a defined metric in each variant, from the means and covariances of its members' figures.

A ratio is made linear by the delta method, so the member stays the unit. CUPED then takes a multiple of the
covariate away, which is linear too. So each variance is that of a weighted sum of a member's figures.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cubemill.engine.experiments.request import MetricDefinition
from cubemill.engine.experiments.statistics import ROUNDING, Sample, rounded

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Moments:
    """Of one variant's members, with the figures in the order of `MetricDefinition.variables`."""

    size: int
    means: Floats
    covariances: Floats
    """With `size` degrees of freedom."""
    noise: Floats
    """What rounding may have left in each mean."""

    def mean(self, figure: int) -> float:
        parts = self.means[figure], self.covariances[figure, figure], self.noise[figure]
        return rounded(*map(float, parts))

    def covariance(self, left: Floats, right: Floats) -> float:
        """Of two weighted sums. A figure with no weight has no say, even if it is not finite."""
        rows, columns = left != 0, right != 0
        return float(left[rows] @ self.covariances[rows][:, columns] @ right[columns])


@dataclass(frozen=True)
class _Linear:
    """An estimate, and the weight that each figure has in its error."""

    value: float
    weights: Floats


def estimate(definition: MetricDefinition, variants: Mapping[str, Moments]) -> dict[str, Sample]:
    with np.errstate(all="ignore"):
        present = {variant: moments for variant, moments in variants.items() if moments.size}
        slope, centre, shared = _cuped(definition, present) if definition.cuped and present else (0, 0, 0)
        samples = {}
        for variant, moments in variants.items():
            if not moments.size or not (outcome := _linear(definition, moments)):
                samples[variant] = Sample(moments.size)
                continue
            mean, weights, joint = outcome.value, outcome.weights, 0.0
            if slope and (covariate := _linear(definition, moments, before=True)):
                mean, weights = mean - slope * (covariate.value - centre), weights - slope * covariate.weights
                mean = rounded(mean, 0, ROUNDING * abs(outcome.value))
                everyone = sum(each.size for each in present.values())
                joint = slope * moments.covariance(weights, covariate.weights) / everyone
            samples[variant] = Sample(moments.size, mean, _variance(moments, weights), shared, joint)
        return samples


def _linear(definition: MetricDefinition, moments: Moments, before: bool = False) -> _Linear | None:
    first, weights = len(definition.sources) if before else 0, np.zeros(definition.variables)
    divisor = moments.mean(first + 1) if definition.over else 1
    if not divisor or not math.isfinite(divisor) or not math.isfinite(value := moments.mean(first) / divisor):
        return None
    weights[first] = 1 / divisor
    if definition.over:
        weights[first + 1] = -value / divisor
    return _Linear(value, weights)


def _variance(moments: Moments, weights: Floats) -> float | None:
    variance = moments.covariance(weights, weights)
    if moments.size < 2 or not math.isfinite(variance):
        return None
    # If the figures move exactly together, all that is left of their variances is rounding.
    gross = float(np.nansum(weights * weights * moments.covariances.diagonal()))
    return variance * moments.size / (moments.size - 1) if variance > ROUNDING * gross else 0.0


def _cuped(definition: MetricDefinition, variants: Mapping[str, Moments]) -> tuple[float, float, float]:
    """The coefficient, the covariate's mean, and the variance of their product, over all variants.

    Nothing is adjusted unless the covariate varies, and every variant has one.
    """
    everyone = _pooled(list(variants.values()))
    outcome, covariate = _linear(definition, everyone), _linear(definition, everyone, before=True)
    has_all = all(_linear(definition, each, before=True) for each in variants.values())
    if not (outcome and covariate and has_all):
        return 0, 0, 0
    if math.sqrt(_variance(everyone, covariate.weights) or 0) <= ROUNDING * abs(covariate.value):
        return 0, 0, 0
    variance = everyone.covariance(covariate.weights, covariate.weights)
    slope = everyone.covariance(outcome.weights, covariate.weights) / variance
    if not math.isfinite(slope):
        return 0, 0, 0
    return slope, covariate.value, slope * slope * variance / (everyone.size - 1)


def _pooled(parts: list[Moments]) -> Moments:
    sizes = [part.size for part in parts]
    means = np.average([part.means for part in parts], axis=0, weights=sizes)
    around = [part.covariances + np.outer(part.means - means, part.means - means) for part in parts]
    noise = np.average([part.noise for part in parts], axis=0, weights=sizes)
    return Moments(sum(sizes), means, np.average(around, axis=0, weights=sizes), noise)
