"""A layout: a second copy of a table, range-partitioned by a key and sorted, which saves jobs a shuffle.

It is stored in data units, each a Parquet row group. With `partition_by` of `user`, all of a user's rows are
in one unit, so a task can count distinct users unit by unit. Only a key that is too big for a unit is split.

After a change to the table, the added rows are partitioned on the same index into delta units, which a scan
reads together with the base units that they overlap. Removed rows stay in their units, hidden by their ids.
"""

from pydantic import Field, model_validator

from cubemill.engine.record import Record

LAYOUT_FORMAT = 2
"""Format 2 adds row ids, delta units and removals."""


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

    @property
    def order(self) -> tuple[str, ...]:
        """The columns that the rows of a unit are sorted by, with NULLs first."""
        return tuple(dict.fromkeys((*self.sort_by, *self.partition_by)))


class Unit(Record):
    """One row group of a Parquet file."""

    offset: int
    bytes: int
    rows: int
    cut: int
    """The number of its range partition. Co-partitioned layouts number them alike."""
    split: int | None = None
    """For a part of a key that is too big for one unit: the partition hash of the key's last column."""
    span: tuple[int, int] | None = None
    """A zone map: the least and greatest value of the first `sort_by` column, if integers can give them."""


class UnitFile(Record):
    """One Parquet file of a layout."""

    key: str
    bytes: int
    units: tuple[Unit, ...]
    lows: str
    highs: str
    """Each unit's first and last partition key, as `ranges.to_text` writes them."""
    delta: int = 0
    """The number of its delta, counting from 1 in the order of the changes. Base units have 0."""


class Removal(Record):
    """A file of the ids of the rows that a delta removes. It hides them in the units of earlier deltas only.

    That matters because a row keeps its id if it comes back, as when the batch that replaced it is deleted.
    """

    key: str
    ranges: int
    delta: int


class Layout(Record):
    format: int = LAYOUT_FORMAT
    spec: LayoutSpec
    batches: tuple[str, ...]
    """What identifies its rows if it has no `table_id`: see `Table.identities`."""
    columns: tuple[tuple[str, str], ...]
    """Names and types. The files call them c0, c1 and so on, and lack those that were added since."""
    index: str
    """The partition boundaries: the first key of each partition but the first, from `ranges.to_text`."""
    files: tuple[UnitFile, ...]
    """By delta, and then in key order."""
    table_id: str = ""
    table_version: int = 0
    """With `table_id`, the version whose rows it holds."""
    has_row_ids: bool = False
    indexed_rows: int = 0
    """The rows that it had when it was last built whole."""
    removals: tuple[Removal, ...] = ()
    hidden_rows: int = 0

    @property
    def units(self) -> list[Unit]:
        return [unit for file in self.files for unit in file.units]

    @property
    def keys(self) -> set[str]:
        return {file.key for files in (self.files, self.removals) for file in files}

    @property
    def places(self) -> list[tuple[int, int]]:
        """The file and the row group of each unit, by position."""
        return [(at, unit) for at, file in enumerate(self.files) for unit in range(len(file.units))]

    @property
    def deltas(self) -> int:
        return max((file.delta for files in (self.files, self.removals) for file in files), default=0)

    @property
    def delta_units(self) -> int:
        return sum(len(file.units) for file in self.files if file.delta)

    @property
    def stored_rows(self) -> int:
        return sum(unit.rows for unit in self.units)

    @property
    def rows(self) -> int:
        return self.stored_rows - self.hidden_rows
