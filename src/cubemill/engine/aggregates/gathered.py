"""Gather a cell's values, for an aggregate that has no state but takes one value of each distinct key.

Only a scan of a cube's index does this, and it finishes the lists at once. They are never stored.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine import duck
from cubemill.engine.aggregates import general
from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.query.model import Measure


@dataclass(frozen=True)
class Gather:
    def start(self, arguments: Sequence[pa.Array], rows: int) -> pa.Array:
        return pa.LargeListArray.from_arrays(np.arange(rows + 1), arguments[0])

    def merge(self, state: pa.Array, ids: Array, groups: int) -> pa.Array:
        owners = ids[pc.list_parent_indices(state).to_numpy()]
        offsets = np.append(0, np.cumsum(np.bincount(owners, minlength=groups)))
        return pa.LargeListArray.from_arrays(offsets, state.flatten().take(np.argsort(owners, kind="stable")))


def finish(measure: Measure, lists: pa.Array) -> pa.Array:
    """`measure` passes over NULLs, and has one argument that is not constant."""
    values, cells = lists.flatten(), np.arange(len(lists), dtype=np.int32)
    # A NULL for each cell gives the empty ones a row too.
    inputs = {measure.arguments[0]: arrays.concat([values, pa.nulls(len(lists), values.type)])}
    ids = np.concatenate([pc.list_parent_indices(lists).to_numpy().astype(np.int32), cells])
    plain = measure.model_copy(update={"once_per": None, "filter": None})
    return general.compute([plain], inputs, pa.array(ids), duck.DEFAULT_MEMORY)[0]
