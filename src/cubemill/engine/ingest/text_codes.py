"""Encode a large batch's columns of text ids as it is loaded, which every later distinct count gains by."""

from cubemill.engine.ingest.parquet.copy import THREADS
from cubemill.engine.metadata.tables import TEXT_TYPES, Batch
from cubemill.engine.storage.parquet import SourceFile
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.text_codes import write_text_codes

LEAST_ROWS = 1 << 19
LEAST_VALUES = 1 << 16
"""Parquet's own dictionaries serve a column with fewer."""
_MOST_WIDTH = 80
_MOST_COLUMNS = 4


def with_text_codes(batch: Batch, store: Store) -> Batch:
    """An id is short, has many values, and repeats. A comment or a row's own key would only take space."""
    ids = [
        column
        for column in batch.columns
        if column.type in TEXT_TYPES
        and LEAST_VALUES <= (found := batch.statistics[column.name]).distinct <= batch.rows // 2
        and found.width <= _MOST_WIDTH
    ]
    if batch.rows < LEAST_ROWS or not ids:
        return batch
    file, groups = SourceFile(batch.key, batch.bytes, batch.row_groups), range(len(batch.row_groups))
    try:
        codes = write_text_codes(
            store, f"{batch.key}.codes", file, ids[:_MOST_COLUMNS], groups, durable=True, threads=THREADS
        )
    except Exception:
        store.delete([batch.key])
        raise
    return batch.model_copy(update={"codes": codes})
