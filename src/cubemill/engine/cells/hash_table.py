"""The hash table of a hash join: built on one side's key columns, and probed with the other's."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.partition import hashes
from cubemill.engine.kernels import hash_table
from cubemill.engine.kernels.compiler import Array

_SLOTS_PER_ROW = 16
_FREE_SLOTS = 1 << 23


class HashTable:
    """Maps keys to the positions of their rows. A key with a NULL matches nothing.

    Built on [10, 12, 10] and probed with [12, 10], it gives the pairs (0, 1), (1, 0) and (1, 2), in some
    order. Integers that lie close together index an array directly, with no hashing.
    """

    def __init__(self, columns: Sequence[pa.Array]) -> None:
        self.exact = len(columns) == 1 and _is_word(columns[0].type)
        """Whether it compares the keys themselves. If not, the caller must check its matches."""
        self._keys, valid = self._words(columns)
        present = self._keys[valid] if len(valid) else self._keys
        low, high = (int(present.min()), int(present.max())) if len(present) else (0, 0)
        slots, bits = high - low + 1, len(present).bit_length() + 1
        direct = slots <= max(len(present) * _SLOTS_PER_ROW, min(_FREE_SLOTS, 1024 * len(present)))
        self._low, self._shift = low, 0 if direct else 64 - bits
        self._chains = hash_table.build_chains(
            self._keys, valid, low, self._shift, slots if direct else 1 << bits
        )
        collides = np.count_nonzero(self._chains[0]) < len(present)
        self.unique = not collides or not (direct or hash_table.has_repeats(self._keys, *self._chains))
        """Whether no key repeats."""

    def matches(self, columns: Sequence[pa.Array], most: int) -> Iterator[tuple[Array, Array]]:
        """Probe with `columns`. Yield their positions and the matching rows, up to `most` pairs at a time."""
        probes, valid = self._words(columns)
        if self.unique:
            kept, rows = hash_table.probe_unique(
                probes, valid, self._keys, *self._chains, self._low, self._shift
            )
            yield from ((kept[at : at + most], rows[at : at + most]) for at in range(0, len(kept), most))
            return
        start = link = 0
        while start < len(probes):
            pairs = np.empty((2, most), np.int32)
            found, start, link = hash_table.probe(
                probes, valid, self._keys, *self._chains, self._low, self._shift, start, link, pairs
            )
            if found:
                yield pairs[0, :found], pairs[1, :found]

    def _words(self, columns: Sequence[pa.Array]) -> tuple[Array, Array]:
        nullable = [arrays.validity(column) for column in columns if column.null_count]
        valid = np.logical_and.reduce(nullable) if nullable else arrays.ALL_VALID
        if self.exact:
            return ordinals.ranks(columns[0]), valid
        cells = Cells.of(dict(enumerate(columns)), (), len(columns[0]))
        return hashes(cells, range(len(columns))).view(np.int64), valid


def _is_word(kind: pa.DataType) -> bool:
    """Whether every value of the type has an ordinal."""
    return bool(pa.types.is_primitive(kind) and kind != ordinals.INTERVAL)
