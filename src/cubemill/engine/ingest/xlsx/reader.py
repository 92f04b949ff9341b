"""Stream one sheet of an Excel workbook. A formula gives the result that was saved with it."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path

import pyarrow as pa

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations, unnamed
from cubemill.engine.ingest.errors import counted, shown, some
from cubemill.engine.ingest.parts import RawColumn, RowChunk
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.ingest.text.headers import HEAD_ROWS, Row, find_header, unnamed_note
from cubemill.engine.ingest.xlsx.merged_cells import with_merged_labels
from cubemill.engine.ingest.xlsx.workbook import Cells, Workbook, open_workbook

CHUNK_CELLS = 1 << 19


class XlsxFile:
    def __init__(self, path: Path, book: Workbook, sheet: str, expected: Expectations) -> None:
        """`book` is the file at `path`, and need stay open only for this call."""
        options = expected.options
        self._path, self._sheet, self._footer = path, sheet, options.skip_footer
        self._others = [name for name in book.sheets if name != sheet]
        self._header = find_header(head_rows(book, sheet, expected), expected, "row")
        self._merged = [each for each in book.scan(sheet) if each.first > self._header.last_skipped]
        self._chosen, self._limits = options.sheet is not None or bool(options.sheets), expected.limits
        if (added := options.sheet_column) and added.lower() in map(str.lower, self._header.names.values()):
            raise InvalidFile(
                f"The sheet has a column {shown(added)} already. Choose another `sheet_column`."
            )
        self._names = self._header.names
        self._merged_figures: set[int] = set()
        self.reading = FileReading(
            format="xlsx",
            sheet=sheet,
            available_sheets=tuple(book.visible_sheets),
            header_row=self._header.row,
        )

    def chunks(self) -> Iterator[RowChunk]:
        held: list[Cells] = []
        previous, below_gap = None, None
        for number, cells in self._rows():
            if len(held) * len(self._names) >= CHUNK_CELLS:
                yield self._chunk(held, None)
                held = []
            self._add_unnamed(cells)
            held.append(cells)
            if previous and number > previous + 1:
                below_gap = 0
            previous, below_gap = number, None if below_gap is None else below_gap + 1
        yield self._chunk(held, below_gap)

    def place(self, row: int) -> str:
        number, _ = next(islice(self._rows(), row, None))
        return f"row {number}"

    def notes(self) -> Sequence[str]:
        notes = list(self._header.notes)
        if self._others and not self._chosen:
            others = f"{counted(len(self._others), 'other')} ({some(self._others)})"
            notes.insert(0, f"Sheet {shown(self._sheet)} is loaded, and not {others}. Set `sheet` to choose.")
        notes += [unnamed_note(at) for at in self._names if at not in self._header.names]
        if figures := [name for at, name in self._names.items() if at in self._merged_figures]:
            notes.append(f"In {some(figures)}, a number in a merged cell is loaded into its first row only.")
        return notes

    def _rows(self) -> Iterator[tuple[int, Cells]]:
        """Each row of data."""
        waiting: deque[tuple[int, Cells]] = deque()
        with open_workbook(self._path) as book:
            rows = (row for row in book.rows(self._sheet) if row[0] > self._header.last_skipped)
            first_column = min(self._header.names, default=0)
            for numbered in with_merged_labels(rows, self._merged, first_column, self._merged_figures):
                waiting.append(numbered)
                if len(waiting) > (self._footer or 0):
                    yield waiting.popleft()

    def _add_unnamed(self, cells: Cells) -> None:
        for position, cell in enumerate(cells):
            if cell is not None and position not in self._names and str(cell).strip():
                self._limits.check_columns(len(self._names) + 1)
                self._names = dict(sorted((self._names | {position: unnamed(position)}).items()))

    def _chunk(self, rows: Sequence[Cells], below_gap: int | None) -> RowChunk:
        columns = [_fields([row[at] if at < len(row) else None for row in rows]) for at in self._names]
        return RowChunk(len(rows), list(self._names.values()), columns, below_gap)


def head_rows(book: Workbook, sheet: str, expected: Expectations) -> list[Row]:
    rows = islice(book.rows(sheet), HEAD_ROWS + (expected.options.header_row or 0))
    return [Row(number, _as_text(cells)) for number, cells in rows]


def _as_text(cells: Cells) -> list[str]:
    return [cell.strip() if isinstance(cell, str) else _plain(cell) or "" for cell in cells]


def _fields(cells: Cells) -> RawColumn:
    text = pa.array([cell or None if isinstance(cell, str) else None for cell in cells], pa.string())
    plain = pa.array([_plain(cell) for cell in cells], pa.string())
    return RawColumn(text, plain if plain.null_count < len(plain) else None, has_cell_types=True)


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
