"""Run a search for source rows in this process, if it is small enough.

The driver is read a window at a time, and the other inputs are held. A quarter of the memory is for each of
those, and the rest is DuckDB's. In the order of loading, the search stops as soon as the page is full.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cubes.source_rows.search import RowSearch
from cubemill.engine.errors import OutOfMemory
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.pruning import may_pass
from cubemill.engine.query.model import Input
from cubemill.engine.storage.parquet import SourceFile, batch_of, declared_type, files_of, read_file
from cubemill.engine.storage.record_batches import concat_batches
from cubemill.engine.storage.store import Store

BATCH_ROWS = 1 << 16
_LEAST_SQL_MEMORY = 64 << 20
_WINDOW_GROWTH = 4
_BYTES_OF_AN_ID = 8
_END = 2**63


class _TooLarge(Exception):
    pass


class _RowGroup(NamedTuple):
    first_id: int
    file: SourceFile
    index: int
    is_ascending: bool
    """Whether its ids rise. In a shared file they need not."""


def find_rows(search: RowSearch, tables: Mapping[str, Table], store: Store, memory: int) -> pa.Table | None:
    """What `search.query` gives, or None if it needs a job."""
    if search.driver is None or any(source.table is None for source in search.block.inputs):
        return None
    try:
        return _first_rows(search, search.driver, tables, store, memory).slice(search.skipped)
    except (_TooLarge, OutOfMemory):
        return None


def _first_rows(
    search: RowSearch, driver: Input, tables: Mapping[str, Table], store: Store, memory: int
) -> pa.Table:
    room, sql_memory = memory // 4, max(memory // 2, _LEAST_SQL_MEMORY)
    groups = _row_groups(search.rows_to_search(driver, tables), driver)
    # A longer scan would hold up the server's other reads, and workers can share it.
    rows_left = memory // _BYTES_OF_AN_ID
    if not search.is_in_load_order and _rows_in(groups) > rows_left:
        raise _TooLarge
    others = [source for source in search.block.inputs if source != driver]
    held, columns = _held(others, tables, store, room), search.block.columns
    first = pa.schema([(each.name, duck.arrow_type(each.type)) for each in columns]).empty_table()
    with closing(_windows(groups, driver, store, room, grows=search.is_in_load_order)) as windows:
        for window, next_id in windows:
            found = duck.run(search.block.sql, {**held, driver.name: _relation(window, driver)}, sql_memory)
            if len(first) and len(found):
                both = duck.Relation(pa.concat_tables([first, found]), columns)
                found = duck.run(search.merge_sql, {"i0": both}, sql_memory)
            first = found if len(found) else first
            if search.is_in_load_order and len(first) == search.wanted and first[0][-1].as_py() < next_id:
                break
            rows_left -= sum(map(len, window))
            if first.nbytes > room or (rows_left < 0 and next_id < _END):
                raise _TooLarge
    return first


def _held(
    sources: Sequence[Input], tables: Mapping[str, Table], store: Store, room: int
) -> dict[str, duck.Relation]:
    groups = {source.name: _row_groups(tables[str(source.table)], source) for source in sources}
    if sum(map(_rows_in, groups.values())) * _BYTES_OF_AN_ID > room:
        raise _TooLarge
    held = {}
    for source in sources:
        batches = []
        for group in groups[source.name]:
            for batch in read_file(store, group.file, source.columns, [group.index], BATCH_ROWS):
                batches.append(batch)
                room -= batch.nbytes
                if room < 0:
                    raise _TooLarge
        held[source.name] = _relation(batches, source)
    return held


def _windows(
    groups: Sequence[_RowGroup], source: Input, store: Store, room: int, *, grows: bool
) -> Iterator[tuple[list[pa.RecordBatch], int]]:
    """Yield some of the rows, and an id that none of the later rows lies below."""
    window: list[pa.RecordBatch] = []
    size, full_at = 0, 0 if grows else room
    for group, following in zip(groups, [*(each.first_id for each in groups[1:]), _END], strict=False):
        for batch in read_file(store, group.file, source.columns, [group.index], BATCH_ROWS):
            window.append(batch)
            size += batch.nbytes
            if size >= full_at and len(batch):
                own = batch[ROW_ID.name][-1].as_py() + 1 if group.is_ascending else group.first_id
                yield window, min(own, following)
                window, size, full_at = [], 0, min(size * _WINDOW_GROWTH, room)
    if window:
        yield window, _END


def _row_groups(table: Table, source: Input) -> list[_RowGroup]:
    """Those that the zone maps do not rule out, in the order of their least ids."""
    groups = []
    for file, batch in zip(files_of(table), table.batches.values(), strict=True):
        for index in range(len(file.row_groups)):
            if may_pass(file, index, source):
                ids = [span.first_row for span in batch.spans_in(index)]
                groups.append(_RowGroup(min(ids), file, index, ids == sorted(ids)))
    return sorted(groups, key=lambda group: group.first_id)


def _rows_in(groups: Sequence[_RowGroup]) -> int:
    return sum(group.file.row_groups[group.index] for group in groups)


def _relation(batches: Sequence[pa.RecordBatch], source: Input) -> duck.Relation:
    if not batches:
        empty = [pa.nulls(0, declared_type(each)) for each in source.columns]
        batches = [batch_of([each.name for each in source.columns], empty, 0)]
    is_uniform = all(batch.schema == batches[0].schema for batch in batches)
    rows = pa.Table.from_batches(batches if is_uniform else [concat_batches(batches)])
    return duck.Relation(rows, source.columns)
