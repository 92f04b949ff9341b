"""Load a file or a directory, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.errors import InvalidFile
from cubemill.engine.ingest.arrow.reader import ArrowFile
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.csv.reader import CsvFile
from cubemill.engine.ingest.errors import naming, some
from cubemill.engine.ingest.folders import DataFile, Folder, NamedPart, list_folder, partition_columns
from cubemill.engine.ingest.formats import Format
from cubemill.engine.ingest.ignored_options import ignored_options
from cubemill.engine.ingest.json.reader import JsonFile
from cubemill.engine.ingest.limits import Allowance
from cubemill.engine.ingest.parquet.loader import ParquetFile
from cubemill.engine.ingest.parts import Part
from cubemill.engine.ingest.projection import ProjectedPart
from cubemill.engine.ingest.report import ColumnReading, Reading
from cubemill.engine.ingest.rows import MAX_NOTES, RowReader
from cubemill.engine.ingest.text.encodings import Text, as_utf8
from cubemill.engine.ingest.text.stray_rows import WithoutStrayRows
from cubemill.engine.ingest.text_codes import with_text_codes
from cubemill.engine.ingest.unfinished import lacks_footer
from cubemill.engine.ingest.unpacking import Scratch, Unpacked, unpack
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.ingest.xlsx.sheets import offering_sheets, open_sheets
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.storage.directory import DirectoryStore
from cubemill.engine.storage.store import Store

PREVIEW_ROWS = 20


@dataclass(frozen=True)
class Envelope:
    """A JSON file that holds an array of rows, or an object with such an array as its `member`."""

    path: Path
    member: str


Input = Path | DataFile | Folder | Envelope


@dataclass(frozen=True)
class Trial:
    """The outcome of a dry run."""

    rows: int
    columns: tuple[Column, ...]
    """The columns that the table would have with this batch."""
    reading: Reading
    preview: pa.Table
    first_nulls: Mapping[str, int]
    """The index of the first row without a value, for each of `columns` that has such a row."""


def store_batch(
    source: Input, store: Store, key: str, expected: Expectations, scratch: Path | None = None
) -> tuple[Batch, Reading]:
    """Store the rows under `key`, durably. If this raises, nothing was stored.

    `scratch` is a directory with room for the input once decompressed.
    """
    with _opened(source, expected, scratch) as opened:
        if opened.parquet and (batch := opened.parquet.copy(store, key)):
            columns = tuple(ColumnReading(name=column.name, type=column.type) for column in batch.columns)
            file, names = opened.parts[0].reading, [column.name for column in columns]
            notes = (*expected.notes(batch.columns), *ignored_options(expected, [file], names))
            reading = Reading(**dict(file), columns=columns, notes=notes[:MAX_NOTES])
            return with_text_codes(batch, store).model_copy(update={"notations": expected.notations}), reading
        reader = RowReader(opened.parts, expected, opened.notes)
        batch = reader.feed(lambda chunks, columns: write_batch(chunks, columns, store, key))
        return with_text_codes(batch, store).model_copy(
            update={"notations": reader.notations()}
        ), reader.report()


def try_batch(source: Input, expected: Expectations, scratch: Path | None = None) -> Trial:
    """Read every row as `store_batch` would, and store nothing."""
    first_nulls: dict[str, int] = {}

    def count(
        chunks: Iterator[pa.RecordBatch], columns: Sequence[Column]
    ) -> tuple[int, Sequence[Column], pa.Table]:
        rows, first = 0, []
        first_nulls.clear()
        for chunk in chunks:
            for column, values in zip(columns, chunk.columns, strict=True):
                if values.null_count and column.name not in first_nulls:
                    first_nulls[column.name] = rows + pc.index(values.is_null(), True).as_py()
            if rows < PREVIEW_ROWS:
                first.append(chunk[: PREVIEW_ROWS - rows])
            rows += chunk.num_rows
        schema = pa.schema([(column.name, duck.arrow_type(column.type)) for column in columns])
        return rows, columns, pa.Table.from_batches(first, schema)

    with _opened(source, expected, scratch) as opened:
        reader = RowReader(opened.parts, expected, opened.notes)
        rows, columns, preview = reader.feed(count)
        if rows:
            first_nulls |= dict.fromkeys(set(expected.names) - set(preview.column_names), 0)
        return Trial(rows, expected.check(columns), reader.report(), preview, first_nulls)


@contextmanager
def reading_rows(source: Input, expected: Expectations, scratch: Path | None = None) -> Iterator[RowReader]:
    """For a caller that stores the rows itself."""
    with _opened(source, expected, scratch) as opened:
        yield RowReader(opened.parts, expected, opened.notes)


def load_batch(
    path: Path, store: Store, key: str, existing: Sequence[Column], types: Mapping[str, str] | None = None
) -> Batch:
    """`store_batch` with the default options and limits, for a table with the `existing` columns."""
    return store_batch(path, store, key, Expectations(existing, types))[0]


def prepare_loading() -> None:
    """Load some tiny files, so that a user's first load does not wait for what libraries set up lazily."""
    with TemporaryDirectory() as folder:
        store = DirectoryStore(Path(folder))
        (store.root / "csv").write_text('number,label\n1,"a"\n')
        (store.root / "json").write_text('{"number": 1.5, "label": "a"}')
        for number, name in enumerate(("csv", "json", "0")):
            load_batch(store.root / name, store, str(number), [])


@dataclass(frozen=True)
class _Opened:
    parts: Sequence[Part]
    notes: Sequence[str] = ()
    parquet: ParquetFile | None = None
    """The only part, if it is a Parquet file, which may be copied without being rewritten."""


@contextmanager
def _opened(source: Input, expected: Expectations, folder: Path | None) -> Iterator[_Opened]:
    if isinstance(source, Envelope):
        yield _Opened([JsonFile(Text(source.path, "utf-8"), expected, source.member)])
        return
    with TemporaryDirectory(prefix="cubemill-load-", dir=folder) as temporary:
        scratch = Scratch(Path(temporary), Allowance(expected.limits))
        if isinstance(source, Path):
            source = list_folder(source) if source.is_dir() else DataFile(source)
        if isinstance(source, Folder):
            yield _open_folder(source, expected, scratch)
        else:
            opened = _open_data_file(source, None, expected, scratch)
            with offering_sheets(opened.parts[0].reading.available_sheets):
                yield opened


def _open_folder(folder: Folder, expected: Expectations, scratch: Scratch) -> _Opened:
    parts: list[Part] = []
    empty, unfinished = [], [*folder.unfinished]
    for name, file in sorted(folder.files.items()):
        if not file.projection and not file.path.stat().st_size:
            empty.append(name)
        elif not file.projection and lacks_footer(file.path):
            unfinished.append(name)
        else:
            with naming(name):
                parts += _open_data_file(file, name, expected, scratch).parts
    if not parts:
        raise InvalidFile(
            "The directory has no files, apart from any that are hidden, empty or half-written."
        )
    notes = [f"These files are half-written, and were left out: {some(unfinished)}."] if unfinished else []
    return _Opened(parts, notes + ([f"These files are empty: {some(empty)}."] if empty else []))


def _open_data_file(file: DataFile, name: str | None, expected: Expectations, scratch: Scratch) -> _Opened:
    unpacked, values = unpack(file.path, scratch), partition_columns(file.folders, expected)
    if unpacked.format == Format.XLSX:
        return _open_workbook(unpacked, name or unpacked.name, values, expected, scratch)
    part = _open_file(unpacked, expected, scratch)
    if file.projection:
        part = ProjectedPart(part, file.projection)
    named = NamedPart(part, name or unpacked.name, unpacked.compression, values)
    return _Opened([named], parquet=part if isinstance(part, ParquetFile) and not values else None)


def _open_workbook(
    file: Unpacked,
    name: str | None,
    values: Mapping[str, str | None],
    expected: Expectations,
    scratch: Scratch,
) -> _Opened:
    sheets, column = open_sheets(file.path, expected, scratch.allowance), expected.options.sheet_column
    parts = []
    for sheet, part in sheets.items():
        label = name if len(sheets) == 1 else f"{name}/{sheet}" if name else sheet
        added = {**values, column: sheet} if column else values
        parts.append(NamedPart(WithoutStrayRows(part, expected.options), label, file.compression, added))
    return _Opened(parts)


def _open_file(file: Unpacked, expected: Expectations, scratch: Scratch) -> Part:
    match file.format:
        case Format.PARQUET:
            return ParquetFile(file.path, expected, scratch.allowance)
        case Format.ARROW:
            return ArrowFile(file.path, scratch.allowance)
        case Format.CSV:
            text = as_utf8(file.path, scratch.new_path(), expected)
            return WithoutStrayRows(CsvFile(text, expected), expected.options)
        case Format.JSON:
            return JsonFile(as_utf8(file.path, scratch.new_path(), expected), expected)
    raise InvalidFile(f"This file is {file.format.value}. Save it as Parquet, Arrow, CSV, JSON or xlsx.")
