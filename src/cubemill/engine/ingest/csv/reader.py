"""Read CSV, with Arrow's fast parser while the rows are regular, and with ours in Python from there on."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.columns import Expectations, unnamed
from cubemill.engine.ingest.csv import records
from cubemill.engine.ingest.csv.dialect import NO_DELIMITER, find_dialect
from cubemill.engine.ingest.csv.records import Quoted, Record, is_blank, split_records
from cubemill.engine.ingest.csv.scanning import data_span, head_lines, lines_below_gap, scan_quotes
from cubemill.engine.ingest.errors import counted, shown
from cubemill.engine.ingest.parts import Quoting, RawColumn, RowChunk
from cubemill.engine.ingest.report import FileReading
from cubemill.engine.ingest.text.encodings import Text
from cubemill.engine.ingest.text.headers import HEAD_ROWS, unnamed_note

CHUNK_BYTES = 4 << 20


class CsvFile:
    def __init__(self, text: Text, expected: Expectations) -> None:
        self._text, self._options = text, expected.options
        lines = head_lines(text.path, HEAD_ROWS + (expected.options.header_row or 0))
        self._dialect = dialect = find_dialect(lines, expected)
        self._width, self._names = dialect.header.width, dialect.header.names
        self._span = data_span(
            text.path, lines[: dialect.lines_above_data], dialect.delimiter, self._options.skip_footer or 0
        )
        self._bare_na_is_null = dialect.quotes_text and all(
            self._options.notation(name).nulls is None for name in dialect.header.names.values()
        )
        self._quotes = scan_quotes(self._span, dialect.delimiter, find_na=self._bare_na_is_null)
        self._empty_rows = 0
        self.reading = FileReading(
            format="csv",
            encoding=text.encoding,
            delimiter=None if dialect.delimiter == NO_DELIMITER else dialect.delimiter,
            header_row=dialect.header.row,
        )

    def chunks(self) -> Iterator[RowChunk]:
        quoting = Quoting.QUOTED if self._dialect.quotes_text else Quoting.BARE
        below_gap, is_empty = lines_below_gap(self._span, self._dialect.delimiter), True
        for chunk in self._text_chunks():
            self._add_unnamed(chunk)
            columns = [RawColumn(chunk[at], quoting=quoting) for at in self._names]
            yield RowChunk(chunk.num_rows, list(self._names.values()), columns, below_gap)
            is_empty = False
        if is_empty:
            nothing = RawColumn(pa.array([], pa.string()))
            yield RowChunk(0, list(self._names.values()), [nothing] * len(self._names))

    def place(self, row: int) -> str:
        line, _ = next(islice(self._records(), row, None))
        return f"line {line}"

    def notes(self) -> Sequence[str]:
        notes = [*self._text.notes, *self._dialect.header.notes]
        notes += [unnamed_note(at) for at in self._names if at not in self._dialect.header.names]
        if self._empty_rows:
            notes.append(f"Left out: {counted(self._empty_rows, 'row')} with nothing but delimiters.")
        if self._quotes.has_bare_na:
            notes.append(
                "`NA` without quotes is read as NULL, since all text has quotes. Set `nulls=` to keep it."
            )
        return notes

    def _text_chunks(self) -> Iterator[pa.RecordBatch]:
        rows = self._empty_rows = 0
        # Arrow does not say which fields had quotes, so it can trim only a file without any.
        if self._quotes.regular and self._span.size and not (self._dialect.padded and self._quotes.present):
            try:
                for chunk in self._arrow_chunks():
                    yield chunk
                    rows += chunk.num_rows
                return
            except pa.ArrowInvalid:
                self._empty_rows = 0
        yield from self._python_chunks(rows)

    def _arrow_chunks(self) -> Iterator[pa.RecordBatch]:
        names, dialect = [str(position) for position in range(self._width)], self._dialect
        reading = arrow_csv.ReadOptions(column_names=names, block_size=CHUNK_BYTES)
        parsing = arrow_csv.ParseOptions(
            delimiter=dialect.delimiter,
            newlines_in_values=self._quotes.around_line_ends,
            # With one column, an empty line is how a NULL is written.
            ignore_empty_lines=self._width > 1,
        )
        converting = arrow_csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=["", "NA"] if self._quotes.has_bare_na else [""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=dialect.quotes_all,
        )
        with (
            self._span.open() as file,
            arrow_csv.open_csv(file, reading, parsing, converting) as reader,
            ThreadPoolExecutor(1) as thread,
        ):
            # The next chunk is split into fields while this one is given its types.
            coming = thread.submit(next, reader, None)
            while (chunk := coming.result()) is not None:
                coming = thread.submit(next, reader, None)
                if self._quotes.end_in_delimiter and coming.result() is None:
                    chunk = _with_last_null(chunk)
                if dialect.padded:
                    chunk = pa.record_batch([_trimmed(values) for values in chunk.columns], names)
                yield self._without_empty_rows(chunk)

    def _without_empty_rows(self, chunk: pa.RecordBatch) -> pa.RecordBatch:
        # A row of R's `NA`s has been read as NULLs, and is not an empty one.
        empty = pa.scalar(self._width > 1 and not self._quotes.has_bare_na)
        for values in chunk.columns:
            empty = pc.and_(empty, pc.equal(values, "").fill_null(True))
            if not empty.true_count:
                return chunk
        self._empty_rows += empty.true_count
        return chunk.filter(pc.invert(empty))

    def _python_chunks(self, skipped: int) -> Iterator[pa.RecordBatch]:
        held: list[Record] = []
        size = 0
        for line, fields in islice(self._records(count_empty=True), skipped, None):
            if len(fields) < self._width or any(field and field.strip() for field in fields[self._width :]):
                raise self._ragged(line, fields)
            held.append(fields[: self._width])
            size += sum(map(len, filter(None, fields))) + 8 * self._width
            if size > CHUNK_BYTES:
                yield _as_chunk(held)
                held, size = [], 0
        if held:
            yield _as_chunk(held)

    def _records(self, *, count_empty: bool = False) -> Iterator[tuple[int, Record]]:
        """The rows as Arrow would give them, each with its line."""
        dialect = self._dialect
        with self._span.open() as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
            lines = iter(lambda: file.readline(records.MAX_ROW_BYTES), "")
            for line, fields in split_records(lines, dialect.delimiter, dialect.lines_above_data + 1):
                if dialect.padded:
                    fields = [
                        each if isinstance(each, Quoted) else (each or "").strip(" ") or None
                        for each in fields
                    ]
                if dialect.quotes_all:
                    fields = [each or None for each in fields]
                if (
                    self._width > 1
                    and is_blank(fields)
                    and not (self._quotes.has_bare_na and len(fields) == self._width)
                ):
                    self._empty_rows += count_empty and len(fields) > 1
                    continue
                if self._quotes.has_bare_na:
                    fields = [
                        None if each == "NA" and not isinstance(each, Quoted) else each for each in fields
                    ]
                yield line, fields

    def _add_unnamed(self, chunk: pa.RecordBatch) -> None:
        for position in set(range(self._width)) - self._names.keys():
            if pc.not_equal(pc.utf8_trim_whitespace(chunk[position]), "").true_count:
                self._names = dict(sorted((self._names | {position: unnamed(position)}).items()))

    def _ragged(self, line: int, fields: Record) -> InvalidFile:
        text = self._dialect.delimiter.join(field or "" for field in fields)
        return InvalidFile(
            f"Line {line} has {counted(len(fields), 'field')}, but the header has {self._width}: "
            f"{shown(text)}. Quote any field that holds the delimiter. To leave out lines above or below "
            "the table, set `header_row` or `skip_footer`."
        )


def _trimmed(values: pa.Array) -> pa.Array:
    values = pc.ascii_trim(values, " ")
    return pc.if_else(pc.equal(values, ""), None, values)


def _with_last_null(chunk: pa.RecordBatch) -> pa.RecordBatch:
    """Arrow takes the empty field that ends `"a",` for a quoted one, if the file ends there too."""
    last = chunk.num_columns - 1
    return chunk.set_column(last, str(last), pa.concat_arrays([chunk[last][:-1], pa.nulls(1, pa.string())]))


def _as_chunk(records: Sequence[Record]) -> pa.RecordBatch:
    columns = [pa.array(values, pa.string()) for values in zip(*records, strict=True)]
    return pa.record_batch(columns, [""] * len(columns))
