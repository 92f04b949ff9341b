"""Cut a column's values into ranges, in SQL's order."""

import base64

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.ranks import count_bounds_below


def range_of(values: pa.Array, bounds: pa.Array) -> Array:
    """For each value, as int32, how many of the ascending bounds are at or below it. NULL is in range 0."""
    values = arrays.plain(values)
    if len(bounds) == 0:
        return np.zeros(len(values), np.int32)
    own, limits = ordinals.to_ordinals(values), ordinals.to_ordinals(bounds.cast(values.type))
    if own is None or limits is None:
        joint = ordinals.ranks(pa.concat_arrays([bounds.cast(values.type), values]))
        limits, own = joint[: len(bounds)], joint[len(bounds) :]
    ranges = count_bounds_below(own, limits.astype(np.int64))
    return ranges * arrays.validity(values) if values.null_count else ranges


def to_text(values: pa.Array) -> str:
    """Values of any type in a form that JSON can carry without loss."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, pa.schema([("values", values.type)])) as writer:
        writer.write_batch(pa.record_batch({"values": values}))
    return base64.b64encode(sink.getvalue()).decode()


def from_text(text: str) -> pa.Array:
    return pa.ipc.open_stream(base64.b64decode(text)).read_next_batch()[0]
