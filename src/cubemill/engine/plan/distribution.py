"""A distribution: how a block's inputs are divided among its tasks.

A task works on one morsel at a time. A morsel holds a piece of each partitioned input, and is joined with the
whole of every other input, which is broadcast.
"""

import math
from typing import Annotated, Literal

from pydantic import Field

from cubemill.engine.query.analysis.join_keys import JoinKey
from cubemill.engine.record import CheckedRecord, Record, stored_as


class Whole(Record):
    """Nothing is partitioned: one task reads every input."""

    kind: Literal["whole"] = "whole"


class Splits(Record):
    """One input, the driver, is split by row groups, and the others are broadcast."""

    kind: Literal["splits"] = "splits"
    driver: str


class Units(Record):
    """The driver is read from a layout unit by unit, with the matching units of co-partitioned inputs."""

    kind: Literal["units"] = "units"
    driver: str
    layouts: dict[str, int]
    """By input, a position among its table's layouts."""


class Axis(CheckedRecord):
    """One join key of a grid, hashed into `share` partitions."""

    key: JoinKey
    share: int
    hot: tuple[int, ...] = ()
    """Hot keys' hashes. Their rows in `salted` go to one of `copies` partitions, and all others' to each."""
    salted: Annotated[str | None, stored_as("spread")] = None
    copies: int = 1


class Grid(Record):
    """Inputs are shuffled to a grid that has an axis for each join key, and a morsel at each point.

    For a ⋈ b ⋈ c on two keys, a row of b has both coordinates and is read at one point. A row of a has only
    the first, so it is written once and read at every point along the second axis.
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
    """The only input is an earlier grouping, which runs in the same task and is never stored."""

    kind: Literal["fused"] = "fused"
    block: str


Distribution = Annotated[Whole | Splits | Units | Grid | Fused, Field(discriminator="kind")]
