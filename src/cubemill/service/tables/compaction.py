"""Compaction: copy small batches that are neighbours in their table into one file.

Each batch keeps its name, its position and its row ids, so the table keeps its version. A shared file is
merged with its neighbours again until it is full, and is rewritten some time after it loses a batch.
"""

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa
from sqlalchemy.orm import Session

from cubemill.catalog import shared_files, snapshots, tables
from cubemill.catalog.models import TableRow
from cubemill.catalog.snapshots import Placed
from cubemill.engine.ingest import merge_columns
from cubemill.engine.ingest.writer import write_batch
from cubemill.engine.metadata.tables import Batch, Column
from cubemill.engine.sql_types import UNKNOWN
from cubemill.engine.storage.masks import MaskedBatch
from cubemill.engine.storage.parquet import batch_file, plain_batch, read_file
from cubemill.engine.storage.record_batches import coalesce_batches
from cubemill.engine.storage.store import Store
from cubemill.engine.storage.tiers import next_merge
from cubemill.runtime import keys
from cubemill.runtime.connections import Runtime
from cubemill.service.tables.uploads import Overtaken, claim, upload

FULL_ROWS = 1 << 17
FULL_BYTES = 8 << 20
FULL_BATCHES = 1 << 10
"""A file that reaches any of these is full. The last bounds the transaction that moves its batches."""

_CHUNK_ROWS = 1 << 13


def compact_around(runtime: Runtime, table: TableRow, position: int) -> int | None:
    """Merge some files near a position, and return None. If none need it, return how far that holds."""
    with runtime.catalog.read() as session:
        before, after = shared_files.around(session, table, position, 2 * FULL_BATCHES)
        runs = list(snapshots.runs([*before, *after]))
        chosen = _to_merge(
            session, table, runs, len(before) == 2 * FULL_BATCHES, len(after) == 2 * FULL_BATCHES
        )
    if chosen:
        rewrite(runtime, table, chosen)
        return None
    if len(after) > FULL_BATCHES:
        return after[FULL_BATCHES].position
    return max(table.version, after[-1].position if after else position) + 1


def rewrite(runtime: Runtime, table: TableRow, batches: Sequence[Placed]) -> None:
    """Copy batches, which are in their table's order, to one new file. `Overtaken` if any has moved."""
    with runtime.catalog.read() as session:
        files = snapshots.shared_files(session, batches)
    entries = [snapshots.entry(run, files) for run in snapshots.runs(batches)]
    columns: tuple[Column, ...] = ()
    for each in dict.fromkeys(entry.columns for entry in entries):
        columns = merge_columns(columns, each)
    with upload(runtime) as id:
        chunks = coalesce_batches(_rows(runtime.store, entries, columns), _CHUNK_ROWS)
        file = write_batch(chunks, columns, runtime.store, keys.batch_key(id))
        if sum(file.row_groups) != sum(each.stored_rows for each in batches):
            raise RuntimeError(f"Compaction of {table.name!r} read other rows than the catalog counts.")
        with runtime.catalog.write(durable=True) as session:
            locked = tables.by_id(session, table.id, lock=True)
            if not locked or locked.deleted_at or locked.erased_in > table.version:
                raise Overtaken
            if not shared_files.move(session, locked, batches, id, file):
                raise Overtaken
            claim(session, id)


def _to_merge(
    session: Session, table: TableRow, runs: Sequence[Sequence[Placed]], cut_before: bool, cut_after: bool
) -> list[Placed]:
    # A run at the edge of what was listed may be larger than it looks.
    runs = runs[cut_before : len(runs) - cut_after]
    batches = [each for run in runs for each in run]
    files, masked = (
        snapshots.shared_files(session, batches),
        snapshots.masks_of(session, table, table.version, batches),
    )
    types: dict[str, str] = {}

    def fits(start: int, index: int) -> bool:
        if index == start:
            types.clear()
        # A mask counts by the row groups of its batch's own file.
        return runs[index][0].id not in masked and _agree(types, _columns(runs[index][0], files))

    chosen = next_merge([_size(run, files) for run in runs], fits)
    return [each for index in chosen or () for each in runs[index]]


def _size(run: Sequence[Placed], files: Mapping[str, Batch]) -> float:
    rows, size = sum(each.stored_rows for each in run), float(run[0].bytes)
    if file := files.get(run[0].file_id or ""):
        size = file.bytes * rows / max(sum(file.row_groups), 1)
    return max(rows / FULL_ROWS, size / FULL_BYTES, len(run) / FULL_BATCHES)


def _columns(batch: Placed, files: Mapping[str, Batch]) -> tuple[Column, ...]:
    return (snapshots.parse_batch(batch.record) if batch.record else files[str(batch.file_id)]).columns


def _agree(types: dict[str, str], columns: Sequence[Column]) -> bool:
    """Whether the columns have the types seen so far, which they are added to. No value is ever cast."""
    known = (column for column in columns if column.type != UNKNOWN)
    return all(types.setdefault(column.name, column.type) == column.type for column in known)


def _rows(store: Store, entries: Sequence[Batch], columns: Sequence[Column]) -> Iterator[pa.RecordBatch]:
    for entry in entries:
        if entry.rows:
            file = batch_file(MaskedBatch(entry), columns)
            yield from map(plain_batch, read_file(store, file, columns, None, _CHUNK_ROWS))
