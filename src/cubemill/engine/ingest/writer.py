"""Write rows to the store as a batch: one Parquet file, with its statistics and zone maps."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine import duck
from cubemill.engine.ingest.statistics import Sample
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.storage.store import Store

GROUP_ROWS = 1 << 20
GROUP_BYTES = 64 << 20


def write_batch(chunks: Iterable[pa.RecordBatch], columns: Sequence[Column], store: Store, key: str) -> Batch:
    """The chunks must hold the columns' own Arrow types. If reading them raises, nothing is stored."""
    schema = pa.schema([(column.name, duck.arrow_type(column.type)) for column in columns])
    sample = Sample()
    row_groups: list[int] = []
    with store.create(key, durable=True) as file:
        writer = pq.ParquetWriter(file, schema, store_decimal_as_integer=True, write_page_checksum=True)
        # One row group is encoded while the next is read.
        with writer, ThreadPoolExecutor(1) as thread:
            writing: Future[None] | None = None
            for group in _row_groups(chunks):
                for name, values in zip(schema.names, group.columns, strict=True):
                    sample.add(name, values, len(row_groups))
                row_groups.append(group.num_rows)
                if writing:
                    writing.result()
                writing = thread.submit(writer.write_table, group, row_group_size=group.num_rows)
            if writing:
                writing.result()
        size = file.tell()
    return Batch(
        key=key,
        bytes=size,
        columns=tuple(columns),
        row_groups=tuple(row_groups),
        statistics={name: sample.statistics(name) for name in schema.names},
        without_nulls=sample.without_nulls(sum(row_groups)),
        ranges=sample.ranges(len(row_groups)),
    )


def _row_groups(chunks: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for chunk in chunks:
        if rows and (rows + chunk.num_rows > GROUP_ROWS or size > GROUP_BYTES):
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
        held.append(chunk)
        rows, size = rows + chunk.num_rows, size + chunk.nbytes
    if rows:
        yield pa.Table.from_batches(held)
