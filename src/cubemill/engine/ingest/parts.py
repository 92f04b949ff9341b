"""The interface of every format's reader: a file, read as chunks of named columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.report import FileReading


class Quoting(Enum):
    """How much a file's quoting tells about the type of its text."""

    BARE = auto()
    """Nothing, as in most CSV: any field may be a value of any type."""
    QUOTED = auto()
    """The file has its own way to write NULL, so a word such as `NA` in a text column is meant as text."""
    STRING = auto()
    """As in JSON, it has its own way to write numbers too, so `"12"` is text unless its column holds numbers.
    """


@dataclass(frozen=True)
class RawColumn:
    """A column's values before its type is inferred. A row has a value in at most one of the two arrays."""

    text: pa.Array
    """Text as it was written, perhaps in a locale's format, such as `1.234,5`."""
    plain: pa.Array | None = None
    """Numbers, dates and booleans that the file stores as such, as text that Arrow parses."""
    quoting: Quoting = Quoting.BARE
    has_cell_types: bool = False
    """Whether the file could have stored `text` as numbers, and did not, as a workbook can."""

    def merged(self, normalized: pa.Array | None = None) -> pa.Array:
        """Both arrays as one, with `normalized` in place of `text` if it is given."""
        text = self.text if normalized is None else normalized
        return text if self.plain is None else pc.coalesce(text, self.plain)

    def without_plain(self, words: Sequence[str]) -> "RawColumn":
        """Make NULL the plain values that are written as one of `words`, such as the number -999."""
        if self.plain is None or not words:
            return self
        return replace(self, plain=pc.if_else(pc.is_in(self.plain, pa.array(words)), None, self.plain))

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, rows: slice) -> "RawColumn":
        return replace(self, text=self.text[rows], plain=None if self.plain is None else self.plain[rows])

    def take(self, rows: pa.Array) -> "RawColumn":
        plain = None if self.plain is None else self.plain.take(rows)
        return replace(self, text=self.text.take(rows), plain=plain)


@dataclass(frozen=True)
class RowChunk:
    """Some consecutive rows of a file. A column is an Arrow array if the format gives it a type."""

    rows: int
    names: Sequence[str]
    columns: Sequence[RawColumn | pa.Array]
    rows_below_gap: int | None = None
    """In the last chunk of a CSV file or a sheet, how many rows follow the last blank one."""
    schema: pa.Schema | None = None
    """The file's own, if it has one."""


class Part(Protocol):
    """One file of a batch. It can be read more than once."""

    @property
    def reading(self) -> FileReading: ...

    def chunks(self) -> Iterator[RowChunk]:
        """Read all the rows from the start. A file that has names but no rows gives one empty chunk."""

    def place(self, row: int) -> str:
        """Where a user finds the row with this index, such as `line 12`."""

    def notes(self) -> Sequence[str]:
        """Tell the user what was assumed in the last pass over the file."""


def typed_chunk(rows: pa.RecordBatch) -> RowChunk:
    return RowChunk(rows.num_rows, rows.schema.names, rows.columns, schema=rows.schema)


def empty_chunk(schema: pa.Schema) -> RowChunk:
    return RowChunk(0, schema.names, [pa.nulls(0, kind) for kind in schema.types], schema=schema)
