"""A figure that is held to bounds, and not to a peer."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bench.timing import Unfinished


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: Literal["ms", "s", "×", "%", "MB", "GB", "a second", ""]
    """A count has none."""
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None
    goal: float | None = None
    """It is reported, and missing it fails nothing."""
    at_any_scale: bool = False
    """Otherwise the bounds apply at scale 1 only."""

    @property
    def holds(self) -> bool:
        is_low = self.at_least is not None and self.value < self.at_least
        is_high = self.at_most is not None and self.value > self.at_most
        return not (is_low or is_high)

    @property
    def amount(self) -> str:
        return f"{self.value:.2f} {self.unit}" if self.unit else f"{self.value:,.0f}"

    @property
    def bounds(self) -> str:
        limits = (("at least", self.at_least), ("at most", self.at_most))
        return " and ".join(f"{words} {self.in_units(limit)}" for words, limit in limits if limit is not None)

    def in_units(self, number: float | None) -> str:
        return "" if number is None else f"{number:g} {self.unit}".rstrip()


Measured = Mapping[str, Sequence[Figure] | Unfinished]
"""By the name that the command line knows."""


def figures_of(measured: Measured) -> list[Figure]:
    return [figure for found in measured.values() if not isinstance(found, Unfinished) for figure in found]
