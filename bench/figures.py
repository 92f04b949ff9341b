"""A figure that is held to bounds, and not to a peer."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bench.timing import Unfinished


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: Literal["ms", "s", "×", "%", "GB"]
    _: KW_ONLY
    at_most: float | None = None
    at_least: float | None = None

    @property
    def holds(self) -> bool:
        return (self.at_least or 0) <= self.value <= (self.at_most or self.value)

    @property
    def amount(self) -> str:
        return f"{self.value:.2f} {self.unit}"

    @property
    def bounds(self) -> str:
        limits = (("at least", self.at_least), ("at most", self.at_most))
        return " and ".join(f"{words} {limit:g} {self.unit}" for words, limit in limits if limit)


Measured = Mapping[str, Sequence[Figure] | Unfinished]
"""By the name that the command line knows."""


def figures_of(measured: Measured) -> list[Figure]:
    return [figure for found in measured.values() if not isinstance(found, Unfinished) for figure in found]
