"""A hash join of several inputs that works on row numbers, and fetches columns once the rows are known.

DuckDB could do this, but it has no statistics for Arrow tables and so orders joins blindly, builds its hash
tables again for every morsel, and turns dictionaries into strings.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine import duck
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cells.hash_table import HashTable
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.plan.options import Resources
from cubemill.engine.query.analysis.join_keys import JoinKey, join_keys, keys_cover_equi_joins
from cubemill.engine.query.model import Expression, Grouping, Input
from cubemill.engine.stages.joins.partitioning import key_columns
from cubemill.engine.stages.scan.inputs import typed
from cubemill.engine.storage.parquet import batch_of

Rows = Mapping[str, Array | None]
"""For each input joined so far, its row in each joined row. None stands for all of its rows, in order."""

_TRIAL_ROWS = 1024


@dataclass(frozen=True)
class _Lookup:
    name: str
    index: HashTable
    probes: tuple[tuple[str, JoinKey], ...]
    """For each key, an input already joined that has it."""


class HashJoin:
    def __init__(self, grouping: Grouping, whole: Mapping[str, pa.RecordBatch], resources: Resources) -> None:
        self._grouping, self._resources, self._keys = grouping, resources, join_keys(grouping)
        self._tables = dict(whole)
        self._hash_tables: dict[tuple[str, tuple[int, ...]], HashTable] = {}
        self._keys_cover_joins = keys_cover_equi_joins(grouping)

    def values(
        self, wanted: Sequence[Expression], morsel: Mapping[str, pa.RecordBatch]
    ) -> Iterator[tuple[Mapping[Expression, pa.Array], int]]:
        for found, exact in self._join(morsel):
            rows = found
            if left := [each for each in self._grouping.conditions or () if not (each.link and exact)]:
                sql, named = (
                    " AND ".join(f"({each.sql})" for each in left),
                    {name for each in left for name in each.inputs},
                )
                passes = self._select([sql], named, rows)[0].fill_null(False)
                rows = self._narrowed(
                    rows, np.flatnonzero(passes.to_numpy(zero_copy_only=False)).astype(np.int32)
                )
            if count := self._count(rows):
                columns = {
                    each: self._column(each.origin.input, each.origin.column, rows)
                    for each in wanted
                    if each.origin
                }
                if computed := [each for each in wanted if each.origin is None]:
                    named = {name for each in computed for name in each.inputs}
                    values = self._select([each.sql for each in computed], named, rows)
                    columns |= zip(computed, map(typed, values, computed), strict=True)
                yield columns, count

    def joinable(self, name: str, piece: pa.RecordBatch, most: int) -> pa.RecordBatch | None:
        """The rows of a piece that may join, or None if they would give more than `most` joined rows."""
        joins = np.zeros(len(piece), np.bool_)
        for rows, _ in self._join({name: piece}):
            most -= self._count(rows)
            if most < 0 or (own := rows[name]) is None:
                return None
            joins[own] = True
        kept = np.flatnonzero(joins).astype(np.int32)
        return batch_of(piece.schema.names, [arrays.gather(each, kept) for each in piece.columns], len(kept))

    def _join(self, morsel: Mapping[str, pa.RecordBatch]) -> Iterator[tuple[Rows, bool]]:
        """Yield joined rows, and whether their keys are sure to be equal."""
        self._tables |= morsel
        self._hash_tables = {key: index for key, index in self._hash_tables.items() if key[0] not in morsel}
        first = max(morsel, key=lambda name: len(morsel[name]))
        start = {first: _within_ranges(self._grouping.input(first), morsel[first])}
        if all(map(len, self._tables.values())) and self._count(start):
            yield from self._extend(start, self._keys_cover_joins)

    def _extend(self, rows: Rows, exact: bool) -> Iterator[tuple[Rows, bool]]:
        """Join the remaining inputs, next the one that leaves the fewest rows in a trial."""
        lookups = [found for name in self._tables if name not in rows and (found := self._lookup(name, rows))]
        if not lookups:
            yield rows, exact
            return
        lookup = lookups[0]
        if len(lookups) > 1:
            count = self._count(rows)
            trial = self._narrowed(rows, np.arange(0, count, count // _TRIAL_ROWS + 1, dtype=np.int32))
            lookup = min(
                lookups, key=lambda each: len(next(self._matches(each, trial, 16 * _TRIAL_ROWS), ((), ()))[0])
            )
        for kept, partners in self._matches(lookup, rows, 2 * self._resources.chunk_rows):
            keeps_all = lookup.index.unique and len(kept) == self._count(rows)
            left = rows if keeps_all else self._narrowed(rows, kept)
            yield from self._extend({**left, lookup.name: partners}, exact and lookup.index.exact)

    def _lookup(self, name: str, rows: Rows) -> _Lookup | None:
        shared = {
            position: next(other for other in rows if other in key.columns)
            for position, key in enumerate(self._keys)
            if name in key.columns and not key.columns.keys().isdisjoint(rows)
        }
        if not shared:
            return None
        if (name, tuple(shared)) not in self._hash_tables:
            own = [column for position in shared for column in self._key(self._keys[position], name)]
            self._hash_tables[name, tuple(shared)] = HashTable(own)
        probes = tuple((other, self._keys[position]) for position, other in shared.items())
        return _Lookup(name, self._hash_tables[name, tuple(shared)], probes)

    def _matches(self, lookup: _Lookup, rows: Rows, most: int) -> Iterator[tuple[Array, Array]]:
        columns = [_at(column, rows[name]) for name, key in lookup.probes for column in self._key(key, name)]
        return lookup.index.matches(columns, most)

    def _key(self, key: JoinKey, name: str) -> list[pa.Array]:
        return key_columns(key, self._grouping.input(name), self._tables[name], self._resources.sql_memory)

    def _select(self, expressions: Sequence[str], named: set[str], rows: Rows) -> list[pa.Array]:
        """Evaluate SQL over the joined rows, fetching only columns whose names occur in it."""
        selected, relations = ", ".join(expressions), {}
        for name in sorted(named) or [next(iter(rows))]:
            columns = [each for each in self._grouping.input(name).columns if each.may_be_named_in(selected)]
            fetched = [self._column(name, each.name, rows) for each in columns]
            batch = batch_of([each.name for each in columns], fetched, self._count(rows))
            relations[name] = duck.Relation(pa.Table.from_batches([batch]), columns)
        sql = f"SELECT {selected} FROM {' POSITIONAL JOIN '.join(relations)}"
        return [
            arrays.contiguous(column)
            for column in duck.run(sql, relations, self._resources.sql_memory).columns
        ]

    def _column(self, name: str, column: str, rows: Rows) -> pa.Array:
        return _at(self._tables[name][column], rows[name])

    def _count(self, rows: Rows) -> int:
        name, own = next(iter(rows.items()))
        return len(self._tables[name] if own is None else own)

    @staticmethod
    def _narrowed(rows: Rows, kept: Array) -> Rows:
        return {name: kept if own is None else own.take(kept) for name, own in rows.items()}


def _at(column: pa.Array, rows: Array | None) -> pa.Array:
    return column if rows is None else arrays.gather(column, rows)


def _within_ranges(source: Input, rows: pa.RecordBatch) -> Array | None:
    inside = None
    for limit in source.limits:
        values = ordinals.to_ordinals(rows[limit.column])
        for bound, holds in ((limit.low, np.greater_equal), (limit.high, np.less_equal)):
            if values is not None and bound is not None:
                inside = holds(values, bound) if inside is None else inside & holds(values, bound)
    return None if inside is None else np.flatnonzero(inside).astype(np.int32)
