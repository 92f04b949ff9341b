"""Hypothesis tests and confidence intervals from sizes, means and variances.

What cannot be estimated is None.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

# scipy.special is then loaded at its first use, not at each start.
import scipy

Interval = tuple[float, float]


@dataclass(frozen=True)
class Sample:
    """The members of one variant, each with one total."""

    size: int
    mean: float | None = None
    variance: float | None = None
    """With `size - 1` degrees of freedom."""


@dataclass(frozen=True)
class Comparison:
    difference: float | None = None
    difference_interval: Interval | None = None
    lift: float | None = None
    lift_interval: Interval | None = None
    p_value: float | None = None


def with_zeros(size: int, active: int, mean: float, variance: float) -> Sample:
    """Merge the `active` members, of that mean and population variance, with the rest, whose totals are 0."""
    if not size or not math.isfinite(mean):
        return Sample(size)
    squares = active * variance + mean * mean * active * (size - active) / size
    is_known = size > 1 and math.isfinite(squares)
    return Sample(size, mean * active / size, squares / (size - 1) if is_known else None)


def compare(treated: Sample, control: Sample, confidence: float) -> Comparison:
    """Welch's test of the difference, and the delta method's interval for it as a share of the control."""
    if treated.mean is None or control.mean is None:
        return Comparison()
    difference = treated.mean - control.mean
    lift = difference / abs(control.mean) if control.mean else None
    if not (error := _standard_error(treated, control, weight=1)):
        return Comparison(difference, lift=lift)
    lift_interval = None
    if lift is not None and (scaled := _standard_error(treated, control, weight=treated.mean / control.mean)):
        lift_interval = _interval(lift, scaled[0] / abs(control.mean), scaled[1], confidence)
    p_value = 2 * float(scipy.special.stdtr(error[1], -abs(difference) / error[0]))
    return Comparison(difference, _interval(difference, *error, confidence), lift, lift_interval, p_value)


def _standard_error(treated: Sample, control: Sample, weight: float) -> tuple[float, float] | None:
    """The standard error of `treated.mean - weight * control.mean`, and Welch's degrees of freedom."""
    if treated.variance is None or control.variance is None:
        return None
    ours, theirs = treated.variance / treated.size, weight * weight * control.variance / control.size
    if not 0 < (both := ours + theirs) < math.inf:
        return None
    return math.sqrt(both), 1 / (
        (ours / both) ** 2 / (treated.size - 1) + (theirs / both) ** 2 / (control.size - 1)
    )


def _interval(estimate: float, error: float, freedom: float, confidence: float) -> Interval:
    margin = error * float(scipy.special.stdtrit(freedom, (1 + confidence) / 2))
    return estimate - margin, estimate + margin


def sample_ratio_p_value(sizes: Mapping[str, int], shares: Mapping[str, float]) -> float | None:
    """Pearson's chi-squared test that members fell into the variants in the planned shares."""
    if any(size and variant not in shares for variant, size in sizes.items()):
        return 0.0
    members, whole = sum(sizes.values()), sum(shares.values())
    if not members or len(shares) < 2:
        return None
    expected = {variant: members * share / whole for variant, share in shares.items()}
    statistic = sum((sizes.get(variant, 0) - count) ** 2 / count for variant, count in expected.items())
    return float(scipy.special.chdtrc(len(shares) - 1, statistic))
