"""Give a dimension a dictionary when it uses few of the codes that its frame of reference spans.

Six months, held as their first days, span 150 codes. That makes 25 times as many keys possible as there need
be, and cells that could have been grouped in an array must be sorted.
"""

from collections.abc import Collection

import numpy as np

from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import Dictionary, FrameOfReference
from cubemill.engine.cells.union import recoded
from cubemill.engine.kernels.packing import flag_codes

_LEAST_CELLS = 1 << 14
_SPANS = range(16, 1 << 14)
_SAMPLE = 2048
_LEAST_GAIN = 4


def with_dense_codes(cells: Cells, also: Collection[int] = ()) -> Cells:
    """Only dimensions and the fields in `also` change, since the codes of others may be read as labels."""
    if len(cells) < _LEAST_CELLS:
        return cells
    sample = cells.with_states(()).take(np.arange(0, len(cells), len(cells) // _SAMPLE, dtype=np.int32))
    changes = {}
    for name, field in cells.packing.fields.items():
        if (name >= 0 or name in also) and _seems_sparse(sample, name):
            is_used = flag_codes(cells.keys[field.word], field.shift, field.mask)
            is_used[0] = False
            values = field.encoding.decode(np.flatnonzero(is_used).astype(np.uint64), 0, field.mask)
            changes[name] = Dictionary(values), np.cumsum(is_used, dtype=np.uint64)
    return recoded(cells, changes)


def _seems_sparse(sample: Cells, name: int) -> bool:
    encoding = sample.packing.fields[name].encoding
    if not isinstance(encoding, FrameOfReference) or encoding.size not in _SPANS:
        return False
    counts = np.bincount(sample.codes(name))
    # Codes that were drawn only once suggest more that were not drawn.
    likely = np.count_nonzero(counts) + 4 * np.count_nonzero(counts == 1)
    return bool(likely * _LEAST_GAIN <= encoding.size)
