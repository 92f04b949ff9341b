"""Read every row that a batch stores, hidden or not, and tell which of them are hidden."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import ROW_ID, Batch, Column
from cubemill.engine.storage.mask_deltas import NO_ENTRIES
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parquet import SourceFile, batch_file, plain_batch, read_file
from cubemill.engine.storage.store import Store

_PIECE_ROWS = 1 << 17


def stored_rows(
    store: Store,
    batch: Batch,
    columns: Sequence[Column],
    wanted: Callable[[SourceFile, int], bool] = lambda *_: True,
) -> Iterator[pa.RecordBatch]:
    """In the file's order: the rows' ids, and then `columns`. `wanted` may rule a row group out."""
    file = batch_file(MaskedBatch(batch.model_copy(update={"mask": None, "most_rows": None})), columns)
    if groups := [group for group, rows in enumerate(file.row_groups) if rows and wanted(file, group)]:
        yield from map(plain_batch, read_file(store, file, (ROW_ID, *columns), groups, _PIECE_ROWS))


def hidden_ids(store: Store, masked: MaskedBatch) -> Array:
    """The sorted ids of a batch's rows that its mask or its table's deltas hide."""
    found = [NO_ENTRIES]
    for group in range(len(masked.batch.row_groups)) if masked.deltas or masked.batch.mask else ():
        if (shown := masked.shown_rows(store, group)) is not None:
            ids = masked.row_ids(group)
            found.append(ids[~shown & (ids >= 0)])
    return np.sort(np.concatenate(found))


def among(ids: Array, sorted_ids: Array) -> Array:
    """For each id, whether it is one of `sorted_ids`."""
    return np.asarray(np.searchsorted(sorted_ids, ids, "right") > np.searchsorted(sorted_ids, ids))
