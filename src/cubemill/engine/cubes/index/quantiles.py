"""Exact quantiles, from lists of values in order.

A small group's values are gathered, and its ranks selected among them. A large group's are first counted by
range number, which tells the range that holds each rank, so that only those ranges are gathered.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from cubemill.engine.aggregates.quantiles import Position
from cubemill.engine.cells import arrays, ordinals
from cubemill.engine.cubes.index.lists import quantile_lists
from cubemill.engine.cubes.index.segment_writer import sorted_dictionary
from cubemill.engine.cubes.index.selection import GroupedCells, in_batches
from cubemill.engine.kernels import index_scan
from cubemill.engine.kernels.compiler import Array
from cubemill.engine.kernels.index_scan import RANGES

_LARGE_GROUP = 2 * RANGES


def quantile_states(
    cells: GroupedCells,
    position: int,
    kind: pa.DataType,
    wanted: Sequence[Position],
    boundaries: Sequence[int] | None,
    memory: int,
) -> list[pa.Array]:
    """Each group's count of values, and its value at each wanted position.

    Ranked values have no `boundaries`.
    """
    name = quantile_lists(position)
    counts = cells.count_entries(name)
    ranks = np.stack([each.ranks(counts) for each in wanted], axis=1)
    picked = np.zeros(ranks.shape, np.int64)
    if boundaries is None:
        values, translations = _shared_dictionary(cells, name, kind)
        for batch in in_batches(counts, memory // 8):
            picked[batch] = _select_among_all(cells, name, batch, counts, ranks[batch], translations)
        columns = [arrays.take(values, np.where(counts > 0, each, -1).astype(np.int32)) for each in picked.T]
    else:
        is_large = counts >= _LARGE_GROUP
        for batch in in_batches(counts * ~is_large, memory // 8):
            picked[batch] = _select_among_all(cells, name, batch, counts, ranks[batch], None)
        for batch in in_batches(is_large * RANGES, memory // 32):
            picked[batch] = _select_by_range(cells, name, batch, ranks[batch], boundaries, memory)
        narrowed: Array = picked.T.astype(ordinals.ordinal_dtype(kind), order="C")
        columns = [ordinals.from_ordinals(kind, each, counts > 0) for each in narrowed]
    return [arrays.from_raw(pa.int64(), counts), *columns]


def _shared_dictionary(cells: GroupedCells, name: str, kind: pa.DataType) -> tuple[pa.Array, list[Array]]:
    """All the windows' values in order, and for each window the place there of each of its own."""
    own = [lists.parts.arrow(f"{name}/dictionary") for lists, _ in cells.lists(name)]
    values, places = sorted_dictionary(arrays.concat([pa.nulls(0, kind), *own]))
    return values, np.split(places - 1, np.cumsum(list(map(len, own)))[:-1])


def _select_among_all(
    cells: GroupedCells,
    name: str,
    groups: Array,
    counts: Array,
    ranks: Array,
    translations: Sequence[Array] | None,
) -> Array:
    stops = np.cumsum(counts[groups])
    starts = stops - counts[groups]
    cursors, values = np.full(cells.count, -1, np.int64), np.empty(stops[-1], np.int64)
    cursors[groups] = starts
    for number, (lists, (list_cells, offsets, cell_groups, first)) in enumerate(cells.lists(name)):
        entries = lists.entries("values")
        if translations:
            entries, offsets = translations[number][entries[lists.span]], offsets - offsets[0]
        index_scan.gather_lists(list_cells, offsets, cell_groups, first, entries, cursors, values)
    sets = np.broadcast_to(np.arange(len(groups))[:, None], ranks.shape)
    return _select(values, starts, stops, sets.ravel(), ranks.ravel()).reshape(ranks.shape)


def _select_by_range(
    cells: GroupedCells, name: str, groups: Array, ranks: Array, boundaries: Sequence[int], memory: int
) -> Array:
    row_of, by_range = np.full(cells.count, -1, np.int32), np.zeros((len(groups), RANGES), np.int64)
    row_of[groups] = np.arange(len(groups))
    for lists, arguments in cells.lists(name):
        index_scan.count_ranges(*arguments, lists.entries("ranges"), row_of, by_range)
    # With the groups' ranges end to end, one search finds the range of every rank.
    counts = by_range.ravel()
    ends = np.cumsum(counts)
    places = (ranks + (ends - counts)[::RANGES, None]).ravel()
    holders = ends.searchsorted(places, "right")
    within = places - (ends - counts)[holders]

    least, is_one_value = np.zeros(RANGES, np.int64), np.zeros(RANGES, np.bool_)
    least[1 : len(boundaries) + 1] = boundaries
    is_one_value[1 : len(boundaries)] = np.diff(least[1 : len(boundaries) + 1]) == 1
    picked, sizes = least[holders % RANGES], np.zeros(len(counts), np.int64)
    sizes[holders] = counts[holders] * ~is_one_value[holders % RANGES]
    for batch in in_batches(sizes, memory // 8):
        stops = np.cumsum(sizes[batch])
        starts, values = stops - sizes[batch], np.empty(stops[-1], np.int64)
        first_wanted = groups[batch // RANGES].searchsorted(np.arange(cells.count + 1)).astype(np.int32)
        wanted, cursors = (batch % RANGES).astype(np.int32), starts.copy()
        for lists, arguments in cells.lists(name):
            entries = lists.entries("ranges"), lists.entries("values")
            index_scan.gather_ranges(*arguments, *entries, first_wanted, wanted, cursors, values)
        here = (holders >= batch[0]) & (holders <= batch[-1]) & (sizes[holders] > 0)
        picked[here] = _select(values, starts, stops, batch.searchsorted(holders[here]), within[here])
    return np.asarray(picked).reshape(ranks.shape)


def _select(values: Array, starts: Array, stops: Array, sets: Array, ranks: Array) -> Array:
    """The value at each rank of its set. A set's values lie from its start to its stop, in any order."""
    targets = starts[sets] + ranks
    order = np.argsort(targets, kind="stable")
    picked = np.empty(len(order), np.int64)
    picked[order] = index_scan.select_ranks(values, starts[sets[order]], stops[sets[order]], targets[order])
    return picked
