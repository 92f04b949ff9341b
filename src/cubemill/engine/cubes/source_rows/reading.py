"""Read the inputs of a search for source rows, within a budget."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from cubemill.engine.cells import arrays
from cubemill.engine.metadata.tables import ROW_ID, Table
from cubemill.engine.plan.pruning import may_pass
from cubemill.engine.query.model import Input, RangePredicate
from cubemill.engine.storage.parquet import SourceFile, batch_of, declared_type, files_of, read_file
from cubemill.engine.storage.record_batches import concat_batches, group_batches
from cubemill.engine.storage.store import Store

BATCH_ROWS = 1 << 16
END = 2**63
"""Above every id."""

_WINDOW_GROWTH = 4


class TooLarge(Exception):
    """The search passes its budget, and needs a job."""


class RowGroup(NamedTuple):
    first_id: int
    file: SourceFile
    number: int
    is_ascending: bool
    """Whether its ids rise. In a shared file they need not."""

    @property
    def rows(self) -> int:
        return self.file.row_groups[self.number]


def row_groups(table: Table, source: Input) -> list[RowGroup]:
    """Those that the zone maps do not rule out, in the order of their least ids."""
    groups = []
    for file, batch in zip(files_of(table), table.batches.values(), strict=True):
        for number in range(len(file.row_groups)):
            if may_pass(file, number, source):
                ids = [span.first_row for span in batch.spans_in(number)]
                groups.append(RowGroup(min(ids), file, number, ids == sorted(ids)))
    return sorted(groups, key=lambda group: group.first_id)


@dataclass
class InputReader:
    store: Store
    rows_left: int

    def windows(
        self, groups: Sequence[RowGroup], source: Input, room: int, *, start_small: bool
    ) -> Iterator[tuple[pa.Table, int]]:
        """Yield about `room` bytes at a time, with an id that none of the later rows lies below."""
        window: list[pa.RecordBatch] = []
        size, full_at = 0, 0 if start_small else room
        for group, following in zip(groups, [*(each.first_id for each in groups[1:]), END], strict=False):
            for batch in self._read([group], source):
                window.append(batch)
                size += batch.nbytes
                if size >= full_at and len(batch):
                    own = batch[ROW_ID.name][-1].as_py() + 1 if group.is_ascending else group.first_id
                    yield _as_table(window, source), min(own, following)
                    window, size, full_at = [], 0, min(size * _WINDOW_GROWTH, room)
        if window:
            yield _as_table(window, source), END

    def whole(self, table: Table, source: Input, room: int) -> pa.Table:
        return _gathered(self._read(row_groups(table, source), source), source, room)

    def matching(self, table: Table, source: Input, column: str, keys: pa.Array, room: int) -> pa.Table:
        """The rows whose `column` is among some keys of its own type."""
        if not len(keys):
            return _as_table([], source)
        if pa.types.is_signed_integer(keys.type):
            low, high = (each.as_py() for each in pc.min_max(keys).values())
            limits = (*source.limits, RangePredicate(column=column, low=low, high=high))
            source = source.model_copy(update={"limits": limits})
        # Each test hashes the keys anew, so it takes at least as many rows.
        parts = group_batches(self._read(row_groups(table, source), source), min(len(keys), room // 64))
        batches = map(concat_batches, parts)
        kept = (each.filter(pc.is_in(arrays.plain(each[column]), keys)) for each in batches)
        return _gathered(kept, source, room)

    def _read(self, groups: Sequence[RowGroup], source: Input) -> Iterator[pa.RecordBatch]:
        for group in groups:
            for batch in read_file(self.store, group.file, source.columns, [group.number], BATCH_ROWS):
                self.rows_left -= len(batch)
                if self.rows_left < 0:
                    raise TooLarge
                yield batch


def _gathered(batches: Iterator[pa.RecordBatch], source: Input, room: int) -> pa.Table:
    held = []
    for batch in filter(len, batches):
        held.append(batch)
        room -= batch.nbytes
        if room < 0:
            raise TooLarge
    return _as_table(held, source)


def _as_table(batches: Sequence[pa.RecordBatch], source: Input) -> pa.Table:
    if not batches:
        empty = [pa.nulls(0, declared_type(each)) for each in source.columns]
        batches = [batch_of([each.name for each in source.columns], empty, 0)]
    is_uniform = all(batch.schema == batches[0].schema for batch in batches)
    return pa.Table.from_batches(batches if is_uniform else [concat_batches(batches)])
