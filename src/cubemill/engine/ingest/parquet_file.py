"""Load Parquet: as a checked copy where readers can take the file as it is, and else rewritten."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from cubemill.engine.ingest.arrow_values import casts_plainly, column_type, convert
from cubemill.engine.ingest.columns import Expectations
from cubemill.engine.ingest.parquet_copy import chunks_of, copy_checked, damage_reported, open_parquet
from cubemill.engine.ingest.types import UNKNOWN
from cubemill.engine.ingest.writer import GROUP_BYTES, GROUP_ROWS, write_batch
from cubemill.engine.storage.store import Store
from cubemill.engine.tables import Batch, Column

# A row group is the least that a task can read, so a larger one would not fit its memory.
MAX_GROUP_ROWS = 2 * GROUP_ROWS
MAX_GROUP_BYTES = 4 * GROUP_BYTES
# Below this mean, opening row groups costs every later job more than decoding them.
MIN_GROUP_ROWS = 1 << 13
REWRITE_ROWS = 1 << 15


def load_parquet(path: Path, store: Store, key: str, expected: Expectations) -> Batch:
    with pa.OSFile(str(path)) as source:
        with damage_reported("its footer"):
            file = open_parquet(source)
            schema, empty = file.schema_arrow, _columns_without_values(file.metadata)
        columns = [
            Column(name=name, type=_stored_type(name, field.type, field.name in empty, expected))
            for name, field in zip(expected.spell(schema.names), schema, strict=True)
        ]
        expected.check(columns)
        fits = all(
            field.name == column.name and casts_plainly(field.type, column.type)
            for field, column in zip(schema, columns, strict=True)
        )
        if fits and _is_well_laid_out(file.metadata):
            return copy_checked(source, file.metadata, columns, store, key)
        return write_batch(_converted(file, columns), columns, store, key)


def _stored_type(name: str, kind: pa.DataType, empty: bool, expected: Expectations) -> str:
    if declared := expected.declared_type(name):
        return declared
    # Writers give a column without values an arbitrary type, which must not clash with the table's.
    if empty and expected.table_type(name) != UNKNOWN:
        return expected.table_type(name)
    return column_type(name, kind)


def _columns_without_values(footer: pq.FileMetaData) -> set[str]:
    def is_empty(chunk: pq.ColumnChunkMetaData) -> bool:
        return not chunk.num_values or (
            chunk.is_stats_set and chunk.statistics.null_count == chunk.num_values
        )

    groups = range(footer.num_row_groups)
    return {
        footer.schema.column(leaf).path
        for leaf in range(footer.num_columns)
        if all(is_empty(footer.row_group(group).column(leaf)) for group in groups)
    }


def _is_well_laid_out(footer: pq.FileMetaData) -> bool:
    groups = [footer.row_group(index) for index in range(footer.num_row_groups)]
    if len(groups) > 16 + footer.num_rows // MIN_GROUP_ROWS:
        return False
    return all(
        0 < group.num_rows <= MAX_GROUP_ROWS
        and group.total_byte_size <= MAX_GROUP_BYTES
        and sum(chunk.total_compressed_size for chunk in chunks_of(group)) <= MAX_GROUP_BYTES
        for group in groups
    )


def _converted(file: pq.ParquetFile, columns: Sequence[Column]) -> Iterator[pa.RecordBatch]:
    rows = 0
    for block in _checked_blocks(file):
        pairs = zip(block.columns, columns, strict=True)
        yield pa.record_batch(
            [convert(values, column, rows) for values, column in pairs], [column.name for column in columns]
        )
        rows += block.num_rows


def _checked_blocks(file: pq.ParquetFile) -> Iterator[pa.RecordBatch]:
    for index in range(file.num_row_groups):
        group, rows = file.metadata.row_group(index), 0
        with damage_reported(f"row group {index + 1}"):
            row_bytes = 1 + group.total_byte_size // max(group.num_rows, 1)
            block_rows = max(1, min(REWRITE_ROWS, GROUP_BYTES // 4 // row_bytes))
            for block in file.iter_batches(block_rows, row_groups=[index]):
                block.validate(full=True)
                rows += block.num_rows
                yield block
            if rows != group.num_rows:
                raise ValueError(f"it has {rows:,} rows, where the footer says {group.num_rows:,}")
