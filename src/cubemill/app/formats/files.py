"""A result as a stream of bytes, in memory that does not grow with its size."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.app.exports import until_cancelled
from cubemill.app.formats.csv_rows import csv_chunks
from cubemill.app.formats.xlsx_rows import xlsx_chunks
from cubemill.engine import duck
from cubemill.engine.metadata.results import Rows
from cubemill.engine.metadata.tables import Column
from cubemill.engine.query.semantics import Detail
from cubemill.engine.storage.results import read_rows, result_schema
from cubemill.engine.storage.store import Store

FileFormat = Literal["csv", "excel_csv", "parquet", "arrow", "xlsx"]

MEDIA_TYPES: dict[FileFormat, str] = {
    "csv": "text/csv; charset=utf-8",
    "excel_csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
    "arrow": "application/vnd.apache.arrow.stream",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
GROUP_ROWS = 1 << 17


def file_chunks(
    rows: Rows, store: Store, format: FileFormat, details: Mapping[str, Detail]
) -> Iterator[bytes]:
    """The first chunk comes only after the store has been read, so a failure there can still be reported."""
    return encoded(read_rows(rows, store), rows.columns, rows.count, format, result_schema(rows), details)


def encoded(
    batches: Iterable[pa.RecordBatch],
    columns: Sequence[Column],
    count: int,
    format: FileFormat,
    schema: pa.Schema | None = None,
    details: Mapping[str, Detail] | None = None,
) -> Iterator[bytes]:
    """Without a `schema`, each column has the Arrow type of its SQL type.

    Only a workbook uses `details`. The other formats are for programs, which need the names and plain values.
    """
    if format in ("csv", "excel_csv"):
        return csv_chunks(batches, columns, for_excel=format == "excel_csv")
    if format == "xlsx":
        return xlsx_chunks(until_cancelled(batches), columns, count, details or {})
    if schema is None:
        schema = pa.schema([(column.name, duck.arrow_type(column.type)) for column in columns])
        batches = (batch.rename_columns(schema.names).cast(schema) for batch in batches)
    return _written(pq.ParquetWriter if format == "parquet" else pa.ipc.new_stream, schema, iter(batches))


def _written(
    open_writer: Callable[[io.RawIOBase, pa.Schema], Any],
    schema: pa.Schema,
    batches: Iterator[pa.RecordBatch],
) -> Iterator[bytes]:
    sink = _Sink()
    with open_writer(sink, schema) as writer:
        for group in _groups(batches):
            writer.write_table(pa.Table.from_batches(group, schema))
            yield sink.drain()
    yield sink.drain()


def _groups(batches: Iterator[pa.RecordBatch]) -> Iterator[list[pa.RecordBatch]]:
    """A cube is stored in many small row groups, which would make a poor Parquet file."""
    group, count = [], 0
    for batch in batches:
        group.append(batch)
        count += batch.num_rows
        if count >= GROUP_ROWS:
            yield group
            group, count = [], 0
    if group:
        yield group


class _Sink(io.RawIOBase):
    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._position = 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        self._position += len(data)
        return len(data)

    def tell(self) -> int:
        return self._position

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
