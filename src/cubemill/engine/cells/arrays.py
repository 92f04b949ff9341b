"""Convert between Arrow and NumPy without copying, and without letting NULLs turn integers into floats."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.grouping import gather_bits
from cubemill.engine.kernels.packing import fits_one_word, to_two_limbs

ALL_VALID: Array = np.empty(0, np.bool_)


def contiguous(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as one array, however many chunks it has."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def plain(array: pa.Array) -> pa.Array:
    """An array without dictionary encoding."""
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_bytes(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())


def validity(array: pa.Array) -> Array:
    """A bool for each value, false at NULLs. It is empty if there are no NULLs."""
    if array.null_count == 0:
        return ALL_VALID
    if array.null_count == len(array):
        return np.zeros(len(array), np.bool_)
    bits = np.unpackbits(
        np.frombuffer(array.buffers()[0], np.uint8, (array.offset + len(array) + 7) // 8, 0)[
            array.offset // 8 :
        ],
        bitorder="little",
    )
    return bits[array.offset % 8 :][: len(array)].view(np.bool_)


def raw(array: pa.Array, dtype: type | str) -> Array:
    """A fixed-width array's memory as `dtype`. What lies under a NULL is arbitrary."""
    if len(array) == 0:
        return np.empty(0, dtype)
    width = array.type.byte_width
    return np.frombuffer(array.buffers()[1].slice(array.offset * width, len(array) * width), dtype)


def limbs(array: pa.Array) -> Array:
    """Values of 64 bits or more as rows of int64 limbs, lowest first. A 128-bit decimal has two."""
    return raw(array, np.int64).reshape(len(array), array.type.byte_width // 8)


def narrowed(array: pa.Array) -> Array | None:
    """A decimal's unscaled values as int64, if all of them fit."""
    if array.type.byte_width == 4:
        return raw(array, np.int32).astype(np.int64)
    values, valid = limbs(array), validity(array)
    if not fits_one_word(values) and not (len(valid) and fits_one_word(values[valid])):
        return None
    return np.ascontiguousarray(values[:, 0])


def widened(values: Array, width: int) -> Array:
    """Sign-extend rows of limbs, or plain int64 values, to `width` limbs."""
    if values.ndim == 1 and width == 2:
        return to_two_limbs(np.ascontiguousarray(values, np.int64)).reshape(-1, 2)
    rows = values[:, None] if values.ndim == 1 else values
    out = np.empty((len(rows), width), np.int64)
    out[:, : rows.shape[1]] = rows
    out[:, rows.shape[1] :] = rows[:, -1:] >> 63
    return out


def from_raw(kind: pa.DataType, values: Array, valid: Array = ALL_VALID) -> pa.Array:
    """The inverse of `raw` and `validity`."""
    nulls = len(valid) - int(np.count_nonzero(valid))
    bitmap = pa.py_buffer(np.packbits(valid, bitorder="little")) if nulls else None
    data = np.packbits(values, bitorder="little") if kind == pa.bool_() else np.ascontiguousarray(values)
    return pa.Array.from_buffers(kind, len(values), [bitmap, pa.py_buffer(data.reshape(-1))], nulls)


def gather(array: pa.Array, rows: Array) -> pa.Array:
    """The values at int32 positions, none negative."""
    # Arrow's kernel is slow on dictionaries, and checks bounds that we know to hold.
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(gather(array.indices, rows), array.dictionary, safe=False)
    if array.null_count and pa.types.is_primitive(array.type):
        # Nor does it overlap its loads where there are NULLs.
        bitmap, data = array.buffers()
        values = gather(pa.Array.from_buffers(array.type, len(array), [None, data], 0, array.offset), rows)
        valid = gather_bits(np.frombuffer(bitmap, np.uint8), array.offset, np.ascontiguousarray(rows))
        packed = pa.py_buffer(np.packbits(valid, bitorder="little"))
        return pa.Array.from_buffers(array.type, len(rows), [packed, values.buffers()[1]])
    return pc.take(array, from_raw(pa.int32(), rows), boundscheck=False)


def take(array: pa.Array, rows: Array) -> pa.Array:
    """The values at int32 positions, and NULL for a negative one."""
    return array.take(from_raw(pa.int32(), rows, rows >= 0))


def concat(arrays: Sequence[pa.Array]) -> pa.Array:
    """Concatenate arrays of one kind, in the widest of their types. An array of the null type fits any."""
    kinds = {array.type for array in arrays}
    # Lists that name their items differently are equal, but hash apart.
    if all(kind == arrays[0].type for kind in kinds):
        return pa.concat_arrays(arrays) if len(arrays) > 1 else arrays[0]
    if any(map(pa.types.is_dictionary, kinds)):
        return concat([plain(array) for array in arrays])
    kinds.discard(pa.null())
    widest = max(kinds, key=lambda kind: kind.byte_width) if len(kinds) > 1 else kinds.pop()
    return pa.concat_arrays(
        [pa.nulls(len(array), widest) if array.type == pa.null() else array.cast(widest) for array in arrays]
    )


def present(array: pa.Array) -> Array:
    """Like `validity`, but never empty."""
    return validity(array) if array.null_count else np.ones(len(array), np.bool_)
