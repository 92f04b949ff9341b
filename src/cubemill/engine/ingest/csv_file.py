"""Read CSV: UTF-8, commas, double quotes, and a header on the first line.

Arrow reads the rows. It is lenient about quotes and silent about lines, so Python's slow, strict
reader goes over a file that Arrow refused or may have misread.
"""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.text_rows import load_text_rows
from cubemill.engine.ingest.text_values import NULL_WORDS
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch

BLOCK_BYTES = 4 << 20
"""Also the longest row that can be read."""

_OTHER_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "pipes"}
# A quoted field that goes on past its closing quote, or past the end of its line.
_DOUBTFUL_QUOTE = r"""(^|[,\r\n])"([^"\r\n]|"")*("[^,"\r\n]|[\r\n]|$)"""
_NUMBER_OR_DATE = re.compile(r"\s*-?\d[\d.:/ T-]*")
# How the "surrogateescape" handler shows a byte that is not UTF-8.
_UNDECODED = re.compile("[\udc80-\udcff]")

csv.field_size_limit(max(BLOCK_BYTES, csv.field_size_limit()))


def load_csv(path: Path, store: Store, key: str, expected: Expectations) -> Batch:
    return load_text_rows(CsvFile(path), store, key, expected)


class CsvFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._checked = False
        _refuse_other_dialects(next((line for line in self._lines() if line.strip()), ""))
        _, self.names = next(self._records(), (0, []))
        if not any(name.strip() for name in self.names):
            raise InvalidFile("The file has no header. Put the columns' names on its first line.")
        if all(_NUMBER_OR_DATE.fullmatch(name) for name in self.names):
            raise InvalidFile("The first line holds only numbers. Add a header with the columns' names.")

    def blocks(self) -> Iterator[pa.RecordBatch]:
        if self._has_doubtful_quotes():
            self._check_strictly()
        try:
            yield from self._arrow_blocks()
        except pa.ArrowInvalid as error:
            self._check_strictly()
            raise InvalidFile(f"The file cannot be read as CSV: {error}") from error

    def place(self, row: int) -> str:
        line, _ = next(islice(self._records(), row + 1, None))
        return f"line {line}"

    def _arrow_blocks(self) -> Iterator[pa.RecordBatch]:
        names = [str(position) for position in range(len(self.names))]
        # With one column, an empty line is how a NULL is written.
        parsing = arrow_csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=len(names) > 1)
        converting = arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=list(NULL_WORDS),
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        reading = arrow_csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES)
        header_line, _ = next(self._records())
        skip = 1 if len(names) > 1 else header_line
        with (
            pa.OSFile(str(self._path)) as file,
            arrow_csv.open_csv(file, reading, parsing, converting) as reader,
        ):
            for block in reader:
                yield block[skip:]
                skip = max(0, skip - block.num_rows)

    def _check_strictly(self) -> None:
        if self._checked:
            return
        for line, fields in self._records():
            if len(fields) != len(self.names):
                raise InvalidFile(
                    f"Line {line} has {_fields(len(fields))}, but the header has {len(self.names)}. "
                    "Quote any field that holds a comma, and remove titles and notes around the rows."
                )
        self._checked = True

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """The header and each row, with the line that it starts on."""
        reader, line, width = csv.reader(self._lines(), strict=True), 1, 0
        try:
            for fields in reader:
                width = width or len(fields)
                if fields or width == 1:
                    yield line, fields or [""]
                line = reader.line_num + 1
        except csv.Error as error:
            raise InvalidFile(
                f"The row on line {line} has a quote that is not closed where its field ends ({error}). "
                'Inside a quoted field, write each " twice.'
            ) from error

    def _lines(self) -> Iterator[str]:
        with self._path.open(encoding="utf-8-sig", errors="surrogateescape", newline="") as file:
            for number, line in enumerate(iter(lambda: file.readline(BLOCK_BYTES), ""), 1):
                if len(line) == BLOCK_BYTES:
                    raise InvalidFile(f"Line {number} is longer than the limit of {BLOCK_BYTES >> 20} MiB.")
                if not line.isascii() and (found := _UNDECODED.search(line)):
                    raise InvalidFile(
                        f"Line {number} is not UTF-8: it has the byte 0x{ord(found[0]) & 0xFF:02X}, as text "
                        "in a code page such as Windows-1252 would. Save the file as UTF-8."
                    )
                yield line

    def _has_doubtful_quotes(self) -> bool:
        with self._path.open("rb") as file:
            while piece := file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES):
                lines = [piece.removeprefix(codecs.BOM_UTF8)]
                if b'"' in piece and pc.match_substring_regex(lines, _DOUBTFUL_QUOTE).true_count:
                    return True
        return False


def _refuse_other_dialects(header: str) -> None:
    if header.lstrip('"').lower().startswith("sep="):
        raise InvalidFile(
            "The file starts with Excel's `sep=` line. Remove it, and separate fields with commas."
        )
    unquoted = re.sub(r'"[^"]*"', "", header.strip())
    separator = max(_OTHER_SEPARATORS, key=unquoted.count)
    if unquoted.count(separator) > unquoted.count(","):
        raise InvalidFile(
            f"The header's fields are separated by {_OTHER_SEPARATORS[separator]}. Save the file with commas."
        )


def _fields(count: int) -> str:
    return "1 field" if count == 1 else f"{count} fields"
