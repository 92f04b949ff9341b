"""Fetch the rows that a search has found, with all their columns."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays
from cubemill.engine.cubes.source_rows.request import RowsPage
from cubemill.engine.cubes.source_rows.search import RowSearch
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.storage.parquet import conform, declared_type, files_of, read_file
from cubemill.engine.storage.store import Store

_BATCH_ROWS = 1 << 14
_GROWTH_IN_A_REPLY = 8
"""How much more a value takes as an object and as JSON than in Arrow."""
_LEAST_VALUE_BYTES = 8
"""A NULL or a boolean takes next to nothing in Arrow, and as much as a number in a reply."""


class _TooWide(Exception):
    pass


def fetch_page(
    search: RowSearch, found: pa.Table, tables: Mapping[str, Table], store: Store, memory: int
) -> RowsPage:
    """`found` is what the search gave. Very wide rows make a page shorter than its limit."""
    room = memory // _GROWTH_IN_A_REPLY
    most_rows = room // (_LEAST_VALUE_BYTES * len(search.columns) or 1)
    page = found.slice(0, min(search.limit, max(most_rows, 1)))
    while True:
        try:
            rows = _whole_rows(search, page, tables, store, room if len(page) > 1 else None)
            break
        except _TooWide:
            page = page.slice(0, len(page) // 2)
    return RowsPage(
        columns=tuple(each.shown for each in search.columns),
        rows=rows,
        version=search.version,
        next=search.cursor_after(page) if len(page) < len(found) else None,
    )


def _whole_rows(
    search: RowSearch, page: pa.Table, tables: Mapping[str, Table], store: Store, room: int | None
) -> pa.Table:
    fetched: dict[str, pa.Table] = {}
    values = []
    for column in search.columns:
        if column.table is None:
            own = page.column(search.position_of(column.relation, column.name))
            values.append(arrays.plain(conform(arrays.contiguous(own), column.shown)))
            continue
        if column.relation not in fetched:
            ids = arrays.contiguous(page.column(search.position_of(column.relation, ROW_ID.name)))
            left = None if room is None else room - sum(each.nbytes for each in fetched.values())
            fetched[column.relation] = _rows_with_ids(tables[column.table], ids.cast(pa.int64()), store, left)
        values.append(fetched[column.relation][column.name])
    return pa.table(values, names=[each.shown.name for each in search.columns])


def _rows_with_ids(table: Table, ids: pa.Array, store: Store, room: int | None) -> pa.Table:
    """A row for each id, in their order. An outer join's NULL id gives a row of NULLs."""
    wanted, repeats = np.unique(ids.drop_null().to_numpy(), return_counts=True)
    schema = pa.schema([(each.name, declared_type(each)) for each in (*table.columns, ROW_ID)])
    batches, size = [], 0.0
    for batch in _batches_with_ids(table, wanted, store):
        batches.append(pa.record_batch(list(map(arrays.plain, batch.columns)), schema=schema))
        size += batches[-1].nbytes * repeats[wanted.searchsorted(batch[ROW_ID.name].to_numpy())].mean()
        if room is not None and size > room:
            raise _TooWide
    rows = pa.Table.from_batches(batches, schema)
    assert len(rows) == len(wanted)
    return rows.take(pc.index_in(ids, rows[ROW_ID.name].combine_chunks()))


def _batches_with_ids(table: Table, wanted: Array, store: Store) -> Iterator[pa.RecordBatch]:
    """`wanted` is sorted. A row group is read only as far as the last of its rows that is wanted."""
    for file, batch in zip(files_of(table), table.batches.values(), strict=True):
        for group in range(len(file.row_groups)):
            left = sum(np.diff(wanted.searchsorted(span.ids))[0] for span in batch.spans_in(group))
            for rows in (
                read_file(store, file, (*table.columns, ROW_ID), [group], _BATCH_ROWS) if left else ()
            ):
                if len(kept := rows.filter(np.isin(rows[ROW_ID.name].to_numpy(), wanted))):
                    yield kept
                    left -= len(kept)
                if not left:
                    break
