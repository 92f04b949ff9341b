"""Read the files of a batch as rows of one schema.

Most batches take one pass, with the types and formats inferred from their first chunk. If a later chunk
changes those, as `2.5` does in a column of integers, the rest of that pass only infers, and a new pass
starts.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations, distinct_names
from cubemill.engine.ingest.errors import AmbiguousFile, naming, shown
from cubemill.engine.ingest.ignored_options import ignored_options
from cubemill.engine.ingest.inference.ambiguity import resolve_ambiguities
from cubemill.engine.ingest.inference.column_reader import ColumnReader
from cubemill.engine.ingest.parts import Part, RowChunk
from cubemill.engine.ingest.report import FormatName, Reading
from cubemill.engine.ingest.text.totals import TotalsCheck
from cubemill.engine.metadata.tables import Column, ColumnNotations, Notations

MAX_NOTES = 100
MAX_FILES_REPORTED = 100

Result = TypeVar("Result")


class _InferenceChanged(Exception):
    """Rows that were already handed on would now be read differently."""


class RowReader:
    def __init__(self, parts: Sequence[Part], expected: Expectations, notes: Sequence[str] = ()) -> None:
        self._parts, self._expected = parts, expected
        self._readers: dict[str, ColumnReader] = {}
        self._notes = list(notes)
        self._spell = lru_cache(maxsize=64)(self._spelled)

    def feed(self, consume: Callable[[Iterator[pa.RecordBatch], Sequence[Column]], Result]) -> Result:
        """Pass all the rows to `consume`, and return its result.

        If the inference changes, the iterator raises and `consume` is called again, so it must leave nothing
        behind.
        """
        while True:
            with suppress(_InferenceChanged):
                chunks = self._one_pass()
                # Asking for a second chunk finishes a small file's inference before anything is written.
                head = list(islice(chunks, 2))
                if not self._readers:
                    self._stand_in_for_names()
                columns = [reader.column for reader in self._readers.values()]
                self._expected.check(columns)
                return consume(chain(head, chunks), columns)

    def report(self) -> Reading:
        readers = self._readers.values()
        notes = [*self._notes]
        for part in self._parts:
            prefix = f"{part.reading.name}: " if len(self._parts) > 1 else ""
            notes += [prefix + note for note in part.notes()]
        notes += [note for reader in readers if reader.text for note in reader.text.notes()]
        notes += self._expected.notes([reader.column for reader in readers])
        notes += ignored_options(
            self._expected, [part.reading for part in self._parts], [reader.name for reader in readers]
        )
        files = tuple(part.reading for part in self._parts[:MAX_FILES_REPORTED])
        return Reading(
            **dict(files[0]),
            columns=tuple(reader.reading() for reader in readers),
            notes=tuple(dict.fromkeys(notes))[:MAX_NOTES],
            files=files if len(self._parts) > 1 else (),
        )

    def notations(self) -> Notations:
        """The formats that the table has seen, with those of this batch added."""
        earlier, nothing = self._expected.notations, ColumnNotations()
        seen = {reader.name: reader.notations() for reader in self._readers.values()}
        added = {name: earlier.of(name).plus(own) for name, own in seen.items() if own != nothing}
        encodings = [part.reading.encoding or "utf" for part in self._parts]
        code_page = next((name for name in encodings if not name.startswith("utf")), earlier.code_page)
        return Notations(code_page=code_page, columns=earlier.columns | added)

    def _one_pass(self) -> Iterator[pa.RecordBatch]:
        signature, changed, doubt = None, False, None
        for part in self._parts:
            first_row, name = 0, part.reading.name if len(self._parts) > 1 else None
            totals = TotalsCheck(self._expected.options) if part.reading.format in ("csv", "xlsx") else None
            with naming(name):
                for chunk in part.chunks():
                    if part is not self._parts[0] and not first_row:
                        self._check_belongs(chunk, part)
                    rows = self._read(chunk, first_row, part)
                    first_row += chunk.rows
                    if totals:
                        totals.add(rows.select(self._columns_of(chunk, part)), chunk.rows_below_gap)
                    if chunk.rows:
                        signature = signature or self._signature()
                        changed = changed or signature != self._signature()
                        if not changed:
                            yield rows
            if totals and not doubt:
                doubt = _doubt_of(totals, name)
        texts = [reader.text for reader in self._readers.values() if reader.text]
        self._notes += resolve_ambiguities(texts, [part.reading for part in self._parts], self._expected)
        if signature and signature != self._signature():
            raise _InferenceChanged
        # Only now is it certain that the figures were read rightly.
        if doubt:
            raise doubt

    def _read(self, chunk: RowChunk, first_row: int, part: Part) -> pa.RecordBatch:
        read = {}
        for name, values in zip(self._columns_of(chunk, part), chunk.columns, strict=True):
            read[name] = self._reader(name).read(values, first_row, part.place)
        return pa.record_batch(
            {
                reader.name: read[reader.name]
                if reader.name in read
                else pa.nulls(chunk.rows, duck.arrow_type(reader.column.type))
                for reader in self._readers.values()
            }
        )

    def _stand_in_for_names(self) -> None:
        """Use the table's columns, because JSON without rows names none and a batch must have one."""
        if not self._expected.names:
            raise InvalidFile(
                "There are no rows and no columns. A table's first batch must name its columns."
            )
        for name in self._expected.names:
            self._reader(name)

    def _check_belongs(self, chunk: RowChunk, part: Part) -> None:
        names = self._spell(tuple(chunk.names), part.reading.format)
        options = self._expected.options
        shared = {name.lower() for name in self._expected.from_file(names)} & self._readers.keys()
        if self._readers and not shared:
            advice = (
                "List only the sheets of one table in `sheets`."
                if options.sheets and part.reading.sheet
                else "Keep only the files of one table in the directory."
            )
            raise InvalidFile(f"It has no column in common with {self._parts[0].reading.name!r}. {advice}")

    def _columns_of(self, chunk: RowChunk, part: Part) -> list[str]:
        """The batch's names for a chunk's columns."""
        return [self._reader(name).name for name in self._spell(tuple(chunk.names), part.reading.format)]

    def _spelled(self, found: tuple[str, ...], format: FormatName) -> list[str]:
        self._expected.limits.check_columns(len(found))
        # JSON's members have no positions to tell them apart by.
        distinct = found if format == "json" else distinct_names(found)
        names = self._expected.spell(distinct)
        for position, (given, own, name) in enumerate(zip(found, distinct, names, strict=True)):
            if own != given and position:
                fault = f"repeats the name {shown(given)}" if given.strip() else "has no name"
                self._notes.append(f"Column {position + 1} {fault}, and is loaded as {name!r}.")
            elif given.strip().lower() not in ("", name.lower()):
                self._notes.append(f"The file's {shown(given)} is read as the table's column {name!r}.")
        return names

    def _reader(self, name: str) -> ColumnReader:
        if name.lower() not in self._readers:
            self._expected.limits.check_columns(len(self._readers) + 1, "The batch has at least")
            self._readers[name.lower()] = ColumnReader(name, self._expected)
        return self._readers[name.lower()]

    def _signature(self) -> list[tuple[Column, int]]:
        return [reader.signature for reader in self._readers.values()]


def _doubt_of(totals: TotalsCheck, file: str | None) -> AmbiguousFile | None:
    try:
        with naming(file):
            totals.check()
    except AmbiguousFile as doubt:
        return doubt
    return None
