"""Fit a common trend, and a factor for each of some segments.

This is a logistic regression of "after" against "before", weighted by the measure. It is symmetric, so a
segment that is new, or has vanished, needs no special case.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cubemill.engine.kernels.compiler import Array

_STEPS = 40
_GREATEST_LOGIT = 25.0


@dataclass(frozen=True)
class Change:
    """A sum in each cell, on both sides. A negative value speaks for the other side, so it is kept apart."""

    before: Array
    after: Array
    negative: tuple[Array, Array] | None = None
    """The magnitudes of the negative values, before and after. They are 0 in the other two arrays."""

    @classmethod
    def of(cls, before: Array, after: Array) -> "Change":
        if before.min(initial=0) >= 0 and after.min(initial=0) >= 0:
            return cls(before, after)
        negative = np.maximum(-before, 0), np.maximum(-after, 0)
        return cls(np.maximum(before, 0), np.maximum(after, 0), negative)

    @cached_property
    def counts_events(self) -> bool:
        return bool((self.after == 1).any() and not (self.after % 1).any())


class Fit:
    def __init__(self, change: Change, members: Sequence[Array]) -> None:
        """`members` are the cells of each segment."""
        self._change, self._members, self.counts_events = change, members, change.counts_events
        # Cells in the same segments share their odds, so the regression has a row for each such group.
        self._group, self._design = _groups(len(change.before), members)
        self.rise, self.fall, self._trend = change.after, change.before, 1.0
        """What speaks for a rise in each cell, and what for a fall."""
        self.is_outside = (self._design.sum(axis=1) == 1)[self._group]
        if change.negative:
            before, after = (
                (positive + negative) @ self.is_outside + 1e-300
                for positive, negative in zip((change.before, change.after), change.negative, strict=True)
            )
            self._trend = float(np.clip(after / before, 1e-3, 1e3))
            self.rise = change.after + change.negative[0] * self._trend
            self.fall = change.before + change.negative[1] / self._trend
        rises, falls = (np.bincount(self._group, side, len(self._design)) for side in (self.rise, self.fall))
        self.logits = _regress(self._design, np.maximum(rises, 0), np.maximum(falls, 0))
        """The trend's, then each segment's."""
        self.share = _logistic(self._design @ self.logits)[self._group]
        """The part of each cell's two sides that is expected to speak for a rise."""
        self.size = self.rise + self.fall
        self.magnitude = np.abs(self.rise) + np.abs(self.fall)
        self.residuals = self.rise - self.share * self.size
        self.information = self.magnitude * self.share * (1 - self.share)
        """Each residual's variance, if the measure were a Poisson count."""
        self._totals = rises.sum(), rises.sum() + falls.sum()

    @property
    def odds(self) -> Array:
        return np.asarray(self.share / (1 - self.share))

    def excess(self, segment: int) -> float:
        """The segment's sum after, less what the trend and the other segments would have made of it."""
        change, cells, others = self._change, self._members[segment], self.logits.copy()
        others[1 + segment] = 0
        odds = np.exp(np.clip(self._design @ others, -_GREATEST_LOGIT, _GREATEST_LOGIT))[self._group[cells]]
        excess = change.after[cells] - change.before[cells] * odds
        if change.negative:
            excess -= change.negative[1][cells] - change.negative[0][cells] * self._trend**2 / odds
        return float(excess.sum())

    def deviance(self, rise: Array, expected: Array, size: Array) -> Array:
        """What a factor for a segment with these sums would gain, inside it and outside: the G statistic."""
        all_rise, all_size = self._totals
        return _deviance(rise, expected, size) + _deviance(
            all_rise - rise, all_rise - expected, all_size - size
        )

    def sums(self, cells: Array) -> tuple[Array, Array, Array]:
        """What `deviance` takes, for these cells."""
        size = self.size[cells]
        return self.rise[cells].sum(), self.share[cells] @ size, size.sum()

    def factor(self, cells: Array) -> float:
        """About the logit that these cells would get as one more segment."""
        rise, expected, size = self.sums(cells)
        if not 0 < expected < size:
            return 0
        shares = np.clip([rise / size, expected / size], 1e-12, 1 - 1e-12)
        found, wanted = np.log(shares / (1 - shares))
        return float(found - wanted)

    def dispersion_of(self, cells: Array, dispersions: Array) -> float:
        """By how much chance inflates the deviance of these cells."""
        share = self.share[cells]
        information = self.size[cells] @ (share * (1 - share))
        return (
            float(dispersions[cells] @ self.information[cells] / information) if information > 0 else np.inf
        )


def _deviance(rise: Array, expected: Array, size: Array) -> Array:
    def term(found: Array, wanted: Array) -> Array:
        found, wanted = np.maximum(found, 1e-300), np.maximum(wanted, np.abs(size) * 1e-15 + 1e-300)
        return np.asarray(found * (np.log(found) - np.log(wanted)) - found + wanted)

    rise = np.clip(rise, 0, np.maximum(size, 0))
    return np.asarray(2 * (term(rise, expected) + term(size - rise, size - expected)))


def _groups(cells: int, members: Sequence[Array]) -> tuple[Array, Array]:
    """Each cell's group, and for each group a 1 and whether it lies in each segment."""
    group, design = np.zeros(cells, np.intp), np.ones((1, 1))
    for inside in members:
        own = group[inside]
        is_split = np.bincount(own, minlength=len(design)) > 0
        group[inside] = (len(design) - 1 + np.cumsum(is_split))[own]
        design = np.block(
            [[design, np.zeros((len(design), 1))], [design[is_split], np.ones((is_split.sum(), 1))]]
        )
    return group, design


def _logistic(logits: Array) -> Array:
    return np.asarray(1 / (1 + np.exp(-np.clip(logits, -_GREATEST_LOGIT, _GREATEST_LOGIT))))


def _regress(design: Array, rises: Array, falls: Array) -> Array:
    """Newton's method, in steps that are short enough not to overshoot."""
    logits, sizes = np.zeros(design.shape[1]), rises + falls
    for _ in range(_STEPS):
        share = _logistic(design @ logits)
        curvature = design.T @ (design * (sizes * share * (1 - share))[:, None])
        scale = np.sqrt(np.diag(curvature)) + 1e-150
        slope = design.T @ (rises - share * sizes)
        step = np.linalg.lstsq(curvature / np.outer(scale, scale), slope / scale, rcond=1e-10)[0] / scale
        logits += step / max(1, np.abs(step).max() / 1.5)
        if np.abs(step).max() < 1e-13:
            break
    return logits
