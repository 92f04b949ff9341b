"""Find the rows of a table that share a join key. A key with a NULL in it joins nothing, and is passed over.

A table that repeats its keys nearly always shows it in its first rows. Otherwise the keys' hashes are sorted,
in as many passes as memory needs, and the rows whose hash comes twice are read again and compared by value.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.metadata.tables import Table
from cubemill.engine.query.analysis.join_sides import JoinSide
from cubemill.engine.query.model import Input, RangePredicate
from cubemill.engine.recent import Recent
from cubemill.engine.sql_types import UNKNOWN
from cubemill.engine.stages.scan.inputs import all_splits, keep_where, select
from cubemill.engine.storage.parquet import files_of, read_file
from cubemill.engine.storage.record_batches import coalesce_batches, concat_batches
from cubemill.engine.storage.store import Store

_FIRST_ROWS = 1 << 13
_BYTES_PER_HASH = 32
"""With the copies that sorting makes."""
_BYTES_PER_ROW = 256
_SIGNED = ("TINYINT", "SMALLINT", "INTEGER", "BIGINT")
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_FILTER_BITS = 20
_MOST_CHARACTERS = 100

_unique = Recent[bool](1024)
"""The keys of table versions that this process has found unique."""


class TooManyScans(Exception):
    """The answer would take more reading than it is worth."""


@dataclass
class KeyScanner:
    store: Store
    memory: int
    checkpoint: Callable[[], None] = lambda: None
    most_scans: int | None = None
    """Of whole tables. Past that, `TooManyScans` is raised."""
    rows_read: int = 0

    def repeated_key(self, side: JoinSide, table: Table, added: Table | None = None) -> str | None:
        """One that repeats, in words: `id = 7`."""
        rows = next(self.repeated_rows(side, table, added), None)
        return None if rows is None else describe_key(side, rows)

    def repeated_rows(self, side: JoinSide, table: Table, added: Table | None = None) -> Iterator[pa.Table]:
        """Yield sets of rows, in which every key comes at least twice. Between them they have all such keys.

        `added` are some of the table's rows, if the others are known to repeat no key.
        """
        if _is_known_unique(side, table):
            return
        if added is not None and added.rows <= self._rows_held // 2:
            yield from self._sharing_keys_with(side, table, added)
            return
        if side.source.filter and next(self.repeated_rows(side.unfiltered(), table), None) is None:
            return
        repeats = False
        for rows in filter(None, self._search(side, table)):
            repeats = True
            yield rows
        if not repeats and not side.source.filter:
            _remember_unique(side, table)

    def read(self, source: Input, table: Table, batch_rows: int) -> Iterator[pa.RecordBatch]:
        """The rows that pass the input's filter."""
        files = files_of(table)
        stored = (
            batch
            for split in all_splits(source, files)
            for batch in read_file(
                self.store, files[split.file], source.columns, split.row_groups, batch_rows
            )
        )
        for batch in coalesce_batches(stored, batch_rows // 2):
            self.checkpoint()
            self.rows_read += len(batch)
            if len(kept := keep_where(source.filter, source, batch, self.memory)):
                yield kept

    def count_scans(self, scans: int) -> None:
        if self.most_scans is not None:
            self.most_scans -= scans
            if self.most_scans < 0:
                raise TooManyScans

    @property
    def batch_rows(self) -> int:
        return min(1 << 19, self._rows_held)

    @property
    def _rows_held(self) -> int:
        return self.memory // _BYTES_PER_ROW

    def _search(self, side: JoinSide, table: Table) -> Iterator[pa.Table | None]:
        for rows, hashes in islice(self._hashed(side, table, _FIRST_ROWS), 1):
            if len(_repeated([hashes])[0]):
                yield self._with_equal_keys(side, [rows])
        if _are_integers(side) and _ascend(hashes for _, hashes in self._hashed(side, table)):
            return
        passes = -(-table.rows * _BYTES_PER_HASH // self.memory)
        self.count_scans(passes)
        for number in range(passes):
            suspects, counts = _repeated(
                [
                    hashes[(hashes * _MIXER >> np.uint64(32)) % np.uint64(passes) == number]
                    if passes > 1
                    else hashes
                    for _, hashes in self._hashed(side, table)
                ]
            )
            # Past this many rows, one key's are not read.
            counts = np.minimum(counts, self._rows_held // 2)
            shares = np.cumsum(counts) // (self._rows_held // 2)
            for share in np.unique(shares):
                self.count_scans(1)
                yield self._with_equal_keys(side, self._gathered(side, table, suspects[shares == share]))

    def _sharing_keys_with(self, side: JoinSide, table: Table, added: Table) -> Iterator[pa.Table]:
        if not (found := [hashes for _, hashes in self._hashed(side, added) if len(hashes)]):
            return
        suspects = np.unique(np.concatenate(found))
        if len(side.columns) == 1 and _are_integers(side):
            # New ids mostly lie above the old ones, so zone maps rule out most of the table.
            values = suspects.view(np.int64)
            limit = RangePredicate(column=side.columns[0], low=int(values.min()), high=int(values.max()))
            source = side.source.model_copy(update={"limits": (*side.source.limits, limit)})
            side = side.model_copy(update={"source": source})
        if rows := self._with_equal_keys(side, self._gathered(side, table, suspects)):
            yield rows

    def _gathered(self, side: JoinSide, table: Table, suspects: Array) -> list[pa.RecordBatch]:
        """The rows that have one of some sorted hashes. A hash that has very many gets no more of them."""
        found, counts = [], np.zeros(len(suspects), np.int64)
        # A filter on the hashes' leading bits spares most rows the binary search.
        is_possible = np.zeros(1 << _FILTER_BITS, np.bool_)
        is_possible[_leading_bits(suspects)] = True
        for rows, hashes in self._hashed(side, table):
            possible = np.flatnonzero(is_possible[_leading_bits(hashes)])
            places = np.minimum(np.searchsorted(suspects, hashes[possible]), len(suspects) - 1)
            wanted = (suspects[places] == hashes[possible]) & (counts[places] < self._rows_held // 2)
            if wanted.any():
                counts += np.bincount(places[wanted], minlength=len(counts))
                found.append(rows.take(possible[wanted]))
        return found

    def _with_equal_keys(self, side: JoinSide, batches: list[pa.RecordBatch]) -> pa.Table | None:
        if not batches:
            return None
        source, keys = side.source, ", ".join(side.keys)
        relation = duck.Relation(pa.Table.from_batches([concat_batches(batches)]), source.columns)
        sql = f"SELECT * FROM {source.name} QUALIFY count(*) OVER (PARTITION BY {keys}) > 1"
        return duck.run(sql, {source.name: relation}, self.memory)

    def _hashed(
        self, side: JoinSide, table: Table, batch_rows: int | None = None
    ) -> Iterator[tuple[pa.RecordBatch, Array]]:
        """The rows that have a key, each with its key's hash as a uint64. An integer is its own hash."""
        has_key = " AND ".join(f"{key} IS NOT NULL" for key in side.keys)
        for rows in self.read(side.source, table, batch_rows or self.batch_rows):
            if _are_integers(side):
                for column in side.columns:
                    rows = rows.filter(rows[column].is_valid()) if rows[column].null_count else rows
                hashes, *others = (
                    arrays.raw(rows[each].cast(pa.int64()), np.uint64) for each in side.columns
                )
                for other in others:
                    hashes = hashes * _MIXER + other
                yield rows, hashes
            else:
                sql = f"CASE WHEN {has_key} THEN hash({', '.join(side.keys)}) END"
                [found] = select([sql], side.source, rows, self.memory)
                yield rows.filter(found.is_valid()), found.drop_null().to_numpy()


def describe_key(side: JoinSide, rows: pa.Table) -> str:
    """The least key among some rows."""
    source = side.unfiltered().source
    values = ", ".join(f"CAST({duck.quote(column)} AS VARCHAR)" for column in side.columns)
    sql = f"SELECT {values} FROM {source.name} ORDER BY {', '.join(side.keys)} LIMIT 1"
    found = duck.run(sql, {source.name: duck.Relation(rows, source.columns)})
    types, parts = {each.name: each.type for each in source.columns}, []
    for column, value in zip(side.columns, (each[0].as_py() for each in found.columns), strict=True):
        text = value if len(value) <= _MOST_CHARACTERS else value[:_MOST_CHARACTERS] + "…"
        parts.append(f"{column} = {text!r}" if types[column] == "VARCHAR" else f"{column} = {text}")
    return " and ".join(parts)


def _are_integers(side: JoinSide) -> bool:
    types = (each.type for each in side.source.columns if each.name in side.columns)
    return not any(side.casts) and all(kind in _SIGNED for kind in types)


def _leading_bits(hashes: Array) -> Array:
    return (hashes * _MIXER >> np.uint64(64 - _FILTER_BITS)).view(np.int64)


def _ascend(parts: Iterable[Array]) -> bool:
    last = None
    for part in filter(len, parts):
        if (last is not None and part[0] <= last) or not (part[1:] > part[:-1]).all():
            return False
        last = part[-1]
    return True


def _repeated(parts: list[Array]) -> tuple[Array, Array]:
    """The values that come more than once, in order, and how often each does."""
    values = np.concatenate([np.empty(0, np.uint64), *parts])
    parts.clear()
    values.sort()
    repeated, extra = np.unique(values[1:][values[1:] == values[:-1]], return_counts=True)
    return repeated, extra + 1


def _is_known_unique(side: JoinSide, table: Table) -> bool:
    if any(each.type == UNKNOWN and each.name in side.columns for each in side.source.columns):
        return True
    uncast = {column.lower() for column, cast in zip(side.columns, side.casts, strict=True) if not cast}
    if table.key and uncast.issuperset(map(str.lower, table.key)):
        return True
    return bool(_unique.find(_identity(side, table)))


def _remember_unique(side: JoinSide, table: Table) -> None:
    # Only the catalog's id tells a table from another of the same name.
    if table.id:
        _unique.put(_identity(side, table), True)


def _identity(side: JoinSide, table: Table) -> Hashable:
    return table.id, table.version, table.rows, side.unfiltered().source.columns, side.columns, side.casts
