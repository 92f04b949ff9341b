"""What the engine knows of a table: a snapshot of its columns and batches."""

from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.record import Record


class Column(Record):
    name: str
    type: str
    """DuckDB's name for the type, such as `BIGINT` or `DECIMAL(15,2)`."""

    def may_be_named_in(self, sql: str) -> bool:
        """Whether bound SQL may refer to this column. Binding writes each name in the column's own case."""
        return self.name.replace('"', '""') in sql


class ColumnStatistics(Record):
    """Estimates for the planner. No result may depend on them."""

    distinct: int
    width: float
    """Mean bytes of a value once decoded."""


class Mask(Record):
    """A deletion vector: bitmaps of the rows of a batch that later batches have replaced or deleted.

    It is a byte range of an immutable object in the store. Each tuple has an entry for each of the batch's
    row groups.
    """

    format: int = 1
    key: str
    offset: int = 0
    bytes: tuple[int, ...]
    """The row groups' compressed bitmaps lie end to end, from `offset`."""
    hidden: tuple[int, ...]
    """The number of hidden rows."""
    returned: tuple[int, ...]
    """How many times a hidden row has been shown again, over all of the batch's masks up to this one.

    That happens when the batch that replaced the row is removed. With `hidden`, it bounds how much any two of
    those masks differ.
    """


class ColumnNotations(Record):
    """The value formats that a column's files have had. They decide an ambiguous file only if they agree."""

    decimal: tuple[str, ...] = ()
    date_order: tuple[str, ...] = ()
    nulls: tuple[str, ...] = ()
    """Words such as `NA` that were read as NULL."""
    kept: tuple[str, ...] = ()
    """Such words that were kept as text."""

    def plus(self, other: "ColumnNotations") -> "ColumnNotations":
        return ColumnNotations(**{name: tuple(sorted({*seen, *getattr(other, name)})) for name, seen in self})


class Notations(Record):
    """The formats that a table's files have had, by which later files are read."""

    code_page: str | None = None
    """The encoding of the last file that was not in Unicode."""
    columns: dict[str, ColumnNotations] = {}

    def of(self, column: str) -> ColumnNotations:
        return self.columns.get(column) or ColumnNotations()


class Batch(Record):
    """One immutable Parquet file in the store.

    Its columns carry the table's spelling of their names. It may lack columns that later batches added,
    and hold narrower types than the table does now; readers fill in and cast.
    """

    format: int = 1
    key: str
    bytes: int
    columns: tuple[Column, ...]
    row_groups: tuple[int, ...]
    """Rows in each row group, hidden or not."""
    statistics: dict[str, ColumnStatistics]
    ranges: dict[str, tuple[tuple[int, int] | None, ...]] = {}
    """Zone maps: for some integer, date and timestamp columns, each row group's least and greatest value."""
    notations: Notations = Notations()
    """The formats of the table's files, up to and including this one."""
    mask: Mask | None = None
    """In a table with a key, hides the rows that are replaced or deleted."""
    among: Mask | None = None
    """Set only in a table diff. The batch is then just the rows that this hides and `mask` does not."""

    @property
    def identity(self) -> str:
        """A string that is equal for two batches only if they have the same rows."""
        hiding = f" less {self.mask.key}" if self.mask else ""
        return self.key + hiding + (f" among {self.among.key}" if self.among else "")

    @property
    def live(self) -> tuple[int, ...]:
        """The rows that a scan of each row group gives. With `among`, it may give fewer, but never more."""
        if not self.mask:
            return self.among.hidden if self.among else self.row_groups
        shown = tuple(rows - hidden for rows, hidden in zip(self.row_groups, self.mask.hidden, strict=True))
        if not self.among:
            return shown
        return tuple(
            min(rows, self.among.hidden[group], _most_hidden_by_only(self.among, self.mask, group))
            for group, rows in enumerate(shown)
        )

    @property
    def rows(self) -> int:
        return sum(self.live)


def _most_hidden_by_only(one: Mask, other: Mask, group: int) -> int:
    """An upper bound on the rows of a row group that `one` hides and `other` does not.

    They were hidden in between if `one` is the later mask, and shown again in between if it is the earlier.
    """
    returns = one.returned[group] - other.returned[group]
    return max(one.hidden[group] - other.hidden[group] + returns, -returns, 0)


class Table(Record):
    """One version of a table."""

    name: str
    version: int
    columns: tuple[Column, ...]
    batches: dict[str, Batch]
    """By name, oldest first."""
    layouts: tuple[Layout, ...] = ()

    @property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.batches.values())

    @property
    def identities(self) -> tuple[str, ...]:
        return tuple(batch.identity for batch in self.batches.values())

    def is_current(self, layout: Layout) -> bool:
        """Whether a layout holds exactly this snapshot's rows."""
        return layout.batches == self.identities and layout.columns == tuple(
            (each.name, each.type) for each in self.columns
        )
