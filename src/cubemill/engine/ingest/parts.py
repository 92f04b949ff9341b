"""What every format's reader gives: named columns, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.ingest.report import FileReading


class Origin(Enum):
    """How much a file's syntax says about its text."""

    BARE = auto()
    """Nothing: any field may be a value of any type."""
    QUOTED = auto()
    """The file has its own way to write NULL, so a word such as `NA` in a text column is meant as text."""
    STRING = auto()
    """It has its own way to write numbers too, so `"12"` is text unless its column holds numbers."""


@dataclass(frozen=True)
class Fields:
    """Values whose type is yet to be found. A row has a value in at most one of the two arrays."""

    text: pa.Array
    """As a person or a locale spelled them."""
    plain: pa.Array | None = None
    """Numbers, dates and booleans that the file stores as such, in Arrow's own spelling."""
    origin: Origin = Origin.BARE

    def merged(self, respelled: pa.Array | None = None) -> pa.Array:
        """Both arrays as one, with `respelled` in place of `text` if it is given."""
        text = self.text if respelled is None else respelled
        return text if self.plain is None else pc.coalesce(text, self.plain)

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, rows: slice) -> "Fields":
        return Fields(self.text[rows], None if self.plain is None else self.plain[rows], self.origin)


@dataclass(frozen=True)
class Block:
    rows: int
    names: Sequence[str]
    columns: Sequence[Fields | pa.Array]


class Part(Protocol):
    """One file of a batch. It can be read more than once."""

    @property
    def reading(self) -> FileReading: ...

    def blocks(self) -> Iterator[Block]:
        """All the rows from the start. A file that has names but no rows gives one empty block."""

    def place(self, row: int) -> str:
        """Where a user finds the row with this index, such as `line 12`."""

    def notes(self) -> Sequence[str]:
        """The choices that the last reading made."""


def typed_block(rows: pa.RecordBatch) -> Block:
    return Block(rows.num_rows, rows.schema.names, rows.columns)


def empty_block(schema: pa.Schema) -> Block:
    return Block(0, schema.names, [pa.nulls(0, kind) for kind in schema.types])
