"""Concatenate Arrow record batches, and coalesce small ones into larger ones."""

from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.storage.parquet import ROW_BYTES, batch_of


def coalesce_batches(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[pa.RecordBatch]:
    """Concatenate consecutive batches until each has at least `rows` rows. The last may have fewer.

    With `rows=5`, batches of 2, 2, 2 and 1 rows become batches of 6 and 1. A very wide row counts as several.
    """
    return map(concat_batches, group_batches(batches, rows))


def group_batches(batches: Iterable[pa.RecordBatch], rows: int) -> Iterator[list[pa.RecordBatch]]:
    """Yield the groups that `coalesce_batches` would concatenate, without copying them."""
    held: list[pa.RecordBatch] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += weighted_rows(batch)
        if count >= rows:
            yield held
            held, count = [], 0
    if count:
        yield held


def weighted_rows(batch: pa.RecordBatch) -> int:
    """Its rows, with a very wide one counted as several. Dictionaries are shared, so they add nothing."""
    if not len(batch) or batch.get_total_buffer_size() <= len(batch) * ROW_BYTES:
        return len(batch)
    size: int = sum(each.nbytes for each in batch.columns if not pa.types.is_dictionary(each.type))
    return max(len(batch), size // ROW_BYTES)


def concat_batches(batches: Sequence[pa.RecordBatch]) -> pa.RecordBatch:
    """Concatenate one or more batches that have the same columns, though perhaps in different encodings."""
    if len(batches) == 1:
        return batches[0]
    columns = [arrays.concat(parts) for parts in zip(*(batch.columns for batch in batches), strict=True)]
    return batch_of(batches[0].schema.names, columns, sum(map(len, batches)))
