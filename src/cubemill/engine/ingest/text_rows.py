"""Store rows whose fields are all text, giving each column the first type that reads all of it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.text_values import candidate_types, first_misfit, parse
from cubemill.engine.ingest.types import UNKNOWN
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column


class TextRows(Protocol):
    """A file of text fields, which can be read more than once."""

    @property
    def names(self) -> Sequence[str]: ...

    def blocks(self) -> Iterator[pa.RecordBatch]:
        """All the rows from the start, as string columns."""

    def place(self, row: int) -> str:
        """Where a user finds the row with this index, such as `line 12`."""


def load_text_rows(source: TextRows, store: Store, key: str, expected: Expectations) -> Batch:
    """Most files take one pass, on the types of their first block.

    If a later block needs wider types, the rest of that pass only settles them, and writing starts again.
    """
    readers = [_ColumnReader.of(name, expected) for name in expected.spell(source.names)]
    while True:
        blocks = _typed_blocks(source, readers)
        first = next(blocks, None)
        columns = [reader.column for reader in readers]
        expected.check(columns)
        with suppress(_TypesChanged):
            return write_batch(_while_unchanged(first, blocks), columns, store, key)


class _TypesChanged(Exception):
    pass


@dataclass
class _ColumnReader:
    name: str
    candidates: Sequence[str]
    declared: bool
    position: int = 0
    saw_text: bool = False

    @classmethod
    def of(cls, name: str, expected: Expectations) -> "_ColumnReader":
        declared = expected.declared_type(name)
        return cls(
            name, [declared] if declared else candidate_types(expected.table_type(name)), bool(declared)
        )

    @property
    def column(self) -> Column:
        return Column(name=self.name, type=self.candidates[self.position])

    def read(self, text: pa.Array, source: TextRows, first_row: int) -> pa.Array:
        """Parse a block, moving on through the candidates until one fits."""
        if self.column.type == UNKNOWN and not self.saw_text:
            self.saw_text = bool(pc.not_equal(text, "").true_count)
        untried = self.candidates[self.position :]
        for skipped, candidate in enumerate(untried):
            values = parse(text, candidate, declared=self.declared)
            if values is not None:
                self.position += skipped
                return values
        row = max(first_misfit(text, candidate, declared=self.declared) for candidate in untried)
        fix = "change" if self.declared else "declare"
        raise InvalidFile(
            f"Column {self.name!r} is {self.candidates[0]}, but {source.place(first_row + row)} has "
            f"{text[row].as_py()[:80]!r}. Correct it, or {fix} the column's type in the table's `types`."
        )

    def settle(self) -> bool:
        """Make a column of nothing but quoted `NA`s text, so that they are kept. Say whether it was one."""
        if self.saw_text and self.column.type == UNKNOWN:
            self.position = self.candidates.index("VARCHAR")
            return True
        return False


def _typed_blocks(source: TextRows, readers: Sequence[_ColumnReader]) -> Iterator[pa.RecordBatch]:
    names, first_row = [reader.name for reader in readers], 0
    for block in source.blocks():
        pairs = zip(readers, block.columns, strict=True)
        yield pa.record_batch([reader.read(text, source, first_row) for reader, text in pairs], names)
        first_row += block.num_rows
    if sum(reader.settle() for reader in readers):
        raise _TypesChanged


def _while_unchanged(
    first: pa.RecordBatch | None, rest: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    if first is None:
        return
    yield first
    changed = False
    for block in rest:
        changed = changed or block.schema != first.schema
        if not changed:
            yield block
    if changed:
        raise _TypesChanged
