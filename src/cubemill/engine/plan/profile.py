"""A profile: the statistics that a sample gives of a block's rows. It steers the plan, never the result."""

from typing import Annotated

from cubemill.engine.record import CheckedRecord, Record, stored_as


class Cardinality(Record):
    """A key's number of distinct values (NDV), and its skew."""

    distinct: int
    top_share: float
    """The share of rows that have the commonest value."""


class CommonValue(Record):
    """A value that the sample met often."""

    hash: int
    share: float
    text: str = ""


class KeyProfile(CheckedRecord):
    cardinality: Annotated[Cardinality, stored_as("spread")]
    common: tuple[CommonValue, ...]
    """The commonest first."""
    boundaries: Annotated[str, stored_as("marks")] = ""
    """Quantile boundaries: values at even steps through the sorted sample, as `ranges.to_text` gives."""


class CostLine(Record):
    """A line fitted to timings: a chunk of n rows takes `start + slope * n` seconds."""

    start: float
    slope: float

    def per_row(self, chunk_rows: int) -> float:
        return self.start / chunk_rows + self.slope


class Pivots(Record):
    """What the planner needs to choose how many dimensions a lattice is first partitioned by."""

    order: tuple[int, ...]
    """The dimensions, in the order to partition by."""
    keys: tuple[KeyProfile, ...]
    """For the first one, the first two, and so on."""
    shuffle: CostLine
    merge: CostLine


class HotCells(Record):
    """The cells of a cuboid that have the most rows. They explain skew to a user, and steer nothing."""

    cuboid: tuple[int, ...]
    common: tuple[CommonValue, ...]


class InputProfile(Record):
    rows: int
    """Those that pass its filter."""
    keys: dict[str, KeyProfile] = {}
    """Its join keys, by `key_name`."""
    width: float | None = None
    """The mean bytes of a row. It is set only by a task that has counted all the rows."""


class Profile(Record):
    inputs: dict[str, InputProfile] = {}
    rows: int | None = None
    """After joins and WHERE, if the sample went through them."""
    dimensions: dict[int, Cardinality] = {}
    pivots: Pivots | None = None
    values: dict[int, KeyProfile] = {}
    """By aggregate class, its distinct key or its quantiles' column. A layout has its partition key at 0."""
    hot_cells: tuple[HotCells, ...] = ()
    """For holistic aggregates."""
    gave_up: str | None = None
    """Why a task left its work undone, for a revised plan to do another way."""
    many_to_many: tuple[int, ...] = ()
    """The one-to-many joins whose earlier side repeats a key too. A whole scan finds these, not a sample."""

    def __or__(self, other: "Profile") -> "Profile":
        return Profile(
            inputs=self.inputs | other.inputs,
            rows=self.rows if other.rows is None else other.rows,
            dimensions=self.dimensions | other.dimensions,
            pivots=other.pivots or self.pivots,
            values=self.values | other.values,
            hot_cells=other.hot_cells or self.hot_cells,
            gave_up=other.gave_up or self.gave_up,
            many_to_many=self.many_to_many + other.many_to_many,
        )


def key_name(columns: tuple[str, ...]) -> str:
    return repr(columns)
