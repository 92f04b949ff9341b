"""A columnar batch of cells: their packed keys, and a column for each aggregate state.

For `sum(x) GROUP BY a, b`, each key holds the codes of a and b, and the one state column holds sums. An input
row is a cell of one row, so keys may repeat until the cells are merged.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.encoding import (
    SMALL_DICTIONARY,
    WORD_MASK,
    Dictionary,
    Encoded,
    FrameOfReference,
    encode,
)
from cubemill.engine.cells.packing import Field, Packing
from cubemill.engine.kernels import grouping, packing
from cubemill.engine.kernels.compiler import Array


@dataclass(frozen=True)
class Cells:
    packing: Packing
    keys: Array
    """uint64, with a row for each word of the key and a column for each cell."""
    states: tuple[pa.Array, ...]
    """The aggregates' partial results. NULL is the state of an aggregate that has had no value."""

    @classmethod
    def of(cls, columns: Mapping[int, pa.Array], states: Sequence[pa.Array], rows: int) -> "Cells":
        """Encode and pack a column for each field, most significant first."""
        return cls.packed({name: encode(column) for name, column in columns.items()}, states, rows)

    @classmethod
    def packed(cls, encoded: Mapping[int, Encoded], states: Sequence[pa.Array], rows: int) -> "Cells":
        """Like `of`, for columns whose encodings have been chosen."""
        places = Packing.of({name: Field(each.encoding, each.nullable) for name, each in encoded.items()})
        keys = np.zeros((places.words, rows), np.uint64)
        for name, field in places.fields.items():
            encoded[name].pack(keys[field.word], field.shift)
        return cls(places, keys, tuple(states))

    def __len__(self) -> int:
        return int(self.keys.shape[1])

    @property
    def nbytes(self) -> int:
        return self.nbytes_beside(None)

    def nbytes_beside(self, other: "Cells | None") -> int:
        """The size in memory, less the dictionaries that `other` has too.

        Each state counts as at least 8 bytes, as it will be once merged.
        """
        held = {id(field.encoding) for field in other.packing.fields.values()} if other is not None else ()
        encodings = (field.encoding for field in self.packing.fields.values())
        own = sum(each.nbytes for each in encodings if isinstance(each, Dictionary) and id(each) not in held)
        states = sum(max(state.nbytes, 8 * len(self)) for state in self.states)
        return int(self.keys.nbytes + states + own)

    def column(self, name: int) -> pa.Array:
        """A field's values. Text is a dictionary array."""
        field = self.packing.fields[name]
        return field.encoding.decode(self.keys[field.word], field.shift, field.mask)

    def codes(self, name: int) -> Array:
        """A small field's codes, as int32."""
        field, codes = self.packing.fields[name], np.empty(len(self), np.int32)
        packing.unpack_field(codes, self.keys[field.word], field.shift, field.mask, 0)
        return codes

    def with_states(self, states: Sequence[pa.Array]) -> "Cells":
        return Cells(self.packing, self.keys, tuple(states))

    def take(self, rows: Array, fields: Packing | None = None) -> "Cells":
        """The cells at some int32 positions, keeping only `fields` of their keys if given."""
        fields = fields or self.packing
        keys = np.empty((fields.words, len(rows)), np.uint64)
        grouping.gather_keys(keys, self.keys, rows, fields.masks)
        return Cells(fields, keys, self.states_at(rows))

    def states_at(self, rows: Array) -> tuple[pa.Array, ...]:
        return tuple(arrays.gather(state, rows) for state in self.states)

    def where(self, wanted: Array) -> "Cells":
        return self if wanted.all() else self.take(np.flatnonzero(wanted).astype(np.int32))

    def slice(self, start: int, stop: int) -> "Cells":
        keys = np.ascontiguousarray(self.keys[:, start:stop])
        return Cells(self.packing, keys, tuple(state[start:stop] for state in self.states))

    def only(self, names: Sequence[int]) -> "Cells":
        """Drop the other fields, without merging the cells that become equal."""
        kept = self.packing.only(names)
        if len(kept.fields) == len(self.packing.fields):
            return self
        return Cells(kept, self.keys & kept.masks[:, None], self.states)

    def labelled(self, name: int, labels: Array | int, count: int) -> "Cells":
        """Add a leading field of int32 labels from 0 to `count - 1`. A label's code is one higher."""
        places = self.packing.under(name, Field(FrameOfReference(pa.int32(), -1, count), nullable=False))
        keys = np.zeros((places.words, len(self)), np.uint64)
        keys[places.words - self.packing.words :] = self.keys
        shift = places.fields[name].shift
        if isinstance(labels, int):
            keys[0] |= np.uint64(labels + 1 << shift)
        else:
            packing.pack_offsets(keys[0], labels, arrays.ALL_VALID, WORD_MASK, shift)
        return Cells(places, keys, self.states)

    def pruned(self) -> "Cells":
        """Drop from large dictionaries the values that these cells do not use."""
        cells = self
        for name, field in self.packing.fields.items():
            if isinstance(field.encoding, Dictionary) and field.encoding.size > SMALL_DICTIONARY:
                used, codes = _used_codes(np.append(cells.codes(name), 0), field.encoding.size + 1)
                keys = cells.keys.copy()
                keys[field.word] &= ~np.uint64(field.mask << field.shift)
                keys[field.word] |= codes[:-1].astype(np.uint64) << np.uint64(field.shift)
                smaller = replace(field, encoding=Dictionary(field.encoding.values.take(used[1:] - 1)))
                cells = Cells(Packing({**cells.packing.fields, name: smaller}, len(keys)), keys, self.states)
        return cells


def _used_codes(codes: Array, space: int) -> tuple[Array, Array]:
    """The distinct codes in order, and each one's place among them. Flagging them is quicker than a sort."""
    if space > 16 * len(codes):
        return np.unique(codes, return_inverse=True)
    codes, is_used = codes.astype(np.intp), np.zeros(space, np.bool_)
    is_used[codes] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1).take(codes)
