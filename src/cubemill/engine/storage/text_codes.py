"""Dictionary-encode columns of text ids, a row group at a time, so that jobs can count integers instead.

For each row group and column, a part file has the distinct values in the order of their hashes, and each
row's place among them. Hash order lets a job number the values of all row groups a partition at a time.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cubemill.engine.cells import arrays
from cubemill.engine.errors import DamagedObject, MissingObject
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Batch, Column, TextCodes
from cubemill.engine.storage.keys import Keys, encode_keys
from cubemill.engine.storage.parquet import SourceFile, read_file
from cubemill.engine.storage.parts import MemoryParts, Part, Parts, write_parts
from cubemill.engine.storage.store import Store

MOST_PARTITIONS = 4096
_PARTITION_STARTS = np.arange(MOST_PARTITIONS, dtype=np.uint64) * np.uint64(2**64 // MOST_PARTITIONS)
_ROWS_AT_ONCE = 1 << 16


def write_text_codes(
    store: Store,
    key: str,
    file: SourceFile,
    columns: Sequence[Column],
    row_groups: Sequence[int],
    *,
    durable: bool,
    threads: int = 1,
) -> TextCodes:
    """Hidden rows are encoded too, so that the codes hold for every version of the table."""
    whole, values = replace(file, masked=None), dict.fromkeys((column.name for column in columns), 0)

    def encode(group: int, column: Column) -> tuple[str, int, MemoryParts]:
        pieces = (batch.column(0) for batch in read_file(store, whole, [column], [group], _ROWS_AT_ONCE))
        return column.name, *_encoded(pieces, _name(group, column.name))

    def finished(future: Future[tuple[str, int, MemoryParts]]) -> Iterator[tuple[str, Part]]:
        name, count, parts = future.result()
        values[name] += count
        yield from parts.items()

    def all_parts(pool: ThreadPoolExecutor) -> Iterator[tuple[str, Part]]:
        running: deque[Future[tuple[str, int, MemoryParts]]] = deque()
        for group in row_groups:
            for column in columns:
                running.append(pool.submit(encode, group, column))
                if len(running) > threads:
                    yield from finished(running.popleft())
        for future in running:
            yield from finished(future)

    with ThreadPoolExecutor(threads) as pool:
        written = write_parts(store, key, all_parts(pool), durable=durable)
    return TextCodes(file=written, values=values)


def rewrite_text_codes(store: Store, batch: Batch) -> None:
    """Make a batch's codes again in place. They depend only on its file, so they match their record."""
    assert batch.codes is not None
    by_name = {column.name: column for column in batch.columns}
    file, groups = SourceFile(batch.key, batch.bytes, batch.row_groups), range(len(batch.row_groups))
    columns, key = [by_name[name] for name in batch.codes.values], batch.codes.file.key
    if write_text_codes(store, key, file, columns, groups, durable=True) != batch.codes:
        raise DamagedObject(key)
    try:
        store.open(batch.key).close()
    except MissingObject:
        # The batch was collected or erased meanwhile, and its values must not outlive it.
        store.delete([key])
        raise


def values_in_partition(parts: Parts, group: int, column: str, partition: int, partitions: int) -> Keys:
    """`partitions` is a power of two."""
    name, step = _name(group, column), MOST_PARTITIONS // partitions
    starts = parts.numbers(f"{name}/starts")
    return Keys.read(parts, name, int(starts[partition * step]), int(starts[(partition + 1) * step]))


def translated(parts: Parts, group: int, column: str, numbers: Sequence[Array]) -> pa.Array:
    """Each row's number. `numbers` has, for each partition, those of the row group's values in it."""
    codes = parts.numbers(f"{_name(group, column)}/codes")
    by_code = np.concatenate([np.zeros(1, np.int64), *numbers])
    return arrays.from_raw(pa.int64(), by_code.take(codes), codes > 0)


def _encoded(pieces: Iterator[pa.Array], name: str) -> tuple[int, MemoryParts]:
    """The number of distinct values, and the parts. A NULL has the code 0."""
    found: list[Keys] = []
    places, count = [np.empty(0, np.int32)], 0
    for piece in pieces:
        keys, own = encode_keys(piece)
        places.append(np.where(own < 0, -1, own + count) if piece.null_count else own + count)
        found.append(keys)
        count += len(keys)
    distinct, ranks = Keys.concat(found).distinct()
    codes = np.append(ranks + 1, 0).astype(np.min_scalar_type(len(distinct)))
    parts = MemoryParts(distinct.as_parts(name))
    parts[f"{name}/starts"] = np.append(
        distinct.hashes.searchsorted(_PARTITION_STARTS), len(distinct)
    ).astype(np.int32)
    parts[f"{name}/codes"] = codes.take(np.concatenate(places))
    return len(distinct), parts


def _name(group: int, column: str) -> str:
    return f"{group}/{column}"
