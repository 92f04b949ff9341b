"""Read a job's result."""

from collections.abc import Iterator

import pyarrow as pa

from cubemill.engine.metadata.results import Rows
from cubemill.engine.metadata.tables import Column
from cubemill.engine.storage.parquet import SourceFile, declared_type, plain_batch, read_file
from cubemill.engine.storage.store import Store

_BATCH_ROWS = 1 << 16


def result_schema(rows: Rows) -> pa.Schema:
    return pa.schema([(column.name, declared_type(column)) for column in rows.columns])


def result_table(rows: Rows, store: Store, offset: int = 0, limit: int | None = None) -> pa.Table:
    """It has the result's columns even if it has no rows."""
    return pa.Table.from_batches(read_rows(rows, store, offset, limit), result_schema(rows))


def read_rows(
    rows: Rows, store: Store, offset: int = 0, limit: int | None = None
) -> Iterator[pa.RecordBatch]:
    """Stream the rows from `offset` on, reading no row group that lies before it."""
    schema = result_schema(rows)
    # The names that a user sees may repeat, so read by the stored ones.
    columns = [
        Column(name=name, type=column.type) for name, column in zip(rows.stored_as, rows.columns, strict=True)
    ]
    left = rows.count if limit is None else limit
    for file in rows.files:
        first = 0
        while first < len(file.row_groups) and offset >= file.row_groups[first]:
            offset -= file.row_groups[first]
            first += 1
        if first == len(file.row_groups) or left == 0:
            continue
        source = SourceFile(file.key, file.bytes, file.row_groups, {name: name for name in rows.stored_as})
        for batch in read_file(store, source, columns, range(first, len(file.row_groups)), _BATCH_ROWS):
            page = batch.slice(min(offset, len(batch)), left)
            offset, left = max(0, offset - len(batch)), left - len(page)
            if len(page):
                yield pa.record_batch(plain_batch(page).columns, schema=schema)
            if left == 0:
                return
