"""Rows as an Excel workbook. Text is never a formula, and a value that Excel would change becomes text."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from cubemill.app.formats.text import as_text, is_text
from cubemill.engine.errors import InvalidRequest
from cubemill.engine.ingest.inference.text_values import is_number
from cubemill.engine.metadata.tables import Column
from cubemill.engine.number_formats import shows_dates
from cubemill.engine.query.semantics import Detail

MAX_ROWS = (1 << 20) - 1
MAX_COLUMNS = 1 << 14
MAX_TEXT = 32_767
EXACT_DIGITS = 15
CHUNK_BYTES = 1 << 20
SLICE_ROWS = 1 << 13

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_OTHER_FORMATS = "Ask for csv, parquet or arrow."


def xlsx_chunks(
    batches: Iterable[pa.RecordBatch], columns: Sequence[Column], count: int, details: Mapping[str, Detail]
) -> Iterator[bytes]:
    """The workbook is finished on disk before its first chunk, so any refusal comes in time.

    `details` gives columns, by name, their headings and number formats.
    """
    if count > MAX_ROWS or len(columns) > MAX_COLUMNS:
        raise InvalidRequest(
            f"A sheet holds {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns, and this result has "
            f"{count:,} and {len(columns):,}. {_OTHER_FORMATS}"
        )

    def fill(book: Any) -> None:
        sheet = _Sheet(book, columns, details)
        for batch in batches:
            for start in range(0, batch.num_rows, SLICE_ROWS):
                sheet.append(batch.slice(start, SLICE_ROWS))

    yield from _workbook(fill)


def table_chunks(
    rows: Iterable[Sequence[str | float | None]],
    columns: Sequence[Column],
    details: Mapping[str, Detail],
    notes: Sequence[str],
) -> Iterator[bytes]:
    """For rows whose columns mix text and numbers. Any `notes` go on a second sheet."""

    def fill(book: Any) -> None:
        sheet = _Sheet(book, columns, details)
        for row in rows:
            sheet.append_row([sheet.as_date(position, cell) for position, cell in enumerate(row)])
        if notes:
            sheet = _Sheet(book, [Column(name="Notes", type="VARCHAR")], {}, "Notes")
            for note in notes:
                sheet.append_row([note])

    return _workbook(fill)


def _workbook(fill: Callable[[Any], None]) -> Iterator[bytes]:
    # Imported late, since few requests need it.
    import xlsxwriter

    with TemporaryDirectory(prefix="cubemill-xlsx-") as folder:
        path = Path(folder, "result.xlsx")
        with xlsxwriter.Workbook(
            path, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}
        ) as book:
            fill(book)
        with path.open("rb") as file:
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")


class _Sheet:
    def __init__(
        self, book: Any, columns: Sequence[Column], details: Mapping[str, Detail], name: str = "Result"
    ) -> None:
        self._sheet, self._columns, self._row = book.add_worksheet(name), columns, 0
        # This keeps a cell text even after someone edits it.
        self._guarded = book.add_format({"quote_prefix": True})
        codes = {date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm:ss", time: "hh:mm:ss"}
        self._temporal = {kind: book.add_format({"num_format": code}) for kind, code in codes.items()}
        self._whole = book.add_format({"num_format": "0"})
        self._sheet.freeze_panes(1, 0)
        heading = book.add_format({"bold": True, "quote_prefix": True})
        self._of_numbers: dict[int, Any] = {}
        self._of_dates: dict[int, Any] = {}
        for position, column in enumerate(columns):
            detail = details.get(column.name)
            label, code = (detail.label or column.name, detail.format) if detail else (column.name, None)
            if code:
                self._of_numbers[position] = style = book.add_format({"num_format": code})
                # Under a format for numbers, a date would show as its count of days.
                if shows_dates(code):
                    self._of_dates[position] = style
            least = 20 if code or column.type.startswith(("TIMESTAMP", "VARCHAR")) else 14
            self._sheet.set_column(position, position, min(max(len(label) + 2, least), 60))
            self._write_text(position, label, heading)

    def append(self, batch: pa.RecordBatch) -> None:
        lists = [
            _cells(values, column.type) for values, column in zip(batch.columns, self._columns, strict=True)
        ]
        for cells in zip(*lists, strict=True):
            self.append_row(cells)

    def append_row(self, cells: Sequence[object]) -> None:
        self._row += 1
        for position, cell in enumerate(cells):
            if cell is not None:
                self._write(position, cell)

    def as_date(self, position: int, cell: object) -> object:
        """The date that a text names, if its column has a format for dates."""
        return _moment(cell, date) if isinstance(cell, str) and position in self._of_dates else cell

    def _write(self, position: int, cell: Any) -> None:
        kind = type(cell)
        if kind is str:
            self._write_text(position, cell, self._guarded if cell.startswith(_FORMULA_START) else None)
        elif kind is bool:
            self._sheet.write_boolean(self._row, position, cell)
        elif kind in self._temporal:
            style = self._of_dates.get(position, self._temporal[kind])
            self._sheet.write_datetime(self._row, position, cell, style)
        else:
            # The general format would show a long id with an exponent.
            style = self._whole if kind is int and abs(cell) >= 10**11 else None
            self._sheet.write_number(self._row, position, cell, self._of_numbers.get(position, style))

    def _write_text(self, position: int, text: str, style: Any) -> None:
        # Excel counts UTF-16 units, and XlsxWriter would cut a longer text without a word.
        if 2 * len(text) > MAX_TEXT and (units := len(text.encode("utf-16-le")) // 2) > MAX_TEXT:
            counting = ", counting each emoji or the like as two" if units > len(text) else ""
            raise InvalidRequest(
                f"Column {self._columns[position].name[:100]!r} has a text of {units:,} characters"
                f"{counting}, and a cell holds {MAX_TEXT:,}. {_OTHER_FORMATS}"
            )
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup of rich text, and not escape it.
            self._sheet.write_rich_string(
                self._row, position, text[0], text[1], text[2:], *filter(None, [style])
            )
        else:
            self._sheet.write_string(self._row, position, text, style)


def _cells(values: pa.Array, sql_type: str) -> list[Any]:
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if is_text(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return list(values.to_pylist())
    if pa.types.is_float32(kind):
        # Widened directly, 0.1 would show as 0.100000001490116.
        values = values.cast(pa.string()).cast(pa.float64())
    if is_number(kind):
        return [_number(value) for value in values.to_pylist()]
    texts = as_text(values, sql_type).to_pylist()
    readers: dict[str, Any] = {"DATE": date, "TIME": time, "TIMESTAMP": datetime, "TIMESTAMP_NS": datetime}
    return [_moment(text, readers[sql_type]) for text in texts] if sql_type in readers else list(texts)


def _number(value: int | float | Decimal | None) -> object:
    match value:
        case int() if abs(value) >= 10**EXACT_DIGITS:
            return str(value)
        case float() if not math.isfinite(value):
            return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
        case Decimal():
            text = format(value, "f")
            if "." not in text:
                return _number(int(value))
            return (
                float(value) if len(text.rstrip("0").replace(".", "").lstrip("-0")) <= EXACT_DIGITS else text
            )
    return value


def _moment(text: str | None, kind: Any) -> object:
    """Excel has no zones, is wrong before March 1900, and keeps milliseconds."""
    if text and len(text.partition(".")[2]) <= 3 and (kind is time or text >= "1900-03"):
        with suppress(ValueError):
            return kind.fromisoformat(text)
    return text
