"""Count distinct entities, such as users, for many cuboids at once in one dense array."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.lattice import Fields
from cubemill.engine.cells.packing import VALUE, Packing
from cubemill.engine.kernels import dense_distinct
from cubemill.engine.kernels.compiler import Array

_SLOTS_PER_STEP = 16
_STEPS_PER_CALL = 1 << 26


class DenseDistinctCounter:
    """An array with a count for every possible cell of the `roots`, which are the cuboids to count in.

    The rows of an entity must be adjacent, and all come in one call to `count`. `fixed` are the dimensions
    that have one value for each entity. `kernels/dense_distinct.py` has the method.
    """

    @classmethod
    def if_worthwhile(
        cls, rows: Cells, fixed: Fields, roots: Sequence[Fields], memory: int
    ) -> "DenseDistinctCounter | None":
        """None when the counts and stamps would not fit in `memory`, or would stay nearly empty."""
        slots = sum(rows.packing.only(root).space for root in roots)
        fits = slots * 8 <= memory and slots <= min(_SLOTS_PER_STEP * len(rows) * len(roots) + 4096, 2**31)
        return cls(rows.packing, fixed, roots) if fits else None

    def __init__(self, packing: Packing, fixed: Fields, roots: Sequence[Fields]) -> None:
        self._packing = packing.only(packing.fields.keys() - {VALUE})
        self._roots, self._entities = roots, 0
        used = [name for name in self._packing.fields if any(name in root for root in roots)]
        # Fixed fields are the most significant, so that one entity's cells lie close together.
        self._names = sorted(used, key=lambda name: name not in fixed)
        self._fixed = len(fixed.intersection(used))
        self._strides = np.zeros((len(used), len(roots)), np.uint32)
        for column, root in enumerate(roots):
            stride = 1
            for row, name in reversed(list(enumerate(self._names))):
                if name in root:
                    self._strides[row, column] = stride
                    stride *= packing.fields[name].radix
        self._count_offsets = np.cumsum([0, *(packing.only(root).space for root in roots)]).astype(np.uint32)
        self._stamp_offsets = np.cumsum([0, *(packing.only(root - fixed).space for root in roots)]).astype(
            np.uint32
        )
        self._counts = np.zeros(self._count_offsets[-1], np.uint32)

    def takes(self, rows: Cells) -> bool:
        """Whether these rows have the same encodings as the earlier ones, and cannot overflow a count."""
        old, new = self._packing.fields, rows.packing.fields
        same = all(
            (old[name].encoding, old[name].nullable) == (new[name].encoding, new[name].nullable)
            for name in self._names
        )
        return same and self._entities + len(rows) < 2**32

    def count(self, rows: Cells, entity_starts: Array, check_cancelled: Callable[[], None]) -> None:
        fields = [rows.packing.fields[name] for name in self._names]
        places = [(field.word, field.shift, field.mask, not field.nullable) for field in fields]
        table = np.array(places, np.uint64).reshape(-1, 4)
        entities = len(entity_starts) - 1
        step = -(-entities // (len(rows) * len(self._roots) // _STEPS_PER_CALL + 1))
        for first in range(0, entities, step):
            check_cancelled()
            starts = entity_starts[first : first + step + 1]
            dense_distinct.count_entities(
                self._counts,
                rows.keys,
                starts,
                table,
                self._fixed,
                self._strides,
                self._count_offsets,
                self._stamp_offsets,
            )
        self._entities += entities

    def cells(self) -> Iterator[tuple[Fields, Cells]]:
        """Each root's cells that any entity has a row in, with their counts."""
        for column, root in enumerate(self._roots):
            counts = self._counts[self._count_offsets[column] : self._count_offsets[column + 1]]
            fields = [self._packing.fields[name] for name in self._names if name in root]
            places = [(field.word, field.shift, field.radix, not field.nullable) for field in fields]
            keys, found = dense_distinct.list_counted(
                counts, np.array(places, np.uint64).reshape(-1, 4), self._packing.words
            )
            yield root, Cells(self._packing.only(root), keys, (arrays.from_raw(pa.int64(), found),))
