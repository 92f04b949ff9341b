"""The values of a distinct key as byte strings, which are equal exactly when SQL calls the values equal.

A number is its bytes in memory, text is its UTF-8, and a UUID is 16 bytes whether it is typed or text.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels import byte_keys
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.storage.parts import Part, Parts

_NO_OFFSETS: Array = np.empty(0, np.int64)


@dataclass(frozen=True)
class Keys:
    """Byte strings, end to end."""

    data: Array
    offsets: Array
    width: int
    """Their common length, in which case `offsets` is empty; or else 0."""

    @classmethod
    def bounded_by(cls, data: Array, offsets: Array) -> "Keys":
        width = int(offsets[1]) if len(offsets) > 1 else 0
        if width and len(data) == width * (len(offsets) - 1) and (np.diff(offsets) == width).all():
            return cls(data, _NO_OFFSETS, width)
        return cls(data, offsets, 0)

    @classmethod
    def concat(cls, parts: Sequence["Keys"]) -> "Keys":
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls(np.empty(0, np.uint8), np.zeros(1, np.int64), 0)
        data = np.concatenate([part.data for part in parts])
        if parts[0].width and all(part.width == parts[0].width for part in parts):
            return cls(data, _NO_OFFSETS, parts[0].width)
        lengths = [np.full(len(part), part.width) if part.width else np.diff(part.offsets) for part in parts]
        return cls(data, np.cumsum(np.concatenate([[0], *lengths]), dtype=np.int64), 0)

    @classmethod
    def read(cls, parts: Parts, name: str, start: int, stop: int) -> "Keys":
        if width := int(parts.numbers(f"{name}/width")[0]):
            data = parts.numbers(f"{name}/data", start * width, stop * width)
            return cls(data[start * width : stop * width], _NO_OFFSETS, width)
        offsets = parts.numbers(f"{name}/offsets", start, stop + 1)[start : stop + 1]
        first, end = int(offsets[0]), int(offsets[-1])
        return cls(parts.numbers(f"{name}/data", first, end)[first:end], offsets - first, 0)

    @classmethod
    def read_at(cls, parts: Parts, name: str, starts: Array, stops: Array) -> "Keys":
        """All of the stored strings, of which only those in the ranges may be read."""
        if width := int(parts.numbers(f"{name}/width")[0]):
            return cls(parts.numbers_at(f"{name}/data", starts * width, stops * width), _NO_OFFSETS, width)
        offsets = parts.numbers_at(f"{name}/offsets", starts, stops + 1)
        return cls(parts.numbers_at(f"{name}/data", offsets[starts], offsets[stops]), offsets, 0)

    def __len__(self) -> int:
        return len(self.data) // self.width if self.width else len(self.offsets) - 1

    @property
    def nbytes(self) -> int:
        return int(self.data.nbytes + self.offsets.nbytes)

    @cached_property
    def hashes(self) -> Array:
        return byte_keys.hash_strings(self.data, self.offsets, self.width, len(self))

    def as_parts(self, name: str) -> Iterator[tuple[str, Part]]:
        yield f"{name}/width", np.array([self.width], np.int64)
        yield f"{name}/offsets", self.offsets
        yield f"{name}/data", self.data

    def take(self, rows: Array) -> "Keys":
        taken = byte_keys.take_strings(self.data, self.offsets, self.width, rows.astype(np.int32, copy=False))
        return Keys(*taken, self.width) if self.width else Keys.bounded_by(*taken)

    def distinct(self) -> tuple["Keys", Array]:
        """The distinct strings in the order of their hashes, and each string's int32 position among them."""
        ids, firsts = self.ranks()
        return self.take(firsts), ids

    def ranks(self) -> tuple[Array, Array]:
        """Each string's position among the distinct ones, and a row that has each of those."""
        row_bits = np.uint64(len(self).bit_length())
        tagged = byte_keys.hash_strings(self.data, self.offsets, self.width, len(self))
        tagged &= ~((np.uint64(1) << row_bits) - np.uint64(1))
        tagged |= np.arange(len(self), dtype=np.uint64)
        tagged.sort()
        return byte_keys.number_strings(self.data, self.offsets, self.width, tagged, int(row_bits))


def encode_keys(values: pa.Array) -> tuple[Keys, Array]:
    """Keys, which may repeat, and for each value the int32 position of its own, or -1 if it is NULL."""
    if pa.types.is_dictionary(values.type) and not 0 < len(values.dictionary) <= len(values):
        values = values.dictionary_decode()
    if pa.types.is_dictionary(values.type):
        # A filter may have left entries that no row has, and those must not be given codes.
        indices = np.where(
            arrays.present(values.indices), arrays.raw(values.indices.cast(pa.int32()), np.int32), -1
        )
        used = np.bincount(indices + 1, minlength=len(values.dictionary) + 1)[1:] > 0
        keys, positions = encode_keys(values.dictionary.filter(used))
        by_index = np.full(len(used) + 1, -1, np.int32)
        by_index[:-1][used] = positions
        return keys, by_index[indices]
    if not values.null_count:
        return _as_bytes(values), np.arange(len(values), dtype=np.int32)
    valid = arrays.validity(values)
    return _as_bytes(values.drop_null()), np.where(valid, np.cumsum(valid, dtype=np.int32) - 1, -1)


def decode_keys(keys: Keys, kind: pa.DataType) -> pa.Array:
    """The inverse of `encode_keys`, for a key of one column."""
    if not len(keys):
        return pa.nulls(0, kind)
    if arrays.is_bytes(kind):
        return _as_binary(*byte_keys.unpack_texts(keys.data, keys.offsets, keys.width, len(keys))).cast(kind)
    if kind == pa.bool_():
        return pa.array(keys.data != 0)
    return pa.Array.from_buffers(kind, len(keys), [None, pa.py_buffer(keys.data)])


def _as_bytes(values: pa.Array) -> Keys:
    if not len(values):
        return Keys.concat([])
    if pa.types.is_struct(values.type):
        values = _joined_fields(values)
    if arrays.is_bytes(values.type):
        _, offsets, data = (wide := values.cast(pa.large_binary())).buffers()
        bounds = np.frombuffer(offsets, np.int64)[wide.offset : wide.offset + len(wide) + 1]
        return Keys.bounded_by(*byte_keys.pack_texts(np.frombuffer(data or b"", np.uint8), bounds))
    values = values.cast(pa.uint8()) if values.type == pa.bool_() else ordinals.canonical(values)
    return Keys(arrays.raw(values, np.uint8), _NO_OFFSETS, values.type.byte_width)


def _joined_fields(rows: pa.StructArray) -> pa.Array:
    """Each field as its length and its bytes. A NULL field has the length -1, so `(NULL, 1)` is a value."""
    pieces = []
    for field in rows.flatten():
        keys, positions = encode_keys(field)
        offsets = np.arange(len(keys) + 1) * keys.width if keys.width else keys.offsets
        own = arrays.take(_as_binary(keys.data, offsets), positions)
        lengths = pc.binary_length(own).fill_null(-1).cast(pa.int32())
        pieces += [lengths.view(pa.binary(4)).cast(pa.large_binary()), own.fill_null(b"")]
    return pc.binary_join_element_wise(*pieces, pa.scalar(b"", pa.large_binary()))


def _as_binary(data: Array, offsets: Array) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
