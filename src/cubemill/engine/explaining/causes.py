"""The causes of the change in a sum or in a ratio, from its finest cells."""

import math
from dataclasses import dataclass

import numpy as np

from cubemill.engine.explaining.lattice import Lattice, Segment
from cubemill.engine.explaining.model import Change
from cubemill.engine.explaining.search import Search, is_apart
from cubemill.engine.kernels.compiler import Array

Sides = tuple[Array, Array]
"""A sum in each cell, before and after."""


@dataclass(frozen=True)
class Cause:
    segment: Segment
    excess: float


def causes_of_sum(lattice: Lattice, sums: Sides, most: int) -> list[Cause]:
    search = Search(lattice, Change.of(*sums), 0)
    search.run(most)
    return [Cause(segment, search.fit.excess(at)) for at, segment in enumerate(search.segments)]


def causes_of_ratio(lattice: Lattice, numerators: Sides, denominators: Sides, most: int) -> list[Cause]:
    """A segment moves a ratio by its own rate, or by its weight if its rate differs from the others'.

    The weights are fitted first. The rates are then compared as if the weights had not changed.
    """
    total_before, total_after = (float(each.sum()) for each in denominators)
    weights = Search(lattice, Change.of(*denominators), 0)
    weights.run(most)
    growth = total_after / total_before
    expected = _at_old_rates(numerators[0], denominators, weights.fit.odds) / growth
    is_signed = min(each.min() for each in numerators) < 0
    change = Change.of(expected, numerators[1]) if is_signed else Change(expected, numerators[1])
    rates = Search(lattice, change, math.log(abs(growth)))
    rates.run(most)
    excess = {segment: rates.fit.excess(at) / total_after for at, segment in enumerate(rates.segments)}
    # Below this, a shift of weight is lost in the ratio's own noise, or explains next to nothing.
    overall = numerators[1].sum() / total_after
    variance = (rates.noise.dispersions * rates.fit.information / (1 - rates.fit.share) ** 2).sum()
    least = max(
        3 * math.sqrt(variance) / abs(total_after), abs(overall - numerators[0].sum() / total_before) / 20
    )
    for at, segment in enumerate(weights.segments):
        cells, added = weights.cells(segment), weights.fit.excess(at)
        side = int(added > 0 and not denominators[0][cells].sum())
        rate = numerators[side][cells].sum() / denominators[side][cells].sum()
        if not side and math.isfinite(trend := math.exp(rates.fit.logits[0]) / growth):
            rate *= trend
        by_weight = overall - (numerators[1].sum() - rate * added) / (total_after - added)
        if abs(by_weight) > least:
            # A rate that moved in or around it is the same cause.
            named = next((each for each in excess if not is_apart(segment, [each])), segment)
            excess[named] = excess.get(named, 0) + float(by_weight)
    causes = [Cause(segment, excess[segment]) for segment in rates.segments]
    for segment in list(excess)[len(causes) :]:
        smaller = (at for at, cause in enumerate(causes) if abs(cause.excess) < abs(excess[segment]))
        causes.insert(next(smaller, len(causes)), Cause(segment, excess[segment]))
    return causes


def _at_old_rates(numerator: Array, denominators: Sides, growth: Array) -> Array:
    """What each cell's numerator would be after, at its rate before. `growth` is its weight's, as fitted.

    A cell's own rate counts as far as the cell has weight on both sides. Else the overall rate does.
    """
    before, after = denominators
    scaled = before * growth
    with np.errstate(divide="ignore", invalid="ignore"):
        balance = np.nan_to_num(np.clip(4 * scaled * after / (scaled + after) ** 2, 0, 1))
        own = np.where(before != 0, numerator / before, 0)
    rate = balance * own + (1 - balance) * numerator.sum() / before.sum()
    return np.asarray(numerator * growth + rate * (after - scaled))
