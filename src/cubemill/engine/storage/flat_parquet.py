"""Write uncompressed Parquet straight from Arrow's buffers, for the types that large results mostly have.

pyarrow expands each column's NULLs to 16-bit levels, encodes those, and copies the values twice. But Arrow's
bitmap already is a bit-packed run of levels, and its numbers already are plain values. No statistics are
written. The numbers that key the structs are the field ids in the format's `parquet.thrift`.
"""

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.run_lengths import encode_runs
from cubemill.engine.storage.thrift import Long, Struct, Value, encoded, varint

_MAGIC = b"PAR1"
_INT32, _INT64, _DOUBLE, _BYTE_ARRAY, _FIXED = 1, 2, 5, 6, 7
_UTF8, _DECIMAL, _DATE = 0, 5, 6
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_OPTIONAL, _UNCOMPRESSED = 1, 0

_ELEMENTS: dict[pa.DataType, Struct] = {
    pa.int32(): {1: _INT32},
    pa.int64(): {1: _INT64},
    pa.float64(): {1: _DOUBLE},
    pa.date32(): {1: _INT32, 6: _DATE},
    pa.dictionary(pa.int32(), pa.string()): {1: _BYTE_ARRAY, 6: _UTF8},
}


class FlatParquetWriter:
    """Has the part of `pq.ParquetWriter`'s interface that `CellWriter` uses."""

    def __init__(self, file: pa.NativeFile, schema: pa.Schema, page_rows: int) -> None:
        self.schema, self._file, self._page_rows = schema, file, page_rows
        self._row_groups: list[Value] = []
        self._rows = 0
        file.write(_MAGIC)

    @staticmethod
    def supports(schema: pa.Schema) -> bool:
        return len(schema) > 0 and all(_element(field.type) for field in schema)

    def write_table(self, table: pa.Table, row_group_size: int) -> None:
        for first in range(0, len(table), row_group_size):
            rows, start = table.slice(first, row_group_size), self._file.tell()
            chunks: list[Value] = [
                self._write_chunk(name, arrays.contiguous(column))
                for name, column in zip(rows.column_names, rows.columns, strict=True)
            ]
            self._row_groups.append({1: chunks, 2: Long(self._file.tell() - start), 3: Long(len(rows))})
            self._rows += len(rows)

    def close(self) -> None:
        elements: list[Value] = [{4: "schema", 5: len(self.schema)}]
        for field in self.schema:
            elements.append(dict(sorted({**_element(field.type), 3: _OPTIONAL, 4: field.name}.items())))
        footer = encoded({1: 1, 2: elements, 3: Long(self._rows), 4: self._row_groups, 6: "cubemill"})
        self._file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)

    def _write_chunk(self, name: str, column: pa.Array) -> Struct:
        physical, start, bits = _element(column.type)[1], Long(self._file.tell()), 0
        if pa.types.is_dictionary(column.type):
            if column.dictionary.null_count:
                column = column.dictionary_decode().dictionary_encode()
            entries, column = column.dictionary, column.indices
            self._write_page(_DICTIONARY_PAGE, {7: {1: len(entries), 2: _PLAIN}}, b"", _plain_text(entries))
            bits = max(1, (len(entries) - 1).bit_length())
        first_page, encoding = Long(self._file.tell()), _RLE_DICTIONARY if bits else _PLAIN
        for first in range(0, len(column), self._page_rows):
            page = column.slice(first, self._page_rows)
            prefix, present = _levels(page), page.drop_null() if page.null_count else page
            if bits:
                prefix, values = prefix + bytes([bits]), encode_runs(arrays.raw(present, np.int32), bits)
            else:
                values = _plain_numbers(present)
            self._write_page(_DATA_PAGE, {5: {1: len(page), 2: encoding, 3: _RLE, 4: _RLE}}, prefix, values)
        size = Long(self._file.tell() - start)
        encodings: list[Value] = [_PLAIN, _RLE, _RLE_DICTIONARY] if bits else [_PLAIN, _RLE]
        chunk: dict[int, Value] = {1: physical, 2: encodings, 3: [name], 4: _UNCOMPRESSED}
        chunk |= {5: Long(len(column)), 6: size, 7: size, 9: first_page}
        if bits:
            chunk[11] = start
        return {2: Long(0), 3: chunk}

    def _write_page(self, kind: int, header: Struct, prefix: bytes, values: Array) -> None:
        size = len(prefix) + values.nbytes
        self._file.write(encoded({1: kind, 2: size, 3: size, **header}) + prefix)
        self._file.write(pa.py_buffer(values))


def _element(kind: pa.DataType) -> Struct:
    """The fields of a schema element that describe its type. Empty for a type that is not supported."""
    if not pa.types.is_decimal(kind):
        return _ELEMENTS.get(kind, {})
    decimal = {6: _DECIMAL, 7: kind.scale, 8: kind.precision}
    if 9 < kind.precision <= 18:
        return {1: _INT64, **decimal}
    return {1: _FIXED, 2: 16, **decimal} if kind.precision == 38 and kind.byte_width == 16 else {}


def _levels(page: pa.Array) -> bytes:
    """The definition levels, 1 for a value and 0 for NULL, as a single run after their length."""
    if page.null_count in (0, len(page)):
        run = varint(len(page) << 1) + bytes([not page.null_count])
    else:
        bitmap = np.packbits(arrays.validity(page), bitorder="little")
        run = varint(len(bitmap) << 1 | 1) + bitmap.tobytes()
    return len(run).to_bytes(4, "little") + run


def _plain_numbers(numbers: pa.Array) -> Array:
    kind = numbers.type
    if not pa.types.is_decimal(kind):
        return arrays.raw(numbers, f"i{kind.byte_width}")
    limbs = arrays.limbs(numbers)
    # A wide decimal is big-endian.
    return (
        np.ascontiguousarray(limbs[:, 0])
        if kind.precision <= 18
        else limbs[:, ::-1].astype(">i8").ravel().view(np.uint8)
    )


def _plain_text(texts: pa.Array) -> Array:
    """Each text's length in four bytes, and then its bytes."""
    if len(texts) == 0:
        return np.empty(0, np.uint8)
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    text = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return np.insert(text, np.repeat(bounds[:-1] - bounds[0], 4), np.diff(bounds).view(np.uint8))
