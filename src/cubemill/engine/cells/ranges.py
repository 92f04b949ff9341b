"""Range partitioning: order rows as SQL does with NULLs first, and locate them among boundaries.

With boundaries [10, 20], the values 5, 10 and 25 are in ranges 0, 1 and 2.
"""

import base64
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, groups, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.ranks import count_bounds_below


def ordered_keys(columns: Sequence[pa.Array]) -> Cells:
    """Keys whose codes are in the order of the values."""
    return Cells.of(dict(enumerate(map(_orderable, columns))), (), len(columns[0]))


def dense_ranks(columns: Sequence[pa.Array]) -> Array:
    """Each row's rank among the distinct rows, from 0, as int32."""
    return groups.group(ordered_keys(columns), range(len(columns))).ids


def range_of(columns: Sequence[pa.Array], bounds: Sequence[pa.Array]) -> Array:
    """For each row, as int32, how many of the ascending bounds are at or below it."""
    return _located(columns, bounds)[0]


def place(columns: Sequence[pa.Array], bounds: Sequence[pa.Array]) -> tuple[Array, Array]:
    """`range_of`, and whether each row equals the bound that starts its range."""
    ranges, own, limits = _located(columns, bounds)
    return ranges, (ranges > 0) & (limits[ranges - 1] == own) if len(limits) else ranges > 0


def _located(columns: Sequence[pa.Array], bounds: Sequence[pa.Array]) -> tuple[Array, Array, Array]:
    """Return the ranges, and order-preserving integers for the rows and for the bounds."""
    count = len(bounds[0])
    if count == 0:
        ranges = np.zeros(len(columns[0]), np.int32)
        return ranges, ranges, ranges[:0]
    own = limits = None
    if len(columns) == 1 and not bounds[0].null_count and not pa.types.is_dictionary(columns[0].type):
        own, limits = ordinals.to_ordinals(columns[0]), ordinals.to_ordinals(bounds[0])
    if own is None or limits is None:
        pairs = zip(bounds, columns, strict=True)
        joint = dense_ranks([arrays.concat([bound, arrays.plain(column)]) for bound, column in pairs])
        limits, own, valid = joint[:count], joint[count:], arrays.ALL_VALID
    else:
        valid = arrays.validity(columns[0])
    ranges = count_bounds_below(own, limits.astype(np.int64))
    if len(valid):
        ranges *= valid
    return ranges, own, limits


def to_text(columns: Sequence[pa.Array]) -> str:
    """Rows of any types in a form that JSON can carry without loss: an Arrow IPC stream, in base64."""
    batch = pa.record_batch([arrays.plain(column) for column in columns], names=[""] * len(columns))
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return base64.b64encode(sink.getvalue()).decode()


def from_text(text: str) -> list[pa.Array]:
    return list(pa.ipc.open_stream(base64.b64decode(text)).read_next_batch().columns)


def _orderable(column: pa.Array) -> pa.Array:
    """Large dictionaries of text are not sorted, so text is replaced by its rank."""
    if pa.types.is_dictionary(column.type):
        return _orderable(column.dictionary).take(column.indices)
    if arrays.is_bytes(column.type):
        return arrays.from_raw(pa.int64(), ordinals.ranks(column), arrays.validity(column))
    return column
