"""Leave out the rows of a CSV file or a sheet that are not data: repeated headers and, if asked, totals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.errors import counted, shown, some
from cubemill.engine.ingest.options import ReadingOptions
from cubemill.engine.ingest.parts import Part, RawColumn, RowChunk
from cubemill.engine.ingest.text.totals import labelled_as_total

# Files that were joined end to end keep each one's byte-order mark.
_MARK = "\ufeff"
_MOST_ROWS_COMPARED = 10_000


class WithoutStrayRows:
    """A part that gives another's rows of data, and still knows where each of them was."""

    def __init__(self, part: Part, options: ReadingOptions) -> None:
        self._part, self.reading = part, part.reading
        self._skips_headers = bool(part.reading.header_row) and options.repeated_headers != "keep"
        self._skips_totals = options.totals == "skip"
        self._left_out: list[int] = []
        self._headers = 0
        self._labels: list[str] = []

    def chunks(self) -> Iterator[RowChunk]:
        self._left_out, self._headers, self._labels = [], 0, []
        first_row = 0
        for chunk in self._part.chunks():
            columns = [column for column in chunk.columns if isinstance(column, RawColumn)]
            text = [column.merged() for column in columns]
            headers = self._repeated_headers(chunk.names, text, first_row) if self._skips_headers else []
            totals = labelled_as_total(text) if self._skips_totals else {}
            self._headers += len(headers)
            self._labels += [label for row, label in totals.items() if row not in headers]
            stray = sorted({*headers, *totals})
            self._left_out += [first_row + row for row in stray]
            first_row += chunk.rows
            if stray:
                kept = pa.array(np.delete(np.arange(chunk.rows), stray))
                chunk = replace(chunk, rows=len(kept), columns=[column.take(kept) for column in columns])
            yield chunk

    def place(self, row: int) -> str:
        for stray in self._left_out:
            row += stray <= row
        return self._part.place(row)

    def notes(self) -> Sequence[str]:
        notes = list(self._part.notes())
        if self._headers:
            notes.append(
                f"Left out: {counted(self._headers, 'repeat')} of the header. "
                "Set `repeated_headers=keep` to load such rows as data."
            )
        if self._labels:
            labels = some(list(dict.fromkeys(self._labels)))
            notes.append(f"Left out: {counted(len(self._labels), 'row')} of totals, labelled {labels}.")
        return notes

    def _repeated_headers(self, names: Sequence[str], text: Sequence[pa.Array], first_row: int) -> list[int]:
        """The rows that equal the header. Raises at one that has its names in other places."""
        if len(names) < 2:
            return []
        folded = [name.lower() for name in names]
        spellings = pa.array([form for name in names for form in (name, _MARK + name, f'{_MARK}"{name}"')])
        # Another export may start with a column that this one lacks.
        likely = pc.or_(pc.is_in(text[0], spellings), pc.is_in(text[1], spellings))
        rows = pc.indices_nonzero(likely)[:_MOST_ROWS_COMPARED]
        if not len(rows):
            return []
        repeats = []
        records = zip(*(column.take(rows).to_pylist() for column in text), strict=True)
        for row, record in zip(rows.to_pylist(), records, strict=True):
            cells = [(cell or "").strip(f'{_MARK}" ') for cell in record]
            found = [cell.lower() for cell in cells]
            if all(
                cell == name or (not cell and name.startswith("column"))
                for cell, name in zip(found, folded, strict=True)
            ):
                repeats.append(row)
            elif 3 * len({*found} & {*folded}) >= max(2 * len(names), 6):
                raise InvalidFile(
                    f"There is another header on {self._part.place(first_row + row)}, with other columns: "
                    f"{shown(', '.join(cells))}. Load the rows from there on as a batch of their own, "
                    "or set `repeated_headers=keep` if it is data."
                )
        return repeats
