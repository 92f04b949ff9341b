"""What samples say about the rows that a block reads. No result may depend on it."""

from cubemill.engine.record import Record


class Spread(Record):
    distinct: int
    top_share: float
    """The share of rows that the commonest value has."""


class Common(Record):
    """A value that the sample met often."""

    hash: int
    share: float
    text: str = ""


class KeyProfile(Record):
    spread: Spread
    common: tuple[Common, ...]
    """The commonest first."""
    marks: str = ""
    """Values at even steps through the sorted sample, as `ranges.to_text` writes them."""


class Line(Record):
    """The seconds that a step takes on a chunk, as a line through its timings."""

    start: float
    slope: float

    def per_row(self, chunk_rows: int) -> float:
        return self.start / chunk_rows + self.slope


class Pivots(Record):
    order: tuple[int, ...]
    """The dimensions, in the order to shard by."""
    keys: tuple[KeyProfile, ...]
    """For the first one, the first two, and so on."""
    shuffle: Line
    merge: Line


class InputProfile(Record):
    rows: int
    """Those that pass its filter."""
    keys: dict[str, KeyProfile] = {}
    """By `key_name`."""


class Profile(Record):
    inputs: dict[str, InputProfile] = {}
    rows: int | None = None
    """After joins and WHERE, if the sample went through them."""
    dimensions: dict[int, Spread] = {}
    pivots: Pivots | None = None
    values: dict[int, KeyProfile] = {}
    """By family, of its member or value. For a layout, its partition key is at 0."""

    def __or__(self, other: "Profile") -> "Profile":
        return Profile(
            inputs=self.inputs | other.inputs,
            rows=self.rows if other.rows is None else other.rows,
            dimensions=self.dimensions | other.dimensions,
            pivots=other.pivots or self.pivots,
            values=self.values | other.values,
        )


def key_name(columns: tuple[str, ...]) -> str:
    return repr(columns)
