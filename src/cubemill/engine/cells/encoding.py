"""Encode a dimension's values as small integers, called codes. Code 0 is NULL.

Numbers and dates that lie close together get frame-of-reference encoding: 2023 and 2025 become 1 and 3. Other
values get a dictionary. An encoding is local to some cells and is stored with them, so no two tasks need
agree on one.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels import hashing, packing
from cubemill.engine.kernels.compiler import Array

WORD_MASK = 2**64 - 1
SMALL_DICTIONARY = 4096
"""Dictionaries are sorted, so that equal sets of values get equal codes; for text, only up to this size."""

_SPARSE_SPAN = 1024
_SAMPLE = 2048
_CACHED_BYTES = 1 << 14


@dataclass(frozen=True)
class FrameOfReference:
    """Encodes a value as its ordinal (see `ordinals.py`) minus `origin`."""

    type: pa.DataType
    origin: int
    size: int
    """The largest code."""

    def decode(self, word: Array, shift: int, mask: int) -> pa.Array:
        out: Array = np.empty(len(word), ordinals.ordinal_dtype(self.type))
        valid = packing.unpack_field(out, word, shift, mask, self.origin & WORD_MASK)
        return ordinals.from_ordinals(self.type, out, valid)

    def add_hashes(self, total: Array, word: Array, shift: int, mask: int, weight: int) -> None:
        origin = self.origin + (2**63 if self.type == pa.uint64() else 0)
        hashing.add_offset_hashes(total, word, shift, mask, origin & WORD_MASK, weight)


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Encodes a value as one plus its position in `values`, which are distinct and not NULL."""

    values: pa.Array

    @property
    def type(self) -> pa.DataType:
        return self.values.type

    @cached_property
    def size(self) -> int:
        return len(self.values)

    @cached_property
    def nbytes(self) -> int:
        return int(self.values.nbytes)

    def __eq__(self, other: object) -> bool:
        # Arrow's equality says that NaN is not NaN, which costs only a needless translation.
        return self is other or (isinstance(other, Dictionary) and self.values.equals(other.values))

    def decode(self, word: Array, shift: int, mask: int) -> pa.Array:
        """Text comes back as a dictionary array, which costs nothing to build and little to write."""
        out = np.empty(len(word), np.int32)
        indices = arrays.from_raw(pa.int32(), out, packing.unpack_field(out, word, shift, mask, WORD_MASK))
        if arrays.is_bytes(self.type):
            return pa.DictionaryArray.from_arrays(indices, self.values, safe=False)
        return self.values.take(indices)

    def add_hashes(self, total: Array, word: Array, shift: int, mask: int, weight: int) -> None:
        hashing.add_listed_hashes(total, word, shift, mask, self._hashes * np.uint64(weight))

    @cached_property
    def _hashes(self) -> Array:
        return np.concatenate([np.zeros(1, np.uint64), _hash_values(self.values)])


Encoding = FrameOfReference | Dictionary


@dataclass(frozen=True)
class Encoded:
    """A column with its encoding chosen, ready to be packed."""

    encoding: Encoding
    source: Array
    valid: Array
    codes: Array | None = None
    """For a dictionary, the code of each index in `source`."""
    nullable: bool = False

    def pack(self, word: Array, shift: int) -> None:
        if isinstance(self.encoding, FrameOfReference):
            packing.pack_offsets(word, self.source, self.valid, self.encoding.origin & WORD_MASK, shift)
        elif self.codes is not None:
            packing.pack_lookups(word, self.source, self.valid, self.codes, shift)


def encode(array: pa.Array) -> Encoded:
    """Choose a column's encoding."""
    if pa.types.is_dictionary(array.type):
        return _encode_dictionary(array)
    values, valid = ordinals.to_ordinals(array), arrays.validity(array)
    if values is not None:
        present = values[valid] if len(valid) else values
        low, high = (int(present.min()), int(present.max())) if len(present) else (0, -1)
        if high - low < WORD_MASK and not _few_and_far_apart(present, high - low):
            # Starting at zero where that is cheap lets the chunks of a column share their codes.
            origin = -1 if 0 <= low <= high // 16 else low - 1
            return Encoded(
                FrameOfReference(array.type, origin, high - origin), values, valid, nullable=len(valid) > 0
            )
    return _encode_dictionary(ordinals.canonical(array).dictionary_encode())


def distinct_values(values: pa.Array) -> tuple[Dictionary, Array]:
    """A dictionary of `values`, and the code of each of them."""
    encoded = ordinals.canonical(values).dictionary_encode()
    entries, valid = encoded.dictionary, arrays.validity(encoded.indices)
    codes = np.arange(len(entries) + 1, dtype=np.uint64)
    if len(entries) > 1 and (len(entries) <= SMALL_DICTIONARY or not arrays.is_bytes(entries.type)):
        order = np.argsort(ordinals.ranks(entries))
        entries = entries.take(order)
        codes[order + 1] = np.arange(1, len(entries) + 1)
    positions = arrays.raw(encoded.indices, np.int32) + 1
    return Dictionary(entries), codes[positions * valid if len(valid) else positions]


def _encode_dictionary(array: pa.DictionaryArray) -> Encoded:
    if len(array.dictionary) > max(2 * len(array), SMALL_DICTIONARY):
        array = array.dictionary_decode().dictionary_encode()
    entries = array.dictionary
    if entries.get_total_buffer_size() <= _CACHED_BYTES:
        serialized = pa.record_batch([entries], [""]).serialize().to_pybytes()
        encoding, codes = _distinct_entries(serialized, entries.type)
    else:
        encoding, codes = distinct_values(entries)
    indices = array.indices.cast(pa.int32())
    nullable = bool(indices.null_count or array.dictionary.null_count)
    return Encoded(encoding, arrays.raw(indices, np.int32), arrays.validity(indices), codes, nullable)


@lru_cache(maxsize=256)
def _distinct_entries(serialized: bytes, kind: pa.DataType) -> tuple[Dictionary, Array]:
    """`distinct_values`, cached, because consecutive chunks of a column often have the same dictionary."""
    return distinct_values(pa.ipc.read_record_batch(pa.py_buffer(serialized), pa.schema([("", kind)]))[0])


def _few_and_far_apart(values: Array, span: int) -> bool:
    """Whether a dictionary would be small and offsets wasteful, as for days held as timestamps."""
    if span < _SPARSE_SPAN:
        return False
    sample = values[:: max(1, len(values) // _SAMPLE)]
    counts = np.unique(sample, return_counts=True)[1]
    return bool(np.count_nonzero(counts == 1) <= len(sample) // 16 and len(counts) * 8 < span)


def _hash_values(values: pa.Array) -> Array:
    if arrays.is_bytes(values.type):
        wide = values.cast(pa.large_binary())
        _, offsets, data = wide.buffers()
        bounds = np.frombuffer(offsets, np.int64)[wide.offset : wide.offset + len(wide) + 1]
        return hashing.hash_bytes(np.frombuffer(data or b"", np.uint8), bounds)
    exact = None if values.type == pa.uint64() else ordinals.to_ordinals(values)
    return hashing.hash_integers(arrays.limbs(values) if exact is None else exact.astype(np.int64)[:, None])
