"""What samples say about the rows that a block reads. No result may depend on it."""

from cubemill.engine.record import Record


class Spread(Record):
    distinct: int
    top_share: float
    """The share of rows that the commonest value has."""


class KeyProfile(Record):
    spread: Spread
    common: tuple[tuple[int, float], ...]
    """The partition hash and share of rows of each value that the sample met often."""
    marks: str = ""
    """Values at even steps through the sorted sample, as `ranges.to_text` writes them."""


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
    values: dict[int, KeyProfile] = {}
    """By family, of its member or value. For a layout, its partition key is at 0."""

    def __or__(self, other: "Profile") -> "Profile":
        return Profile(
            inputs=self.inputs | other.inputs,
            rows=self.rows if other.rows is None else other.rows,
            dimensions=self.dimensions | other.dimensions,
            values=self.values | other.values,
        )


def key_name(columns: tuple[str, ...]) -> str:
    return repr(columns)
