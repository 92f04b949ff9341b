"""Choose segments one at a time, each against what the trend and the others leave unexplained.

A segment is kept if its deviance is beyond chance for the number of segments that were tried. Only its cells
outside the others count, since a cause seldom moves all of its own alike. After each new one, every segment
may move to a parent, a child or a sibling that fits better. So each cause is named once, at its own level.
"""

import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from cubemill.engine.explaining.lattice import Lattice, Segment
from cubemill.engine.explaining.model import Change, Fit
from cubemill.engine.explaining.noise import Noise
from cubemill.engine.kernels.compiler import Array

FALSE_ALARMS = 0.01
"""The chance of naming any segment where there is only noise."""
_TRIED = 2
"""Candidates of each kind that may fail before the search ends."""
_LEAST_KEPT = 0.7
"""The part of its deviance that a segment must keep, to move to a shorter one."""
_FEW_CELLS = 2000
_AGAINST_THE_WHOLE = 0.7
_LEAST_SPREAD = 0.25
"""A parent replaces its child if its other cells moved at least this part as far, and beyond chance."""
_STAYED = 0.2
"""A segment has stayed as it was if it moved at most this part as far as the trend."""
_NEARLY_ALL = 0.9


class Search:
    def __init__(self, lattice: Lattice, change: Change, flat: float) -> None:
        """`flat` is the logit of no change at all."""
        self._lattice, self._change, self._flat = lattice, change, flat
        self._cells: dict[Segment, Array] = {}
        self.segments: list[Segment] = []
        self._last: tuple[list[Segment], Fit, Noise] | None = None
        self.fit, self.noise = self._with_noise([])

    def run(self, most: int) -> None:
        for _ in range(most):
            if not self._add_one():
                break
            for segment in self.segments[:-1]:
                self._reconsider(segment)
        self._name_those_that_moved()
        if self.segments[1:]:
            self._keep(sorted(self.segments, key=self._own_gain, reverse=True))

    def cells(self, segment: Segment) -> Array:
        if segment not in self._cells:
            self._cells[segment] = self._lattice.cells_of(segment)
        return self._cells[segment]

    def _add_one(self) -> bool:
        found, before, tried = self.segments, self.fit, []
        for candidate in self._candidates(before, found):
            if (segment := self._settled(candidate, before, found)) not in tried:
                tried.append(segment)
                if self._accept([segment]):
                    return True
        if not tried or len(before.size) > _FEW_CELLS:
            return False
        # Among few cells, each of two causes can pass for the noise that hides the other.
        first = [*found, tried[0]]
        after = self._fitted(first)
        seconds = self._candidates(after, first)[:1]
        return any(self._accept([tried[0], self._settled(each, after, first)]) for each in seconds)

    def _accept(self, new: list[Segment]) -> bool:
        """Add the segments, if each stands out from the noise that all of them leave."""
        segments = [*self.segments, *new]
        fit, noise = self._with_noise(segments)
        for segment in new:
            without = self._fitted([each for each in segments if each != segment]) if new[1:] else self.fit
            if not self._stands_out(segment, without, noise):
                return False
        self.segments, self.fit, self.noise = segments, fit, noise
        return True

    def _reconsider(self, segment: Segment) -> None:
        others = [each for each in self.segments if each != segment]
        without = self._fitted(others)
        better = self._settled(segment, without, others)
        if not self._stands_out(better, without, self.noise):
            self.segments, self.fit, self.noise = others, without, Noise(without)
        elif better != segment:
            self._keep([better if each == segment else each for each in self.segments])

    def _name_those_that_moved(self) -> None:
        """Causes that cover most of the whole pass for the trend, and the values that stayed stand out."""
        trend, *factors = self.fit.logits
        stayed: dict[int, list[Segment]] = {}
        for segment, factor in zip(self.segments, factors, strict=True):
            if len(segment) == 1 and abs(trend + factor - self._flat) < _STAYED * abs(trend - self._flat):
                stayed.setdefault(segment[0][0], []).append(segment)
        for dimension, segments in stayed.items():
            sizes = np.bincount(self._lattice.codes[dimension], self.fit.magnitude)
            sizes[[code for ((_, code),) in segments]] = 0
            codes = np.argsort(-sizes)
            count = 1 + np.searchsorted(sizes[codes].cumsum(), _NEARLY_ALL * sizes.sum())
            if count <= len(segments) + 1:
                moved: list[Segment] = [((dimension, int(code)),) for code in codes[:count]]
                self._keep(
                    moved + [each for each in self.segments if each not in segments and is_apart(each, moved)]
                )
                return

    def _own_gain(self, segment: Segment) -> float:
        return self._gain(self._fitted([each for each in self.segments if each != segment]), segment)

    def _keep(self, segments: list[Segment]) -> None:
        self.segments, (self.fit, self.noise) = segments, self._with_noise(segments)

    def _with_noise(self, segments: list[Segment]) -> tuple[Fit, Noise]:
        """The last is kept, because a segment is fitted to settle it, to widen it and to accept it."""
        if not self._last or self._last[0] != segments:
            fit = self._fitted(segments)
            self._last = segments, fit, Noise(fit)
        return self._last[1:]

    def _fitted(self, segments: Sequence[Segment]) -> Fit:
        return Fit(self._change, [self.cells(each) for each in segments])

    def _candidates(self, fit: Fit, found: Sequence[Segment]) -> list[Segment]:
        """In turn, the segments with the greatest deviance, and with the greatest against their noise."""
        if not self.noise.is_known:
            return []
        weights = [
            each * fit.is_outside
            for each in (fit.rise, fit.share * fit.size, fit.size, self.noise.dispersions * fit.information)
        ]
        rankings: tuple[list[tuple[float, Segment]], ...] = [], []
        for cuboid, (rise, expected, size, variance) in self._lattice.sums(weights):
            gains = self._gains(fit, rise, expected, size)
            for taken in map(dict, found):
                if taken.keys() <= set(cuboid) or set(cuboid) <= taken.keys():
                    gains[
                        tuple(
                            slice(taken[at], taken[at] + 1) if at in taken else slice(None) for at in cuboid
                        )
                    ] = 0
            information = expected * (1 - expected / np.where(size > 0, size, 1))
            against_noise = gains * information / (variance + 1e-300)
            for ranking, scores in zip(rankings, (gains, against_noise), strict=True):
                codes = np.unravel_index(scores.argmax(), scores.shape)
                if scores[codes] > 0:
                    ranking.append((float(scores[codes]), tuple(zip(cuboid, map(int, codes), strict=True))))
        largest = heapq.nlargest(_TRIED, rankings[0])
        clearest = heapq.nlargest(
            _TRIED, ((score - self._penalty(each), each) for score, each in rankings[1])
        )
        return list(
            dict.fromkeys(segment for pair in zip(largest, clearest, strict=False) for _, segment in pair)
        )

    def _gains(self, fit: Fit, rise: Array, expected: Array, size: Array) -> Array:
        """Deviances. A rise in some cells is a fall in the others, so the whole's direction counts more."""
        is_against = (rise - expected) * (fit.logits[0] - self._flat) < 0
        return fit.deviance(rise, expected, size) * np.where(is_against, _AGAINST_THE_WHOLE, 1)

    def _gain(self, fit: Fit, segment: Segment) -> float:
        return float(self._gains(fit, *fit.sums(self.cells(segment))))

    def _penalty(self, segment: Segment) -> float:
        """About the deviance that the best segment of this depth has by chance."""
        return 2 * math.log(self._lattice.segments[len(segment)])

    def _stands_out(self, segment: Segment, without: Fit, noise: Noise) -> bool:
        cells = self.cells(segment)
        p_value = self._p_value(cells[without.is_outside[cells]], without, noise)
        return p_value * self._lattice.segments[len(segment)] * self._lattice.depth < FALSE_ALARMS

    def _p_value(self, cells: Array, without: Fit, noise: Noise) -> float:
        variances = noise.dispersions[cells] * without.information[cells]
        if not noise.is_known or not variances.sum():
            return 1
        # Cells that lack a rare event look calm. But a count of such events varies as much as Poisson's.
        dispersion = max(without.dispersion_of(cells, noise.dispersions), float(without.counts_events))
        statistic = float(without.deviance(*without.sums(cells))) / dispersion
        freedom = noise.degrees_of_freedom(cells, variances)
        return float(2 * scipy.special.stdtr(freedom, -math.sqrt(max(statistic, 0))))

    def _settled(self, segment: Segment, without: Fit, others: Sequence[Segment]) -> Segment:
        """Move to the neighbour with the best deviance, less a penalty for its depth, while there is one."""
        # Before the segment is fitted, its own effect passes for noise.
        noise = self.noise if segment in self.segments else self._with_noise([*others, segment])[1]
        seen = set()
        while segment not in seen:
            seen.add(segment)
            dispersion = without.dispersion_of(self.cells(segment), noise.dispersions)
            if math.isinf(dispersion):
                break
            options = {
                each: gain
                for each, gain in self._neighbours(segment, without, noise, dispersion)
                if is_apart(each, others)
            }
            options[segment] = self._gain(without, segment)
            options = {each: gain for each, gain in options.items() if gain >= _LEAST_KEPT * options[segment]}
            segment = max(options, key=lambda each: options[each] - dispersion * self._penalty(each))
        return self._moving_side(self._widest(segment, others), others)

    def _neighbours(
        self, segment: Segment, without: Fit, noise: Noise, dispersion: float
    ) -> Iterator[tuple[Segment, float]]:
        """With their deviances: the parents, and the best sibling and child in each dimension."""
        for parent in _parents(segment):
            yield parent, self._gain(without, parent)
        for base in _parents(segment) + [segment] * (len(segment) < self._lattice.depth):
            cells = self.cells(base)
            size, share = without.size[cells], without.share[cells]
            variances = without.information[cells] * noise.dispersions[cells]
            weights = without.rise[cells], share * size, size, size * share * (1 - share), variances
            for dimension in set(self._lattice.varying) - dict(base).keys():
                codes = self._lattice.codes[dimension][cells].astype(np.intp)
                rise, expected, total, information, variance = (np.bincount(codes, each) for each in weights)
                # A few large cells must not draw a segment away by their noise alone.
                calm = np.clip(2 * dispersion * information / (variance + 1e-300), 0, 1)
                gains = self._gains(without, rise, expected, total) * calm
                code = int(gains.argmax())
                if total[code]:
                    yield tuple(sorted((*base, (dimension, code)))), float(gains[code])

    def _widest(self, segment: Segment, others: Sequence[Segment]) -> Segment:
        """A cause that hits some of its children harder than others is still one cause."""
        parents = [each for each in _parents(segment) if is_apart(each, others)]
        if not parents:
            return segment
        segments = self.segments if {*others, segment} == {*self.segments} else [*others, segment]
        alone = self.fit if segments is self.segments else self._with_noise(segments)[0]
        own, spreads = alone.logits[1 + segments.index(segment)], {}
        for parent in parents:
            rest = np.setdiff1d(self.cells(parent), self.cells(segment), assume_unique=True)
            if own and (spread := alone.factor(rest) / own) >= _LEAST_SPREAD:
                # Until the rest is fitted, its own move passes for noise.
                noise = Noise(Fit(self._change, [*map(self.cells, others), self.cells(segment), rest]))
                if self._p_value(rest, alone, noise) < FALSE_ALARMS:
                    spreads[parent] = spread
        return self._widest(max(spreads, key=spreads.__getitem__), others) if spreads else segment

    def _moving_side(self, segment: Segment, others: Sequence[Segment]) -> Segment:
        """Either of two values explains the same. The trend is the one that stayed, or else the larger."""
        (dimension, _), *more = segment
        sides = [((dimension, code),) for code in (0, 1)]
        if more or self._lattice.sizes[dimension] != 2 or not all(is_apart(each, others) for each in sides):
            return segment
        trends = [abs(self._fitted([*others, side]).logits[0] - self._flat) for side in sides]
        return sides[0 if trends[0] < trends[1] / 2 else 1]


def _parents(segment: Segment) -> list[Segment]:
    return [segment[:at] + segment[at + 1 :] for at in range(len(segment))] if len(segment) > 1 else []


def is_apart(segment: Segment, others: Sequence[Segment]) -> bool:
    """Whether it is none of the others, nor an ancestor or a descendant of one."""
    return not any({*segment} <= {*other} or {*other} <= {*segment} for other in others)
