"""How a block's inputs reach its tasks.

A task works in *rounds*. In each it has a piece of every input that is cut, and all of every other.
"""

import math
from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.query.analysis.join_keys import JoinKey
from cubemill.engine.record import CheckedRecord, Record, stored_as


class Whole(Record):
    """Nothing is cut: one task streams every input."""

    kind: Literal["whole"] = "whole"


class Splits(Record):
    """One input is cut anywhere, and the others are broadcast."""

    kind: Literal["splits"] = "splits"
    driver: str


class Units(Record):
    """One input is read a unit at a time, with the same cut of those that are laid out alike."""

    kind: Literal["units"] = "units"
    driver: str
    layouts: dict[str, int]
    """By input, a position among its table's layouts."""


class Axis(CheckedRecord):
    key: JoinKey
    share: int
    hot: tuple[int, ...] = ()
    """The hashes of keys whose rows in `spread` are dealt over `copies` places. Other inputs copy theirs."""
    salted: Annotated[str | None, stored_as("spread")] = None
    copies: int = 1


class Grid(Record):
    """Inputs are shuffled to a grid with an axis for each partition function, and a round at each point.

    A row is written once, under its coordinates on the axes that it has, and read at every point that agrees.
    """

    kind: Literal["grid"] = "grid"
    axes: tuple[Axis, ...]
    stages: dict[str, str]
    """By input, the stage that shuffles it."""

    @property
    def points(self) -> int:
        return math.prod(axis.share for axis in self.axes)

    def buckets(self, source: str) -> int:
        return math.prod(axis.share for axis in self.axes if source in axis.key.columns)

    def bucket(self, source: str, point: int) -> int:
        """Points and buckets are both numbered in mixed radix, with the last axis lowest."""
        bucket, weight = 0, 1
        for axis in reversed(self.axes):
            point, coordinate = divmod(point, axis.share)
            if source in axis.key.columns:
                bucket, weight = bucket + coordinate * weight, weight * axis.share
        return bucket


class Fused(Record):
    """The only input is an earlier grouping that finishes cells round by round, and is never stored."""

    kind: Literal["fused"] = "fused"
    block: str


Distribution = Annotated[Whole | Splits | Units | Grid | Fused, Field(discriminator="kind")]
