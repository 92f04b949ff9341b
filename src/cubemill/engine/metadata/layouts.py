"""A layout is a copy of a table in data units: all rows of a key in one unit, sorted, many to a file."""

from pydantic import Field, model_validator

from cubemill.engine.record import Record

LAYOUT_FORMAT = 1


class UnitLimit(Record):
    """A unit ends before it passes any limit that is set."""

    rows: int | None = Field(default=None, ge=1)
    bytes: int | None = Field(default=None, ge=1, description="Of the decoded rows.")
    groups: int | None = Field(default=None, ge=1, description="Distinct values of the `sort_by` columns.")


class LayoutSpec(Record):
    partition_by: tuple[str, ...] = Field(min_length=1)
    sort_by: tuple[str, ...] = ()
    partition_like: str | None = None
    """The table by whose index this one is cut, so that the two join with no shuffle."""
    unit_limit: UnitLimit = UnitLimit()
    member_dimensions: int = 0
    """How many leading `partition_by` columns a job has proved to be fixed for the last, the member."""
    proved_on: tuple[str, ...] = ()
    """The keys of the batches that it was proved on."""

    @model_validator(mode="after")
    def _groups_have_columns(self) -> "LayoutSpec":
        if self.unit_limit.groups and not self.sort_by:
            raise ValueError("A limit on `groups` counts the values of `sort_by`, so set that too.")
        return self

    @property
    def key(self) -> tuple[str, ...]:
        """The columns whose every value lies in one unit, unless it is split."""
        return self.partition_by[self.member_dimensions :]


class Unit(Record):
    """One row group of a Parquet file."""

    offset: int
    bytes: int
    rows: int
    cut: int
    """Its range of the index. Units of layouts with one index can only join if their cuts are equal."""
    split: int | None = None
    """For a part of a key that is too big for one unit: the partition hash of the key's last column."""


class UnitFile(Record):
    key: str
    bytes: int
    units: tuple[Unit, ...]
    lows: str
    highs: str
    """Each unit's first and last partition key, as `ranges.to_text` writes them."""


class Layout(Record):
    format: int = LAYOUT_FORMAT
    spec: LayoutSpec
    batches: tuple[str, ...]
    """The keys of the batches whose rows it holds."""
    columns: tuple[tuple[str, str], ...]
    """Names and types. The files call them c0, c1 and so on."""
    index: str
    """The key at which each cut after the first starts, as `ranges.to_text` writes them."""
    files: tuple[UnitFile, ...]
    """In key order."""

    @property
    def units(self) -> list[Unit]:
        return [unit for file in self.files for unit in file.units]

    @property
    def keys(self) -> set[str]:
        return {file.key for file in self.files}
