"""The search for causes, on cells that are made for it."""

import itertools

import numpy as np
import pytest

from cubemill.engine.explaining import lattice
from cubemill.engine.explaining.causes import causes_of_ratio, causes_of_sum
from cubemill.engine.explaining.lattice import Lattice


def grid(*sizes):
    return list(np.array(list(itertools.product(*map(range, sizes)))).T)


def excesses(causes):
    return {cause.segment: cause.excess for cause in causes}


def test_the_lattice_sums_every_segment_and_names_no_lumped_value(monkeypatch):
    monkeypatch.setattr(lattice, "MOST_CELLS", 2000)
    random = np.random.default_rng(0)
    codes, weights = [random.integers(size, size=5000) for size in (3, 300, 1, 4, 9, 2)], random.random(5000)
    sums = dict(Lattice(codes, 3).sums([weights]))
    assert set(sums) == {each for n in (1, 2, 3) for each in itertools.combinations((0, 1, 3, 4, 5), n)}
    assert sums[1,].shape == (1, 300)
    assert sums[1, 3, 4].size < 2000
    for cuboid, (found,) in sums.items():
        expected = np.zeros([codes[at].max() + 1 for at in cuboid])
        np.add.at(expected, tuple(codes[at] for at in cuboid), weights)
        assert found == pytest.approx(expected[*map(slice, found.shape)])


@pytest.mark.parametrize("seed", range(5))
def test_a_trend_and_heavy_tails_name_nothing(seed):
    random = np.random.default_rng(seed)
    codes = [random.integers(size, size=20_000) for size in (5, 8, 3, 12, 4)]
    amounts, is_after = random.lognormal(3, 2, 20_000), random.random(20_000) < 0.3
    assert causes_of_sum(Lattice(codes, 3), (amounts * ~is_after, amounts * is_after * 1.3), 12) == []


def test_causes_that_overlap_and_cancel_are_each_named():
    codes = grid(6, 5, 4)
    before = np.random.default_rng(0).uniform(50, 150, 120)
    after = before * np.where(codes[0] == 2, 1.5, 1) * np.where((codes[1] == 1) & (codes[2] == 3), 0.2, 1)
    found = excesses(causes_of_sum(Lattice(codes, 3), (before, after), 12))
    assert found == {
        ((0, 2),): pytest.approx(after[codes[0] == 2].sum() / 3),
        ((1, 1), (2, 3)): pytest.approx(-4 * after[(codes[1] == 1) & (codes[2] == 3)].sum()),
    }


def test_of_two_values_the_one_that_moved_is_named():
    codes = grid(2, 30)
    before = np.where(codes[0] == 0, 900.0, 100.0)
    assert list(excesses(causes_of_sum(Lattice(codes, 2), (before, before * (1 + (codes[0] == 0))), 12))) == [
        ((0, 0),)
    ]


def test_a_shift_of_weight_moves_a_ratio_only_if_its_rate_differs():
    codes = grid(6, 5, 4)
    visits, rates = np.full(120, 1000.0), np.where(codes[0] == 1, 0.01, 0.1)
    for grown, named in ((codes[0] == 1, [((0, 1),)]), (codes[1] == 1, [])):
        after = visits * np.where(grown, 4, 1)
        found = excesses(
            causes_of_ratio(Lattice(codes, 3), (visits * rates, after * rates), (visits, after), 12)
        )
        assert list(found) == named
        assert sum(found.values()) == pytest.approx(after @ rates / after.sum() - rates.mean())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_odd_cells_give_finite_figures_and_no_nested_segments(seed):
    random = np.random.default_rng(seed)
    codes = grid(*random.integers(1, 6, random.integers(1, 4)))
    count, scale = len(codes[0]), 10.0 ** random.choice([-9, 0, 12])

    def side(least):
        values = random.integers(least, random.choice([2, 100]), count) * scale
        return values * np.where(codes[0] == random.integers(4), random.choice([0, 1, 500]), 1)

    least = random.choice([-3, 0, 1])
    sums, weights = (side(least), side(least)), (side(0), side(0))
    found = [causes_of_sum(Lattice(codes, 3), sums, 12)]
    if all(each.any() for each in weights):
        found.append(causes_of_ratio(Lattice(codes, 3), sums, weights, 12))
    for causes in found:
        assert np.isfinite([cause.excess for cause in causes]).all()
        assert not any({*a.segment} <= {*b.segment} for a, b in itertools.permutations(causes, 2))


def test_a_few_rows_without_a_rare_event_are_no_cause():
    """Forty rows at a rate of 15% have no event once in 700 tries, and there are hundreds of segments."""
    random = np.random.default_rng(0)
    codes = [np.arange(40_000) // 80, np.arange(40_000) % 80]
    is_after, is_event = codes[1] < 20, random.random(40_000) < 0.15
    is_after[:40], is_event[:40], is_event[40:80] = True, False, np.arange(40) < 6
    sides = [~is_after * 1.0, is_after * 1.0]
    assert causes_of_ratio(Lattice(codes, 1), [side * is_event for side in sides], sides, 12) == []


def counted(codes, factors, seed):
    """Counts of events in cells of unequal sizes, before and after these factors."""
    random = np.random.default_rng(seed)
    means = 400 * random.lognormal(0, 0.5, len(factors)) / (1 + codes[0]) ** 2
    return random.poisson(means) * 1.0, random.poisson(means * factors) * 1.0


@pytest.mark.parametrize("seed", range(3))
def test_a_cause_that_hits_its_cells_unequally_is_named_once(seed):
    codes = grid(5, 6, 4, 3)
    factors = np.where(codes[1] == 2, np.array([9, 2, 4, 3])[codes[2]], 1)
    assert list(excesses(causes_of_sum(Lattice(codes, 3), counted(codes, factors, seed), 12))) == [((1, 2),)]


@pytest.mark.parametrize("seed", range(3))
def test_causes_that_cover_most_of_the_whole_are_named_and_not_the_value_that_stayed(seed):
    codes = grid(3, 6, 4, 3)
    sums = counted(codes, np.where(codes[0] < 2, 3, 1), seed)
    found = excesses(causes_of_sum(Lattice(codes, 3), sums, 12))
    assert list(found) == [((0, 0),), ((0, 1),)]
    assert sum(found.values()) == pytest.approx(sums[1].sum() - sums[0].sum(), rel=0.05)


def test_noise_in_percent_seldom_names_the_largest_cells():
    codes, named = grid(8, 5, 3), 0
    for seed in range(50):
        random = np.random.default_rng(seed)
        before = 1000 * random.lognormal(0, 1.2, 120)
        named += bool(
            causes_of_sum(Lattice(codes, 3), (before, before * random.lognormal(0.1, 0.08, 120)), 12)
        )
    assert named <= 1
