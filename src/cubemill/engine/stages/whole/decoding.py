"""Decode one column of one row group, in the form that DuckDB computes with."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.parquet import SourceFile, conform, declared_type, open_parquet
from cubemill.engine.storage.parquet_pages import ChunkForm, ChunkReader, UnknownPages, chunk_span
from cubemill.engine.storage.store import Store


class Decoder(ExitStack):
    """Keeps a file open from one call to the next. It is for one thread."""

    def __init__(self, store: Store, columns: Sequence[Column]) -> None:
        super().__init__()
        self._store, self._columns = store, columns
        self._key: str | None = None

    def decode(self, file: SourceFile, group: int, column: Column) -> pa.Array:
        """Hidden rows are included, so that the values hold for every version of the table."""
        if file.key != self._key:
            self._open(file)
        name = file.stored_as[column.name] if file.stored_as else column.name
        if name not in self._types:
            values = pa.nulls(self._parquet.metadata.row_group(group).num_rows)
        elif (values := self._decode_pages(group, name, column)) is None:
            rows = self._parquet.read_row_group(group, [name], use_threads=False)
            values = arrays.contiguous(rows[name])
        return values if values.type == _held_type(column) else _narrowed(conform(values, column), column)

    def _open(self, file: SourceFile) -> None:
        self.close()
        names = [file.stored_as[each.name] if file.stored_as else each.name for each in self._columns]
        self._source = self.enter_context(self._store.open(file.key))
        self._parquet = open_parquet(self._source, names)
        self._types = {field.name: field.type for field in self._parquet.schema_arrow}
        paths = enumerate(self._parquet.reader.column_paths)
        self._leaves = {path[0]: position for position, path in paths if len(path) == 1}
        self._key = file.key

    def _decode_pages(self, group: int, name: str, column: Column) -> pa.Array | None:
        """None if our own reader does not take this chunk."""
        if name not in self._leaves:
            return None
        position, rows = self._leaves[name], self._parquet.metadata.row_group(group)
        chunk, leaf = rows.column(position), self._parquet.schema.column(position)
        if not (form := ChunkForm.of(chunk, leaf, self._types[name], rows.num_rows)):
            return None
        held = _held_type(column)
        # Such a decimal is read as an integer, which spares widening it to 128 bits and back.
        as_integer = form.kind == declared_type(column) != held
        if as_integer:
            form = replace(form, kind=pa.int32() if form.width == 4 else pa.int64())
        start, end = chunk_span(chunk)
        self._source.seek(start)
        with suppress(UnknownPages):
            values = ChunkReader(form, self._source.read_buffer(end - start)).take(form.rows)
            if as_integer:
                return values.cast(pa.int32() if held.byte_width == 4 else pa.int64(), safe=False).view(held)
            return values
        return None


def _held_type(column: Column) -> pa.DataType:
    """A decimal has the width that DuckDB gives it, which is half or a quarter of Arrow's usual one."""
    kind = declared_type(column)
    if not pa.types.is_decimal128(kind) or kind.precision > 18:
        return kind
    return (pa.decimal32 if kind.precision <= 9 else pa.decimal64)(kind.precision, kind.scale)


def _narrowed(values: pa.Array, column: Column) -> pa.Array:
    kind = _held_type(column)
    if not pa.types.is_decimal(kind) or kind == values.type:
        return values
    lowest = arrays.raw(values, f"i{kind.byte_width}")[:: values.type.byte_width // kind.byte_width]
    return arrays.from_raw(kind, lowest, arrays.validity(values))
