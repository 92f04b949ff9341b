"""Give one column of a batch a single type, whichever files and forms its values come in."""

from collections.abc import Callable

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.inference.arrow_values import column_type, convert
from cubemill.engine.ingest.inference.text_column import TextColumn
from cubemill.engine.ingest.parts import RawColumn
from cubemill.engine.ingest.report import ColumnReading
from cubemill.engine.metadata.tables import Column, ColumnNotations
from cubemill.engine.sql_types import UNKNOWN, common_type


class ColumnReader:
    """Converts one column's chunks, text or typed, to a type that holds all of them so far."""

    def __init__(self, name: str, expected: Expectations) -> None:
        self.name = name
        self.text: TextColumn | None = None
        self._expected = expected
        self._typed = self._typed_without_values = UNKNOWN

    @property
    def column(self) -> Column:
        if declared := self._expected.declared_type(self.name):
            return Column(name=self.name, type=declared)
        found = self._common(self._typed, self.text.type if self.text else UNKNOWN)
        # Writers give a column without values an arbitrary type, which must not clash with the table's.
        fallbacks = (found, self._expected.table_type(self.name), self._typed_without_values)
        return Column(name=self.name, type=next((kind for kind in fallbacks if kind != UNKNOWN), UNKNOWN))

    @property
    def signature(self) -> tuple[Column, int]:
        """The column's type and revision. If it changes, the rows read so far must be read again."""
        return self.column, self.text.revision if self.text else 0

    def read(self, values: RawColumn | pa.Array, first_row: int, place: Callable[[int], str]) -> pa.Array:
        if isinstance(values, RawColumn):
            self.text = self.text or TextColumn(self.name, self._expected)
            values = self.text.read(values, first_row, place)
        elif not self._expected.declared_type(self.name):
            kind = column_type(self.name, values.type)
            if values.null_count < len(values):
                self._typed = self._common(self._typed, kind)
            elif self._typed_without_values == UNKNOWN:
                self._typed_without_values = kind
        return convert(values, self.column, first_row, self._expected.table_type(self.name))

    def notations(self) -> ColumnNotations:
        """The formats and null words that this batch had in the column, for later batches to follow."""
        if not (text := self.text):
            return ColumnNotations()
        if text.type == "VARCHAR":
            found, nulls = text.words.found, text.words.nulls
            return ColumnNotations(nulls=tuple(sorted(found & nulls)), kept=tuple(sorted(found - nulls)))
        formats = text.formats
        shown = {formats.format_option.option: (formats.shown,)} if formats and formats.shown else {}
        cutoff = (text.year_cutoff,) if text.year_cutoff and text.findings.short_year else ()
        return ColumnNotations(nulls=tuple(sorted(text.findings.null_words)), year_cutoff=cutoff, **shown)

    def reading(self) -> ColumnReading:
        seen = self.notations()
        candidates = {
            "decimal": next(iter(seen.decimal), None),
            "date_order": next(iter(seen.date_order), None),
        }
        return ColumnReading.model_validate(self.column.model_dump() | candidates | {"nulls": seen.nulls})

    def _common(self, first: str, second: str) -> str:
        if common := common_type(first, second):
            return common
        raise InvalidFile(
            f"Column {self.name!r} is {first} in one file and {second} in another, and no type holds both. "
            "Declare one in the table's `types` to convert it."
        )
