"""Write cells as Parquet, tuned for speed of writing, and record which row groups hold each cuboid."""

import base64
import io
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cubemill.engine.metadata.results import CELL_BLOCK_BYTES, SERVED, CellFile
from cubemill.engine.storage.checksummed import BlockChecksums
from cubemill.engine.storage.flat_parquet import FlatParquetWriter
from cubemill.engine.storage.parquet import stored_type
from cubemill.engine.storage.store import Store

_FILE_BYTES = 1 << 30
_MANY_ROWS = 1 << 15
"""In a smaller row group, the time of our own writer's Python outweighs what it saves."""
_DIMENSION = re.compile(r"d[0-9]+")


class CellWriter:
    """Writes a row group for each call, starting a new file when one is full or a column must widen."""

    def __init__(
        self, store: Store, prefix: str, *, durable: bool, cube: bool = False, page_rows: int = 1 << 17
    ) -> None:
        """A `cube`'s files have checksums, and zone maps of their dimensions."""
        self._store, self._prefix, self._durable, self._cube = store, prefix, durable, cube
        self._page_rows, self._open = page_rows, ExitStack()
        self._writer: pq.ParquetWriter | FlatParquetWriter | None = None
        self._row_groups: list[int] = []
        self._cuboids: dict[int, list[int]] = defaultdict(list)
        self.files: list[CellFile] = []

    def __enter__(self) -> "CellWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        if error is None:
            self._close()
        else:
            if self._writer is not None:
                # Left open, it would write its footer to a closed file when it is collected.
                with suppress(Exception):
                    self._writer.close()
            self._open.__exit__(kind, error, error.__traceback__)

    def write(self, columns: Mapping[str, pa.Array], grouping_ids: Collection[int] = ()) -> None:
        table = pa.table({name: _storable(column) for name, column in columns.items()})
        if len(table) == 0:
            return
        if self._writer is not None and table.schema != self._writer.schema:
            table = _widened(table, self._writer.schema)
        if self._writer is None or table.schema != self._writer.schema or self._file.tell() > _FILE_BYTES:
            self._writer = self._start(table.schema, len(table))
        self._writer.write_table(table, row_group_size=len(table))
        for each in grouping_ids:
            self._cuboids[each].append(len(self._row_groups))
        self._row_groups.append(pc.sum(table[SERVED]).as_py() if SERVED in columns else len(table))

    def _start(self, schema: pa.Schema, rows: int) -> pq.ParquetWriter | FlatParquetWriter:
        self._close()
        self._key = f"{self._prefix}cells-{len(self.files)}.parquet"
        self._file = self._open.enter_context(self._store.create(self._key, durable=self._durable))
        self._checksums = BlockChecksums(CELL_BLOCK_BYTES)
        if rows >= _MANY_ROWS and not (self._cube or self._durable) and FlatParquetWriter.supports(schema):
            return FlatParquetWriter(self._file, schema, self._page_rows)
        # Compression, statistics and building dictionaries each cost more than computing the cells does.
        return pq.ParquetWriter(
            pa.PythonFile(_Checksummed(self._file, self._checksums), mode="w") if self._cube else self._file,
            schema,
            compression="none",
            use_dictionary=[field.name for field in schema if pa.types.is_dictionary(field.type)],
            write_statistics=self._cube and [name for name in schema.names if _DIMENSION.fullmatch(name)],
            store_schema=False,
            store_decimal_as_integer=True,
            write_batch_size=1 << 14,
            max_rows_per_page=self._page_rows,
        )

    def _close(self) -> None:
        if self._writer is None:
            return
        with self._open:
            self._writer.close()
            size = self._file.tell()
        cuboids = {each: tuple(groups) for each, groups in self._cuboids.items()}
        checksums = base64.b64encode(self._checksums.finish()).decode() if self._cube else None
        self.files.append(
            CellFile(
                key=self._key,
                bytes=size,
                row_groups=tuple(self._row_groups),
                cuboids=cuboids,
                checksums=checksums,
            )
        )
        self._writer, self._row_groups, self._cuboids = None, [], defaultdict(list)


class _Checksummed(io.RawIOBase):
    def __init__(self, file: pa.NativeFile, checksums: BlockChecksums) -> None:
        self._file, self._checksums = file, checksums

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._checksums.update(memoryview(data).cast("B"))
        return int(self._file.write(data))


def _storable(column: pa.Array) -> pa.Array:
    return column if stored_type(column.type) == column.type else column.view(stored_type(column.type))


def _widened(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Cast to the open file's types where that loses nothing, so that files do not alternate."""
    for index, field in enumerate(schema):
        column = table[index]
        if column.type != field.type and (pa.types.is_decimal(field.type) or column.type == pa.null()):
            wider = column.type == pa.null() or field.type.byte_width > column.type.byte_width
            table = table.set_column(index, field, column.cast(field.type)) if wider else table
    return table
