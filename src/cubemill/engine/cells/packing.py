"""The bit layout of a packed key: which bits of which 64-bit word hold each field's code.

A region with codes up to 5 takes 3 bits and a month 4, so their key is `region << 4 | month`.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cubemill.engine.cells.encoding import Encoding
from cubemill.engine.kernels.compiler import Array

# A field is a dimension's position, or one of these.
CUBOID = -1
"""Which cuboid a cell belongs to, where several are mixed. It is what tells ALL from NULL."""
VALUE = -2
"""The entity of a distinct or two-level measure, such as a user, or the value of a quantile."""
RANGE = -3
"""The range partition that a quantile's value falls in."""
JOIN_KEY = -4
"""The first column of a mesh join's key. Further ones count down from here."""


@dataclass(frozen=True)
class Field:
    """One column of a key: its encoding, and its place."""

    encoding: Encoding
    nullable: bool
    word: int = 0
    shift: int = 0

    @property
    def bits(self) -> int:
        return self.encoding.size.bit_length()

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1

    @property
    def radix(self) -> int:
        """How many codes may occur."""
        return max(1, self.encoding.size + self.nullable)


@dataclass(frozen=True)
class Packing:
    """Fields from the most significant to the least. None straddles two words, and unused bits are zero."""

    fields: Mapping[int, Field]
    words: int

    @classmethod
    def of(cls, fields: Mapping[int, Field]) -> "Packing":
        """Place fields in as few words as their order allows."""
        packing = cls({}, 1)
        for name in reversed(list(fields)):
            packing = packing.under(name, fields[name])
        return packing

    def under(self, name: int, field: Field) -> "Packing":
        """Put a field above the others. If the first word has no room for it, a new first word is added."""
        used = max((old.shift + old.bits for old in self.fields.values() if old.word == 0), default=0)
        if used + field.bits <= 64:
            return Packing({name: replace(field, word=0, shift=used % 64), **self.fields}, self.words)
        moved = {other: replace(old, word=old.word + 1) for other, old in self.fields.items()}
        return Packing({name: replace(field, word=0, shift=0), **moved}, self.words + 1)

    def only(self, names: Collection[int]) -> "Packing":
        """Drop the other fields, leaving these where they are."""
        return Packing({name: field for name, field in self.fields.items() if name in names}, self.words)

    def with_nulls(self, names: Iterable[int]) -> "Packing":
        nullable = {name: replace(self.fields[name], nullable=True) for name in names}
        return Packing({**self.fields, **nullable}, self.words)

    @cached_property
    def masks(self) -> Array:
        masks = [0] * self.words
        for field in self.fields.values():
            masks[field.word] |= field.mask << field.shift
        return np.array(masks, np.uint64)

    @cached_property
    def space(self) -> int:
        """How many keys may occur."""
        return math.prod(field.radix for field in self.fields.values())
