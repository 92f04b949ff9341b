"""What the engine knows of a table: a snapshot of its columns and batches."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from cubemill.engine.metadata.index import PartFile
from cubemill.engine.metadata.layouts import Layout
from cubemill.engine.metadata.row_ranges import RowRange, Span, between_offsets, union, within
from cubemill.engine.record import Record


class Column(Record):
    name: str
    type: str
    """DuckDB's name for the type, such as `BIGINT` or `DECIMAL(15,2)`."""

    def may_be_named_in(self, sql: str) -> bool:
        """Whether bound SQL may refer to this column. Binding writes each name in the column's own case."""
        return self.name.replace('"', '""') in sql


ROW_ID = Column(name="\x1frow id", type="BIGINT")
"""A pseudo-column: reading it from a table gives each row's id, which no other row of the table ever has."""

TEXT_TYPES = ("VARCHAR", "UUID")
_CODES = "\x1fcodes"


def column_of_codes(text: str) -> Column:
    """A pseudo-column of one job: integers that are equal exactly where the named column's values are."""
    return Column(name=text + _CODES, type="BIGINT")


def text_behind(name: str) -> str | None:
    """The inverse of `column_of_codes`. None for the name of any other column."""
    return name.removesuffix(_CODES) if name.endswith(_CODES) else None


class ColumnStatistics(Record):
    """Estimates for the planner. No result may depend on them."""

    distinct: int
    width: float
    """Mean bytes of a value once decoded."""


class Mask(Record):
    """A deletion vector: bitmaps of the rows of a batch that later batches have replaced or deleted.

    Only the first release made these. It is a byte range of an immutable object in the store. Each tuple has
    an entry for each of the batch's row groups.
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


class MaskDelta(Record):
    """The ids of the rows that one or more consecutive changes to a keyed table hid or showed again.

    A row is hidden if it is in an odd number of its table's deltas and its batch's mask.
    """

    format: int = 1
    key: str
    blocks: tuple[tuple[int, int, int], ...]
    """Each block's first row id, its number of rows, and its bytes. They lie end to end."""
    hidden: int
    """How many times those changes hid a row."""
    returned: int
    """How many times they showed one again."""


class KeyRun(Record):
    """One run of a keyed table's index. It covers the row ids from `start` up to `stop`."""

    format: int = 1
    file: PartFile
    columns: tuple[Column, ...]
    """The key's, with the types that its values were encoded in."""
    start: int
    stop: int
    rows: int
    """It leaves out those of batches that had been removed."""
    sequence: Column | None = None
    """The table's `sequence_by`, whose values it then holds too."""


class TextCodes(Record):
    """Some text columns of a file, dictionary-encoded by row group."""

    format: int = 1
    file: PartFile
    values: dict[str, int]
    """By column, the entries of all its dictionaries."""


class ColumnNotations(Record):
    """The value formats that a column's files have had. They decide an ambiguous file only if they agree."""

    decimal: tuple[str, ...] = ()
    date_order: tuple[str, ...] = ()
    year_cutoff: tuple[int, ...] = ()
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
    """One immutable Parquet file in the store, or some of its rows.

    Its columns carry the table's spelling of their names. It may lack columns that later batches added,
    and hold narrower types than the table does now; readers fill in and cast.
    """

    format: int = 2
    key: str
    bytes: int
    columns: tuple[Column, ...]
    row_groups: tuple[int, ...]
    """Rows in each row group, hidden or not."""
    statistics: dict[str, ColumnStatistics]
    ranges: dict[str, tuple[tuple[int, int] | None, ...]] = {}
    """Zone maps: for some integer, date and timestamp columns, each row group's least and greatest value."""
    without_nulls: tuple[str, ...] = ()
    """The columns that the load saw a value of in every row. It may not have looked at all of them."""
    notations: Notations = Notations()
    """The formats of the table's files, up to and including this one."""
    codes: TextCodes | None = None
    first_row: int | None = None
    """The id of the file's first row, if the catalog has numbered it. The others count up from there."""
    spans: tuple[Span, ...] | None = None
    """If set, the batch is only these rows of the file, with these ids. They are in the file's order."""
    mask: Mask | None = None
    """Hides the rows that were replaced or deleted before the table had deltas."""
    most_rows: int | None = None
    """The rows that are left after the table's deltas. In a part of a snapshot, it is an upper bound."""
    returned: int = 0
    """At most this many of the rows that `mask` hides are shown again by the table's deltas."""
    changed_only: bool = False
    """Set only in a table diff. The batch is then just those of its rows that the other snapshot hides."""
    among: Mask | None = None
    """With `changed_only`, the batch's mask in the other snapshot."""

    def has_codes(self, column: Column) -> bool:
        """`column` is the table's. Codes of another type's values, or of another format, are not used."""
        codes = self.codes
        return bool(codes and codes.format == 1 and column.name in codes.values and column in self.columns)

    @property
    def identity(self) -> str:
        """What tells a batch that has no row ids from one with other rows."""
        hiding = f" less {self.mask.key}" if self.mask else ""
        return self.key + hiding + (f" among {self.among.key}" if self.among else "")

    @property
    def id_spans(self) -> tuple[Span, ...]:
        """Where its rows lie and what their ids are, hidden or not."""
        if self.spans is not None:
            return self.spans
        if self.first_row is None:
            raise ValueError(f"The batch in {self.key} has no row ids.")
        return (Span(0, self.first_row, sum(self.row_groups)),)

    def spans_in(self, group: int) -> list[Span]:
        """`id_spans` within one row group, with offsets from its start."""
        start = sum(self.row_groups[:group])
        return list(between_offsets(self.id_spans, start, start + self.row_groups[group]))

    @property
    def live(self) -> tuple[int, ...]:
        """The most rows that a scan of each row group can give."""
        most = self.row_groups
        if self.mask:
            most = tuple(
                min(rows, rows - hidden + self.returned)
                for rows, hidden in zip(most, self.mask.hidden, strict=True)
            )
        if self.among and self.most_rows is None:
            most = tuple(
                min(rows, hidden, _most_hidden_by_only(self.among, self.mask, group) if self.mask else rows)
                for group, (rows, hidden) in enumerate(zip(most, self.among.hidden, strict=True))
            )
        if self.spans is not None:
            most = tuple(
                min(rows, sum(span.rows for span in between_offsets(self.spans, *bounds)))
                for rows, bounds in zip(most, pairwise(accumulate(self.row_groups, initial=0)), strict=True)
            )
        return most if self.most_rows is None else tuple(min(rows, self.most_rows) for rows in most)

    @property
    def rows(self) -> int:
        return sum(self.live) if self.most_rows is None else min(self.most_rows, sum(self.live))

    def only_rows(self, ranges: Sequence[RowRange]) -> "Batch | None":
        """The part whose ids lie in sorted, disjoint ranges, if there is one."""
        if not (spans := tuple(within(self.id_spans, ranges))):
            return None
        return self if spans == self.id_spans else self.model_copy(update={"spans": spans})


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
    """By name, oldest first. Neighbours that share a file are one entry, under the name of the first."""
    layouts: tuple[Layout, ...] = ()
    id: str = ""
    """The catalog's. A table that is deleted and made again has another, and numbers its rows anew."""
    key: tuple[str, ...] = ()
    """If set, a row replaces the earlier rows that have its values in these columns."""
    sequence_by: str | None = None
    """If set, a row replaces only those that are no greater in this column, whenever they came."""
    deltas: tuple[MaskDelta, ...] = ()
    """Between them, they say which rows are replaced or deleted."""
    other_deltas: tuple[MaskDelta, ...] = ()
    """Set only in a table diff: those of the other snapshot."""

    @property
    def rows(self) -> int:
        return sum(batch.rows for batch in self.batches.values())

    @property
    def key_columns(self) -> tuple[Column, ...]:
        """Those of the key's columns that the table has. Names match whatever their case."""
        known = {column.name.lower(): column for column in self.columns}
        return tuple(known[name] for name in dict.fromkeys(map(str.lower, self.key)) if name in known)

    @property
    def sequence_column(self) -> Column | None:
        wanted = self.sequence_by and self.sequence_by.lower()
        return next((column for column in self.columns if column.name.lower() == wanted), None)

    @property
    def has_row_ids(self) -> bool:
        return all(batch.first_row is not None for batch in self.batches.values())

    @property
    def row_ranges(self) -> tuple[RowRange, ...]:
        """The ids of its rows, hidden or not."""
        return union(span.ids for batch in self.batches.values() for span in batch.id_spans)

    @property
    def identities(self) -> tuple[str, ...]:
        """Equal for two snapshots only if they have the same rows. Compaction does not change them."""
        if not (self.id and self.has_row_ids):
            return self._file_identities
        masks = sorted({batch.mask.key for batch in self.batches.values() if batch.mask})
        ranges = (f"{start}-{stop}" for start, stop in self.row_ranges)
        return self.id, *ranges, *masks, *self._delta_identity

    @property
    def _file_identities(self) -> tuple[str, ...]:
        files = (f"{each.identity}{each.spans or ''}" for each in self.batches.values())
        return *files, *self._delta_identity

    @property
    def _delta_identity(self) -> tuple[str, ...]:
        # The count rises with every delta, and a merge of deltas keeps it.
        flips = sum(delta.hidden + delta.returned for delta in self.deltas)
        return (f"after {flips} flips",) if flips else ()

    def only_rows(self, ranges: Iterable[RowRange]) -> "Table":
        """The snapshot with only the rows whose ids lie in some ranges. Its `rows` is an upper bound."""
        wanted = union(ranges)
        parts = {name: part for name, batch in self.batches.items() if (part := batch.only_rows(wanted))}
        return self.model_copy(update={"batches": parts, "layouts": ()})

    def is_current(self, layout: Layout) -> bool:
        """Whether a layout holds exactly this snapshot's rows."""
        if layout.columns != tuple((each.name, each.type) for each in self.columns):
            return False
        if not layout.table_id:
            return layout.batches in (self.identities, self._file_identities)
        # A part of a snapshot has the version of the whole, but fewer rows.
        return (layout.table_id, layout.table_version, layout.rows) == (self.id, self.version, self.rows)
