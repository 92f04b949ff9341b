"""Read the parts of a batch as rows of one schema.

Most batches take one pass, on the types and spellings of their first block. If a later block overturns
those, the rest of that pass only settles them, and the reading starts again.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, islice
from typing import TypeVar

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import naming, shown
from cubemill.engine.ingest.inference.ambiguity import settle
from cubemill.engine.ingest.inference.column_reader import ColumnReader
from cubemill.engine.ingest.parts import Block, Part
from cubemill.engine.ingest.report import Reading
from cubemill.engine.metadata.tables import Column, ColumnNotations, Notations

MAX_NOTES = 100
MAX_FILES_REPORTED = 100

Result = TypeVar("Result")


class _Overturned(Exception):
    pass


class RowReader:
    def __init__(self, parts: Sequence[Part], expected: Expectations, notes: Sequence[str] = ()) -> None:
        self._parts, self._expected = parts, expected
        self._readers: dict[str, ColumnReader] = {}
        self._notes = list(notes)
        self._spell = lru_cache(maxsize=64)(self._spelled)

    def feed(self, consume: Callable[[Iterator[pa.RecordBatch], Sequence[Column]], Result]) -> Result:
        """Hand all the rows to `consume`, which must leave nothing behind if they raise."""
        while True:
            with suppress(_Overturned):
                blocks = self._one_pass()
                # Asking for a second block settles a small file before anything is written.
                head = list(islice(blocks, 2))
                if not self._readers:
                    self._stand_in_for_names()
                columns = [reader.column for reader in self._readers.values()]
                self._expected.check(columns)
                return consume(chain(head, blocks), columns)

    def report(self) -> Reading:
        readers = self._readers.values()
        notes = [*self._notes]
        for part in self._parts:
            prefix = f"{part.reading.name}: " if len(self._parts) > 1 else ""
            notes += [prefix + note for note in part.notes()]
        notes += [note for reader in readers if reader.text for note in reader.text.notes()]
        notes += self._expected.notes([reader.column for reader in readers])
        files = tuple(part.reading for part in self._parts[:MAX_FILES_REPORTED])
        return Reading(
            **dict(files[0]),
            columns=tuple(reader.reading() for reader in readers),
            notes=tuple(dict.fromkeys(notes))[:MAX_NOTES],
            files=files if len(self._parts) > 1 else (),
        )

    def notations(self) -> Notations:
        """The table's, with what this batch has added."""
        earlier, nothing = self._expected.notations, ColumnNotations()
        seen = {reader.name: reader.notations() for reader in self._readers.values()}
        added = {name: earlier.of(name).plus(own) for name, own in seen.items() if own != nothing}
        encodings = [part.reading.encoding or "utf" for part in self._parts]
        code_page = next((name for name in encodings if not name.startswith("utf")), earlier.code_page)
        return Notations(code_page=code_page, columns=earlier.columns | added)

    def _one_pass(self) -> Iterator[pa.RecordBatch]:
        state, overturned = None, False
        for part in self._parts:
            first_row = 0
            with naming(part.reading.name if len(self._parts) > 1 else None):
                for block in part.blocks():
                    if part is not self._parts[0] and not first_row:
                        self._check_belongs(block)
                    rows = self._read(block, first_row, part)
                    first_row += block.rows
                    if block.rows:
                        state = state or self._state()
                        overturned = overturned or state != self._state()
                        if not overturned:
                            yield rows
        texts = [reader.text for reader in self._readers.values() if reader.text]
        self._notes += settle(texts, [part.reading for part in self._parts], self._expected)
        if state and state != self._state():
            raise _Overturned

    def _read(self, block: Block, first_row: int, part: Part) -> pa.RecordBatch:
        read = {}
        for name, values in zip(self._spell(tuple(block.names)), block.columns, strict=True):
            reader = self._reader(name)
            read[reader.name] = reader.read(values, first_row, part.place)
        return pa.record_batch(
            {
                reader.name: read[reader.name]
                if reader.name in read
                else pa.nulls(block.rows, duck.arrow_type(reader.column.type))
                for reader in self._readers.values()
            }
        )

    def _stand_in_for_names(self) -> None:
        """JSON without rows names no columns, and a batch must have one."""
        if not self._expected.names:
            raise InvalidFile(
                "There are no rows and no columns. A table's first batch must name its columns."
            )
        for name in self._expected.names:
            self._reader(name)

    def _check_belongs(self, block: Block) -> None:
        names = self._spell(tuple(block.names))
        if self._readers and not any(name.lower() in self._readers for name in names):
            raise InvalidFile(
                f"It has no column in common with {self._parts[0].reading.name!r}. "
                "Keep only the files of one table in the directory."
            )

    def _spelled(self, found: tuple[str, ...]) -> list[str]:
        names = self._expected.spell(found)
        for given, name in zip(found, names, strict=True):
            if given.strip().lower() not in ("", name.lower()):
                self._notes.append(f"The file's {shown(given)} is read as the table's column {name!r}.")
        return names

    def _reader(self, name: str) -> ColumnReader:
        if name.lower() not in self._readers:
            self._expected.limits.check_columns(len(self._readers) + 1, "The batch has at least")
            self._readers[name.lower()] = ColumnReader(name, self._expected)
        return self._readers[name.lower()]

    def _state(self) -> list[tuple[Column, int]]:
        return [reader.state for reader in self._readers.values()]
