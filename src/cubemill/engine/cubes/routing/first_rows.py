"""Read just enough for a preview: a table's first rows, or a few of a cube's finest cells."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cubes import filters
from cubemill.engine.cubes.index.selection import whole_window
from cubemill.engine.cubes.reader import CubeReader
from cubemill.engine.cubes.routing.cells import typed
from cubemill.engine.cubes.routing.constants import MOMENTS
from cubemill.engine.cubes.routing.pushdown import SIGNED, in_intervals
from cubemill.engine.errors import OutOfMemory
from cubemill.engine.metadata.tables import Column, Table
from cubemill.engine.query.conditions import Condition
from cubemill.engine.storage.parquet import batch_of, files_of, read_file
from cubemill.engine.storage.store import Store

_BATCH_ROWS = 1 << 13


def first_rows(table: Table, columns: Sequence[Column], count: int, store: Store, memory: int) -> pa.Table:
    names, size = [each.name for each in columns], 0
    batches = [batch_of(names, [typed(pa.nulls(0), each.type) for each in columns], 0)]
    for batch in (
        each for file in files_of(table) for each in read_file(store, file, columns, None, _BATCH_ROWS)
    ):
        batch = batch.slice(0, count)
        values = [typed(each, column.type) for each, column in zip(batch.columns, columns, strict=True)]
        batches.append(batch_of(names, values, len(batch)))
        if (size := size + batches[-1].nbytes) > memory:
            raise OutOfMemory(f"its rows take over {memory:,} bytes")
        if not (count := count - len(batch)):
            break
    return pa.Table.from_batches(batches)


def first_cells(reader: CubeReader, count: int) -> dict[int, Condition]:
    """Conditions that `count` cells of the index pass, and few others. There are none if it has no more."""
    index = reader.manifest.usable_index if reader.trusts_files else None
    segment = next((each for each in index.segments if each.cells > count), None) if index else None
    if segment is None:
        return {}
    window, conditions = whole_window(reader.files, segment), {}
    # NULL sorts first, and no range holds it.
    window.start = window.stop - count
    for position, dimension in enumerate(reader.cube.grouping.dimensions):
        values = arrays.plain(window.values(position).take(np.unique(window.codes(position))))
        if dimension.type == "VARCHAR":
            conditions[position] = filters.condition(Column(name="", type="VARCHAR"), values.to_pylist())
        elif dimension.type in (*SIGNED, *MOMENTS) and not values.null_count:
            own = ordinals.ranks(values)
            # An infinite date cannot be written as a bound.
            with suppress(OverflowError):
                conditions[position] = in_intervals(dimension.type, [(int(own.min()), int(own.max()))])
    return conditions
