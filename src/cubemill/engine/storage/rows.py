"""Shuffle whole rows, for joins and layouts.

They go as cells with no key, with the columns as states.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import SMALL_DICTIONARY
from cubemill.engine.cells.packing import Packing
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.hashing import order_by_bucket
from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.storage.parquet import batch_of
from cubemill.engine.storage.shuffle import ShuffleWriter, read_blocks
from cubemill.engine.storage.store import Store

_STREAM = 0
_NO_KEY = Packing({}, 0)


def write_rows(
    shuffle: ShuffleWriter, rows: pa.RecordBatch, bucket_of: Array, buckets: int, picks: Array | None = None
) -> None:
    """Send each row to its bucket; or, given `picks`, row `picks[i]` to `bucket_of[i]`."""
    # Every shuffle block carries its own copy of a dictionary.
    columns = tuple(
        arrays.plain(column)
        if pa.types.is_dictionary(column.type) and len(column.dictionary) > SMALL_DICTIONARY // 4
        else column
        for column in rows.columns
    )
    cells = Cells(_NO_KEY, np.empty((0, len(rows)), np.uint64), columns)
    order, starts = order_by_bucket(bucket_of, buckets)
    order = order if picks is None else picks[order]
    filled = np.flatnonzero(np.diff(starts))
    shuffle.write(
        _STREAM, ((int(each), cells.take(order[starts[each] : starts[each + 1]])) for each in filled)
    )


def bucket_rows(files: Iterable[ShuffleFile]) -> Counter[int]:
    rows: Counter[int] = Counter()
    for file in files:
        for bucket, count, _, _ in file.blocks[_STREAM]:
            rows[bucket] += count
    return rows


def read_rows(
    store: Store, files: Iterable[ShuffleFile], bucket: int, names: Sequence[str]
) -> Iterator[pa.RecordBatch]:
    for file in files:
        ranges = [(offset, length) for each, _, offset, length in file.blocks[_STREAM] if each == bucket]
        for cells in read_blocks(store, file, ranges) if ranges else ():
            yield batch_of(names, cells.states, len(cells))
