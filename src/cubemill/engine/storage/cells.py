"""Write cells as Parquet, tuned for speed of writing, and record which row groups hold each cuboid."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import ExitStack

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cubemill.engine.metadata.results import SERVED, CellFile
from cubemill.engine.storage.parquet import stored_type
from cubemill.engine.storage.store import Store

_FILE_BYTES = 1 << 30


class CellWriter:
    """Writes a row group for each call, starting a new file when one is full or a column must widen."""

    def __init__(self, store: Store, prefix: str, *, durable: bool) -> None:
        self._store, self._prefix, self._durable = store, prefix, durable
        self._open = ExitStack()
        self._writer: pq.ParquetWriter | None = None
        self._row_groups: list[int] = []
        self._cuboids: dict[int, list[int]] = defaultdict(list)
        self.files: list[CellFile] = []

    def __enter__(self) -> "CellWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: object) -> None:
        if error is None:
            self._close()
        else:
            self._open.__exit__(kind, error, error.__traceback__)

    def write(self, columns: Mapping[str, pa.Array], grouping_ids: Collection[int] = ()) -> None:
        table = pa.table({name: _storable(column) for name, column in columns.items()})
        if len(table) == 0:
            return
        if self._writer is not None and table.schema != self._writer.schema:
            table = _widened(table, self._writer.schema)
        if self._writer is None or table.schema != self._writer.schema or self._file.tell() > _FILE_BYTES:
            self._writer = self._start(table.schema)
        self._writer.write_table(table, row_group_size=len(table))
        for each in grouping_ids:
            self._cuboids[each].append(len(self._row_groups))
        self._row_groups.append(pc.sum(table[SERVED]).as_py() if SERVED in columns else len(table))

    def _start(self, schema: pa.Schema) -> pq.ParquetWriter:
        self._close()
        self._key = f"{self._prefix}cells-{len(self.files)}.parquet"
        self._file = self._open.enter_context(self._store.create(self._key, durable=self._durable))
        # Compression, statistics and building dictionaries each cost more than computing the cells does.
        return pq.ParquetWriter(
            self._file,
            schema,
            compression="none",
            use_dictionary=[field.name for field in schema if pa.types.is_dictionary(field.type)],
            write_statistics=False,
            store_schema=False,
            store_decimal_as_integer=True,
            write_batch_size=1 << 14,
            max_rows_per_page=1 << 17,
        )

    def _close(self) -> None:
        if self._writer is None:
            return
        with self._open:
            self._writer.close()
            size = self._file.tell()
        cuboids = {each: tuple(groups) for each, groups in self._cuboids.items()}
        self.files.append(
            CellFile(key=self._key, bytes=size, row_groups=tuple(self._row_groups), cuboids=cuboids)
        )
        self._writer, self._row_groups, self._cuboids = None, [], defaultdict(list)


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
