"""A layout: a second copy of a table, range-partitioned by a key and sorted, which saves jobs a shuffle.

It is stored in data units, each a Parquet row group. With `partition_by` of `user`, all of a user's rows are
in one unit, so a task can count distinct users unit by unit. Only a key that is too big for a unit is split.
"""

from pydantic import Field, model_validator

from cubemill.engine.record import Record

LAYOUT_FORMAT = 1


class UnitLimit(Record):
    """A unit ends before it passes any limit that is set."""

    rows: int | None = Field(default=None, ge=1)
    bytes: int | None = Field(default=None, ge=1, description="Of the decoded rows.")
    groups: int | None = Field(default=None, ge=1, description="Distinct values of the `sort_by` columns.")


class LayoutSpec(Record):
    """How a layout is to be partitioned and sorted."""

    partition_by: tuple[str, ...] = Field(min_length=1)
    sort_by: tuple[str, ...] = ()
    partition_like: str | None = None
    """Another table whose partition boundaries this one uses, so that the two join with no shuffle."""
    unit_limit: UnitLimit = UnitLimit()
    member_dimensions: int = 0
    """How many leading `partition_by` columns are functionally dependent on the last one, the entity.

    It is 1 for (country, user) once a job has proved that every user has one country.
    """
    proved_on: tuple[str, ...] = ()
    """The keys of the batches on which that dependency was proved."""

    @model_validator(mode="after")
    def _groups_have_columns(self) -> "LayoutSpec":
        if self.unit_limit.groups and not self.sort_by:
            raise ValueError("A limit on `groups` counts the values of `sort_by`, so set that too.")
        return self

    @property
    def key(self) -> tuple[str, ...]:
        """The partition key: rows that agree on these columns are in one unit, unless it is split."""
        return self.partition_by[self.member_dimensions :]


class Unit(Record):
    """One row group of a Parquet file."""

    offset: int
    bytes: int
    rows: int
    cut: int
    """The number of its range partition. In co-partitioned layouts, only units with equal numbers join."""
    split: int | None = None
    """For a part of a key that is too big for one unit: the partition hash of the key's last column."""


class UnitFile(Record):
    """One Parquet file of a layout."""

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
    """The partition boundaries: the first key of each partition but the first, from `ranges.to_text`.
    """
    files: tuple[UnitFile, ...]
    """In key order."""

    @property
    def units(self) -> list[Unit]:
        return [unit for file in self.files for unit in file.units]

    @property
    def keys(self) -> set[str]:
        return {file.key for file in self.files}
