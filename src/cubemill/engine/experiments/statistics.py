"""Hypothesis tests and confidence intervals from sizes, means and variances.

What cannot be estimated is None.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# scipy.special is then loaded at its first use, not at each start.
import scipy

from cubemill.engine.experiments.request import Correction

Interval = tuple[float, float]

ROUNDING = 1e-13
"""A sum of doubles that is under this share of its terms' sizes cannot be told from zero."""
TIGHTEST_AT = 5000
"""The members, on both sides together, at which a sequential interval is closest to a fixed one."""


@dataclass(frozen=True)
class Sample:
    """The members of one variant, each with one total."""

    size: int
    mean: float | None = None
    variance: float | None = None
    """With `size - 1` degrees of freedom."""
    shared_variance: float = 0
    """Of a term that is in every variant's mean. It cancels in a difference, but not in a lift."""
    shared_covariance: float = 0
    """Of that term with the rest of this mean."""


@dataclass(frozen=True)
class Comparison:
    difference: float | None = None
    difference_interval: Interval | None = None
    lift: float | None = None
    lift_interval: Interval | None = None
    p_value: float | None = None
    sequential_interval: Interval | None = None


def with_zeros(size: int, active: int, mean: float, variance: float, noise: float = 0) -> Sample:
    """Merge the `active` members, of that mean and population variance, with the rest, whose totals are 0."""
    if not size or not math.isfinite(mean):
        return Sample(size)
    squares = active * variance + mean * mean * active * (size - active) / size
    is_known = size > 1 and math.isfinite(squares)
    return Sample(
        size, rounded(mean, variance, noise) * active / size, squares / (size - 1) if is_known else None
    )


def rounded(mean: float, variance: float, noise: float) -> float:
    """Zero if the mean is within rounding of it. `noise` is what rounding may have left in a total."""
    spread = math.sqrt(variance) if 0 < variance < math.inf else 0
    return 0.0 if abs(mean) < max(noise, ROUNDING * spread) < math.inf else mean


def compare(treated: Sample, control: Sample, confidence: float, sequential: bool = False) -> Comparison:
    """Welch's test of the difference, and Fieller's interval for it as a share of the control."""
    if treated.mean is None or control.mean is None:
        return Comparison()
    difference = treated.mean - control.mean
    lift = difference / abs(control.mean) if control.mean else None
    if treated.variance is None or control.variance is None:
        return Comparison(difference, lift=lift)
    ours, theirs = treated.variance / treated.size, control.variance / control.size
    if not 0 < (both := ours + theirs) < math.inf:
        return Comparison(difference, lift=lift)
    error = math.sqrt(both)
    # Totals that are all alike may still differ in their last bits, which is no variance to test against.
    if math.sqrt(treated.variance + control.variance) < 1e-15 * (abs(treated.mean) + abs(control.mean)):
        return Comparison(difference, lift=lift)
    freedom = 1 / ((ours / both) ** 2 / (treated.size - 1) + (theirs / both) ** 2 / (control.size - 1))
    critical = float(scipy.special.stdtrit(freedom, (1 + confidence) / 2))
    bound = _sequential_bound(treated.size + control.size, freedom, confidence) if sequential else None
    return Comparison(
        difference,
        (difference - critical * error, difference + critical * error),
        lift,
        _fieller(treated, control, ours, theirs, critical),
        2 * float(scipy.special.stdtr(freedom, -abs(difference) / error)),
        (difference - bound * error, difference + bound * error) if bound else None,
    )


def _fieller(
    treated: Sample, control: Sample, ours: float, theirs: float, critical: float
) -> Interval | None:
    """The lifts that a t-test would not reject. None if the control may be zero: they are then unbounded.

    `ours` and `theirs` are the squared standard errors. The critical value is that of the test of the
    difference, so the interval holds 0 just when that test passes.
    """
    assert treated.mean is not None and control.mean is not None
    square, scale = critical * critical, control.mean * control.mean
    of_base = max(theirs + control.shared_variance + 2 * control.shared_covariance, 0)
    if scale <= square * of_base:
        return None
    # The difference, its variance, and its covariance with the control, in units of the control's mean.
    ratio, both, of_base = (
        (treated.mean - control.mean) / control.mean,
        (ours + theirs) / scale,
        of_base / scale,
    )
    joint = (treated.shared_covariance - control.shared_covariance - theirs) / scale
    spread = both - 2 * ratio * joint + ratio * ratio * of_base - square * (both * of_base - joint * joint)
    middle, margin = ratio - square * joint, critical * math.sqrt(max(spread, 0))
    divisor = math.copysign(1 - square * of_base, control.mean)
    low, high = sorted(((middle - margin) / divisor, (middle + margin) / divisor))
    return low, high


def _sequential_bound(members: int, freedom: float, confidence: float) -> float:
    """In standard errors: the normal mixture's boundary, as in an asymptotic confidence sequence.

    It is widened to the same tail of Student's t, since a small sample's variance is itself uncertain.
    """
    surprise = -2 * math.log(1 - confidence)
    weight = members * (surprise + math.log1p(surprise)) / TIGHTEST_AT
    normal = math.sqrt((1 + 1 / weight) * (math.log1p(weight) + surprise)) if weight else math.inf
    # A smaller tail than this would underflow.
    tail = max(float(scipy.special.ndtr(-normal)), 1e-100)
    return max(normal, -float(scipy.special.stdtrit(freedom, tail)))


def adjusted(p_values: Sequence[float], correction: Correction) -> list[float]:
    """In the same order."""
    order, count = np.argsort(p_values), len(p_values)
    ascending, ranks = np.asarray(p_values, float)[order], np.arange(1, count + 1)
    result = np.empty(count)
    if correction == "holm":
        result[order] = np.maximum.accumulate(ascending * ranks[::-1])
    else:
        result[order] = np.minimum.accumulate((ascending * count / ranks)[::-1])[::-1]
    return [min(float(each), 1.0) for each in result]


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
