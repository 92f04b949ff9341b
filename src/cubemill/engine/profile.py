"""What a sample says about the rows that a grouping aggregates. No result may depend on it."""

from cubemill.engine.record import Record


class Spread(Record):
    distinct: int
    top_share: float
    """The share of rows that the commonest value has."""


class ValueProfile(Record):
    """Of a family's member or value."""

    spread: Spread
    common: tuple[tuple[int, float], ...]
    """The partition hash and share of rows of each value that the sample met often."""
    marks: str
    """Values at even steps through the sorted sample, as `ranges.to_text` writes them."""


class Profile(Record):
    rows: int
    dimensions: tuple[Spread, ...]
    values: dict[int, ValueProfile] = {}
    """By family."""
