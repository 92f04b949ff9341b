"""Make the parts of a segment from rows.

Rows come as `Cells` that have not been merged. Their columns are named by `IndexContents.columns`: the
mergeable states, each distinct key's code and states, and each quantile's value. Any of these may be NULL.
The ids of the source rows follow, if the segment is to keep its rows.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.aggregation_plan import AggregateClass
from cubemill.engine.cells import arrays, groups, ordinals
from cubemill.engine.cells.cells import Cells
from cubemill.engine.cells.encoding import distinct_values
from cubemill.engine.cells.union import union
from cubemill.engine.cubes.index import id_ranges
from cubemill.engine.cubes.index.contents import IndexContents, has_ordinals, value_of
from cubemill.engine.cubes.index.lists import distinct_lists, list_bounds, quantile_lists
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.hashing import order_by_bucket
from cubemill.engine.kernels.ranks import count_bounds_below
from cubemill.engine.metadata.index import CubeIndex, RowRanges, Segment
from cubemill.engine.storage.parts import Part, write_parts
from cubemill.engine.storage.store import Store

ZONE_CELLS = 1024
"""The cells in a zone. A zone map has each zone's least and greatest code."""
ID_BLOCK = 512
"""The sorted row ids in a block. Each block's first is listed apart, so finding an id reads one block."""

_MOST_ROWS_IN_A_CELL = 128
"""Where rows are kept, a larger cell is stored as several, since removing a row rewrites its cell."""
_CELL, _ENTRY = range(2)
_INT32 = np.iinfo(np.int32)

NamedParts = Iterator[tuple[str, Part]]


@dataclass(frozen=True)
class SegmentWriter:
    store: Store
    contents: IndexContents
    index: CubeIndex
    """What all segments share: the dictionaries' partitions, the boundaries, and whose rows are kept."""

    def write(self, key: str, rows: Cells, count: int, sources: Mapping[str, RowRanges]) -> Segment:
        """`count` is the number of source rows that `rows` stand for."""
        columns = dict(zip(self.contents.columns(self.index.kept_inputs), rows.states, strict=True))
        grouped = groups.group(rows, self.contents.sort_order)
        row_parts: NamedParts = iter(())
        if self.index.kept_inputs:
            grouped, order, offsets = _split_large_cells(grouped)
            row_parts = self._row_parts(columns, order, offsets)

        def parts() -> NamedParts:
            yield from self._cell_parts(grouped, columns)
            for position, distinct in self.contents.distinct.items():
                yield from self._distinct_parts(position, distinct, grouped.ids, columns)
            for position, quantiles in self.contents.quantiles.items():
                yield from self._quantile_parts(position, quantiles, grouped.ids, columns)
            yield from row_parts

        file = write_parts(self.store, key, parts(), durable=True)
        return Segment(file=file, rows=count, cells=len(grouped.cells), sources=dict(sources))

    def write_kept(self, key: str, pieces: Sequence[Cells]) -> Segment:
        """Write rows that were read back from segments. Their own ids give the new segment's sources."""
        rows = union(pieces, self.contents.sort_order)
        sources = {name: id_ranges.covering(ids) for name, ids in self.ids_of(rows).items()}
        return self.write(key, rows, len(rows), sources)

    def ids_of(self, rows: Cells) -> dict[str, Array]:
        """By input, the ids of rows that have them."""
        names = self.index.kept_inputs
        return {name: ids.to_numpy() for name, ids in zip(names, rows.states[-len(names) :], strict=True)}

    def _cell_parts(self, grouped: groups.Groups, columns: Mapping[str, pa.Array]) -> NamedParts:
        """A dimension's codes are positions among its values in this segment, with NULL first."""
        mergers = self.contents.mergeable.mergers
        cells = grouped.merge([columns[f"state/{number}"] for number in range(len(mergers))], mergers)
        zone_starts = np.arange(0, len(cells), ZONE_CELLS)
        for dimension in self.contents.sort_order:
            values, codes = sorted_dictionary(cells.column(dimension))
            codes = codes.astype(np.min_scalar_type(len(values)))
            yield f"dimension/{dimension}/values", pa.concat_arrays([pa.nulls(1, values.type), values])
            yield f"dimension/{dimension}/codes", codes
            yield f"dimension/{dimension}/least", np.minimum.reduceat(codes, zone_starts)
            yield f"dimension/{dimension}/greatest", np.maximum.reduceat(codes, zone_starts)
        for number, state in enumerate(cells.states):
            yield f"state/{number}", state

    def _distinct_parts(
        self, position: int, distinct: AggregateClass, cell_ids: Array, columns: Mapping[str, pa.Array]
    ) -> NamedParts:
        """In a row, a code is its ordinal times the number of partitions, plus its partition."""
        column, partitions = (
            columns[f"distinct/{position}/codes"],
            len(self.index.dictionaries[position].sizes),
        )
        states = [
            columns[f"distinct/{position}/state/{each}"] for each in range(len(distinct.partial_states))
        ]
        if column.null_count == len(column):
            return
        if column.null_count:
            valid = arrays.validity(column)
            cell_ids, column, states = (
                cell_ids[valid],
                column.drop_null(),
                [each.filter(valid) for each in states],
            )
        codes = column.to_numpy()
        shares: list[tuple[int, Array | slice]] = [(0, slice(None))]
        if partitions > 1:
            order, starts = order_by_bucket((codes % partitions).astype(np.int32), partitions)
            shares = [
                (int(each), order[starts[each] : starts[each + 1]])
                for each in np.flatnonzero(np.diff(starts))
            ]
            codes = codes // partitions
        for partition, rows in shares:
            own = states if isinstance(rows, slice) else [arrays.gather(state, rows) for state in states]
            cells, own_codes, merged = merge_entries(
                cell_ids[rows], codes[rows].astype(np.int32), own, distinct
            )
            name = distinct_lists(position, partition)
            yield from list_bounds(name, cells)
            yield f"{name}/codes", own_codes
            yield from ((f"{name}/state/{number}", state) for number, state in enumerate(merged))

    def _quantile_parts(
        self, position: int, quantiles: AggregateClass, cell_ids: Array, columns: Mapping[str, pa.Array]
    ) -> NamedParts:
        """Each cell's values in order, as ordinals; or, for text and wide decimals, as ranks."""
        name = quantile_lists(position)
        values = columns[f"{name}/values"]
        if values.null_count == len(values):
            return
        if values.null_count:
            cell_ids, values = cell_ids[arrays.validity(values)], values.drop_null()
        if has_ordinals(value_of(quantiles)):
            numbers = ordinals.ranks(values)
        else:
            dictionary, numbers = sorted_dictionary(values)
            numbers -= 1
            yield f"{name}/dictionary", dictionary
        pairs = Cells.of({_CELL: pa.array(cell_ids), _ENTRY: pa.array(numbers)}, (), len(numbers))
        order = groups.sort(pairs, pairs.packing)[0]
        numbers = narrowed(numbers[order])
        yield from list_bounds(name, cell_ids[order])
        yield f"{name}/values", numbers
        if position in self.index.boundaries:
            boundaries = np.array(self.index.boundaries[position], np.int64)
            yield f"{name}/ranges", count_bounds_below(numbers, boundaries).astype(np.uint8)

    def _row_parts(self, columns: Mapping[str, pa.Array], order: Array, offsets: Array) -> NamedParts:
        """The rows cell by cell, and for each input a way from a row's id to its place among them."""
        yield "rows/offsets", offsets
        for name, column in columns.items():
            in_order = arrays.gather(column, order)
            if name.startswith("id/"):
                ids = narrowed(in_order.to_numpy())
                places = groups.sort(keyed := Cells.of({0: pa.array(ids)}, (), len(ids)), keyed.packing)[0]
                yield f"rows/{name}/sorted", ids[places]
                yield f"rows/{name}/places", places
                yield f"rows/{name}/blocks", ids[places[::ID_BLOCK]]
                in_order = pa.array(ids)
            yield f"rows/{name}", in_order


def sorted_dictionary(column: pa.Array) -> tuple[pa.Array, Array]:
    """A column's distinct values in order, and each value's position among them, from 1. NULL has 0."""
    if column.null_count == len(column):
        return arrays.plain(column[:0]), np.zeros(len(column), np.int64)
    dictionary, codes = distinct_values(arrays.plain(column))
    order = np.argsort(ordinals.ranks(dictionary.values))
    positions = np.zeros(len(order) + 1, np.int64)
    positions[order + 1] = np.arange(1, len(order) + 1)
    return dictionary.values.take(order), positions[codes]


def merge_entries(
    cell_ids: Array, codes: Array, states: Sequence[pa.Array], distinct: AggregateClass
) -> tuple[Array, Array, Sequence[pa.Array]]:
    """One entry for each pair of an int32 cell and code, in their order, with its rows' states merged."""
    if not states:
        pairs = (cell_ids.astype(np.int64) << 32) | codes
        pairs.sort()
        pairs = pairs[np.concatenate([[True], pairs[1:] != pairs[:-1]])]
        return (pairs >> 32).astype(np.int32), pairs.astype(np.int32), ()
    entries = Cells.of({_CELL: pa.array(cell_ids), _ENTRY: pa.array(codes)}, states, len(codes))
    merged = groups.merge(entries, (_CELL, _ENTRY), distinct.mergers)
    cell_ids, codes = (arrays.raw(merged.column(field), np.int32) for field in (_CELL, _ENTRY))
    return cell_ids, codes, merged.states


def narrowed(numbers: Array) -> Array:
    """As int32, if all of them fit."""
    fits = numbers.min(initial=0) >= _INT32.min and numbers.max(initial=0) <= _INT32.max
    return numbers.astype(np.int32 if fits else np.int64, copy=False)


def _split_large_cells(grouped: groups.Groups) -> tuple[groups.Groups, Array, Array]:
    """Also returns the rows in the order of their cells, and where each cell's start, with the end last."""
    order, starts = order_by_bucket(grouped.ids, len(grouped.cells))
    whole = grouped.ids[order]
    is_first = (np.arange(len(order)) - starts[whole]) % _MOST_ROWS_IN_A_CELL == 0
    ids = np.empty(len(order), np.int32)
    ids[order] = np.cumsum(is_first, dtype=np.int32) - 1
    offsets = np.append(np.flatnonzero(is_first), len(order)).astype(np.int32)
    return groups.Groups(ids, grouped.cells.take(whole[is_first])), order, offsets
