"""The interval for lift has no counterpart in SciPy, so it is judged by how often it holds the truth."""

import numpy as np
import pytest

from cubemill.engine.experiments.statistics import Sample, compare, with_zeros


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_for_a_large_lift_holds_it_as_often_as_it_claims(sign):
    chance, covered = np.random.default_rng(6), []
    for _ in range(2000):
        drawn = sign * chance.exponential(3, 900), sign * chance.exponential(2, 400)
        samples = (Sample(len(totals), totals.mean(), totals.var(ddof=1)) for totals in drawn)
        low, high = compare(*samples, confidence=0.9).lift_interval
        covered.append(low < sign * 0.5 < high)

    assert 0.88 < np.mean(covered) < 0.92


@pytest.mark.parametrize("mean", [float("nan"), float("inf")])
def test_a_total_that_is_not_finite_leaves_no_estimate(mean):
    assert with_zeros(5, 2, mean, 0) == Sample(5)
