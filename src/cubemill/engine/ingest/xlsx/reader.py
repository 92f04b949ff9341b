"""Stream one sheet of an Excel workbook. A formula gives the result that was saved with it."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.errors import AmbiguousFile, counted, shown, some
from cubemill.engine.ingest.limits import Allowance
from cubemill.engine.ingest.parts import RawColumn, RowChunk
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.ingest.text.headers import HEAD_ROWS, Row, check_for_totals, find_header, unnamed_column
from cubemill.engine.ingest.xlsx.workbook import Cells, Workbook, open_workbook

CHUNK_CELLS = 1 << 19


class XlsxFile:
    def __init__(self, path: Path, expected: Expectations, allowance: Allowance) -> None:
        self._path, self._footer = path, expected.options.skip_footer
        with open_workbook(path, allowance) as book:
            self._sheet = _choose_sheet(book, expected)
            self._others = [name for name in book.sheets if name != self._sheet]
            self._header = find_header(_head(book, self._sheet, expected), expected, "row")
            book.check_formulas(self._sheet)
        self._chosen = expected.options.sheet is not None
        self.reading = FileReading(format="xlsx", sheet=self._sheet, header_row=self._header.row)

    def chunks(self) -> Iterator[RowChunk]:
        held: list[Cells] = []
        last: deque[Cells] = deque(maxlen=HEAD_ROWS)
        for _, cells in self._rows():
            if len(held) * len(self._header.names) >= CHUNK_CELLS:
                yield self._chunk(held)
                held = []
            held.append(cells)
            last.append(cells)
        if self._footer is None and len(last) > 1:
            *above, final = map(_as_text, last)
            check_for_totals(final, above)
        yield self._chunk(held)

    def place(self, row: int) -> str:
        number, _ = next(islice(self._rows(), row, None))
        return f"row {number}"

    def notes(self) -> Sequence[str]:
        if self._chosen or not self._others:
            return self._header.notes
        others = f"{counted(len(self._others), 'other')} ({some(self._others)})"
        return (
            f"Sheet {shown(self._sheet)} is loaded, and not {others}. Set `sheet` to choose.",
            *self._header.notes,
        )

    def _rows(self) -> Iterator[tuple[int, Cells]]:
        """The cells of the named columns, for each row of data."""
        names = self._header.names
        waiting: deque[tuple[int, Cells]] = deque()
        with open_workbook(self._path) as book:
            for numbered in book.rows(self._sheet):
                if numbered[0] > self._header.last_skipped:
                    waiting.append(numbered)
                if len(waiting) <= (self._footer or 0):
                    continue
                number, cells = waiting.popleft()
                for position, cell in enumerate(cells):
                    if cell is not None and position not in names and str(cell).strip():
                        raise unnamed_column(position, f"row {number}", str(cell))
                yield number, [cells[position] if position < len(cells) else None for position in names]

    def _chunk(self, rows: Sequence[Cells]) -> RowChunk:
        names = list(self._header.names.values())
        return RowChunk(len(rows), names, [_fields([row[at] for row in rows]) for at in range(len(names))])


def _choose_sheet(book: Workbook, expected: Expectations) -> str:
    """The chosen one; or the only one that holds a table; or the only one that has the table's columns."""
    if (chosen := expected.options.sheet) is not None:
        for name in book.sheets:
            if name.lower() == chosen.lower():
                return name
        raise InvalidFile(f"The workbook has no sheet {shown(chosen)}. It has {some(book.sheets)}.")
    heads = {name: head for name in book.visible_sheets if (head := _head(book, name, expected))}
    tables = [name for name, head in heads.items() if sum(len(row.filled) > 1 for row in head) > 1]
    known = [name for name, head in heads.items() if any(_names_the_table(row, expected) for row in head)]
    candidates = known or tables or list(heads)
    if not candidates:
        raise InvalidFile("The workbook has no visible sheet with anything in it.")
    if len(candidates) > 1:
        meanings = {name: f"the one that starts {heads[name][0]}" for name in candidates[:20]}
        raise AmbiguousFile(f"The workbook has {len(candidates)} sheets with data.", "sheet", meanings)
    return candidates[0]


def _names_the_table(row: Row, expected: Expectations) -> bool:
    return bool(expected.names) and 2 * sum(map(expected.knows, filter(None, row.cells))) > len(
        expected.names
    )


def _head(book: Workbook, sheet: str, expected: Expectations) -> list[Row]:
    rows = islice(book.rows(sheet), HEAD_ROWS + (expected.options.header_row or 0))
    return [Row(number, _as_text(cells)) for number, cells in rows]


def _as_text(cells: Cells) -> list[str]:
    return [cell.strip() if isinstance(cell, str) else _plain(cell) or "" for cell in cells]


def _fields(cells: Cells) -> RawColumn:
    text = pa.array([cell or None if isinstance(cell, str) else None for cell in cells], pa.string())
    plain = pa.array([_plain(cell) for cell in cells], pa.string())
    return RawColumn(text, plain if plain.null_count < len(plain) else None)


def _plain(cell: object) -> str | None:
    match cell:
        case None | str():
            return None
        case bool():
            return str(cell).lower()
        case float() if cell.is_integer() and abs(cell) < 2**53:
            return str(int(cell))
        case datetime():
            return cell.date().isoformat() if cell.time() == time() else cell.isoformat(" ")
        case timedelta():
            minutes, seconds = divmod(abs(cell.total_seconds()), 60)
            clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
            return f"-{clock}" if cell < timedelta() else clock
    return str(cell)
